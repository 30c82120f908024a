"""Sharing a process's memory and threads among requests, so that no key shuts out another.

A request that is costly to answer takes a turn, and a read also has a budget of time.
"""

import math
import select
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

from flask import current_app, g, request
from werkzeug.exceptions import ServiceUnavailable, TooManyRequests

from fitq.service.schemas.refusal import Invalid
from fitq.solver.errors import Cancelled
from fitq.solver.monitor import Monitor

MOST_IN_LINE = 64
"""How many of one key's requests may wait for one kind of turn. Each holds a thread."""

KEPT_SEATS = 16
"""Seats for long polls beyond the limit, each for a key that has no other."""

_PATIENCE_SECONDS = 60
# How often to look whether the client has left. A quick answer is not worth the system calls,
# and still reaches a client that has only closed its own half of the connection.
_GLANCE_SECONDS = 0.1


@dataclass(eq=False)
class _Place:
    owner: str


class Turns:
    """Lets `shared` requests run at once, and up to `most` for keys that have none running.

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


_parsing = Turns(shared=1, most=1)
# One large job does not hold up its key's other reads, and two keys do not hold up a third.
_reading = Turns(shared=2, most=4)


class _Client(Monitor):
    """Cancels the work for this request once its client has hung up, or at the `deadline`."""

    def __init__(self) -> None:
        self.deadline = math.inf
        self.left = False
        self._socket: socket.socket | None = request.environ.get("gunicorn.socket")
        self._glance_at = time.monotonic() + _GLANCE_SECONDS

    def cancelled(self) -> bool:
        moment = time.monotonic()
        if self._socket is not None and moment >= self._glance_at:
            self._glance_at = moment + _GLANCE_SECONDS
            self.left = _has_hung_up(self._socket)
        return self.left or moment >= self.deadline


def _has_hung_up(connection: socket.socket) -> bool:
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    try:
        return bool(poll.poll(0)) and not connection.recv(1, socket.MSG_PEEK)
    except OSError:
        return True


def client_monitor() -> Monitor:
    """Give the monitor that cancels this request's work once its client has left."""
    return _client()


def _client() -> _Client:
    if "client" not in g:
        g.client = _Client()
    client: _Client = g.client
    return client


def parsing_turn() -> AbstractContextManager[None]:
    """Wait for a turn to parse a large body, which then takes several times its size."""
    return _parsing.taken(g.caller.owner, _client())


@contextmanager
def reading_turn() -> Iterator[Monitor]:
    """Wait for a turn to load a job's data and compute. Long work must heed the monitor."""
    client, seconds = _client(), current_app.config["READ_SECONDS"]
    with _reading.taken(g.caller.owner, client):
        client.deadline = min(client.deadline, time.monotonic() + seconds)
        try:
            yield client
        except Cancelled:
            if client.left:
                raise
            message = f"This takes longer than the {seconds:g} s allowed. Ask for less at a time."
            raise Invalid.of("request", message) from None
