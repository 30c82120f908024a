"""How a worker process answers SIGTERM: at once if idle, or once its job is out of its hands."""

import math
import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager


class Shutdown:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline = math.inf
        self._busy = False

    def listen(self) -> None:
        signal.signal(signal.SIGTERM, lambda number, frame: self._request())

    @property
    def requested(self) -> bool:
        return self._deadline < math.inf

    @property
    def overdue(self) -> bool:
        """Whether running work has had its time to finish, and must be handed back."""
        return time.monotonic() >= self._deadline

    @contextmanager
    def deferred(self) -> Iterator[None]:
        self._busy = True
        try:
            yield
        finally:
            self._busy = False
            self._exit_if_idle()

    def _request(self) -> None:
        self._deadline = min(self._deadline, time.monotonic() + self._seconds)
        self._exit_if_idle()

    def _exit_if_idle(self) -> None:
        if self.requested and not self._busy:
            # Celery holds nothing worth saving, and its own exit can block on a silent broker.
            os._exit(0)
