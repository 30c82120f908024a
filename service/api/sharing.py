"""Sharing out a process's memory and threads among requests, so that no key shuts out another."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from werkzeug.exceptions import ServiceUnavailable, TooManyRequests

from fitq.solver.monitor import Monitor

MOST_IN_LINE = 64
"""How many of one key's requests may wait for one kind of turn. Each holds a thread."""

KEPT_SEATS = 16
"""Seats for long polls beyond the limit, each for a key that has no other."""

_PATIENCE_SECONDS = 60
_GLANCE_SECONDS = 0.1


@dataclass(eq=False)
class _Place:
    owner: str


class Turns:
    """Up to `shared` requests run at once, and up to `most` if the rest are each their key's only.

    A key whose turn ends goes to the back of the line. A thread that has a turn may ask again.
    """

    def __init__(self, shared: int, most: int) -> None:
        self._shared = shared
        self._most = most
        self._changed = threading.Condition()
        self._running: dict[int, str] = {}
        self._line: list[_Place] = []

    @contextmanager
    def taken(self, owner: str, client: Monitor) -> Iterator[None]:
        thread = threading.get_ident()
        if thread in self._running:
            yield
            return
        with self._changed:
            self._wait(_Place(owner), client)
            self._running[thread] = owner
        try:
            yield
        finally:
            with self._changed:
                del self._running[thread]
                self._line.sort(key=lambda place: place.owner == owner)
                self._changed.notify_all()

    def _wait(self, place: _Place, client: Monitor) -> None:
        if sum(other.owner == place.owner for other in self._line) >= MOST_IN_LINE:
            raise TooManyRequests(
                f"{MOST_IN_LINE} of your large requests are already waiting. Send fewer at once."
            )
        deadline = time.monotonic() + _PATIENCE_SECONDS
        self._line.append(place)
        try:
            while self._next() is not place:
                if time.monotonic() > deadline or client.cancelled():
                    raise ServiceUnavailable(
                        "The server is busy with other large requests. Try again."
                    )
                self._changed.wait(_GLANCE_SECONDS)
        finally:
            self._line.remove(place)
            self._changed.notify_all()

    def _next(self) -> _Place | None:
        held = Counter(self._running.values())
        first = min(self._line, key=lambda place: held[place.owner])
        room = self._shared if held[first.owner] else self._most
        return first if len(self._running) < room else None


class Seats:
    """Room for requests that only wait. One that finds none is answered at once."""

    def __init__(self, shared: int) -> None:
        self._shared = shared
        self._lock = threading.Lock()
        self._owners: list[str] = []

    @contextmanager
    def seat(self, owner: str) -> Iterator[bool]:
        with self._lock:
            room = self._shared + (0 if owner in self._owners else KEPT_SEATS)
            seated = len(self._owners) < room
            if seated:
                self._owners.append(owner)
        try:
            yield seated
        finally:
            if seated:
                with self._lock:
                    self._owners.remove(owner)
