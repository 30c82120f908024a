"""How a caller watches running work, and stops it."""

import time
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple

from fitq.solver.errors import Cancelled
from fitq.solver.history import History, Trace

_LEAST_SHARE = 0.25
"""Seconds. With less for each piece of work, none would get anywhere."""


class Monitor:
    """Ignores everything; subclass it. Both methods are called at every iteration."""

    def cancelled(self) -> bool:
        """Return true to end the work with `Cancelled`."""
        return False

    def report(self, progress: float | None, history: Callable[[], History] | None) -> None:
        """Hear of the share done, or of a way to read the whole history as it now stands."""


class Watch(NamedTuple):
    """A monitor and a deadline, handed to every stage of one piece of work."""

    monitor: Monitor
    deadline: float
    names: tuple[str, ...] | None = None
    """The parameters, while the iterations are the history of the job."""

    @classmethod
    def start(cls, monitor: Monitor | None, seconds: float) -> "Watch":
        return cls(monitor or Monitor(), time.monotonic() + seconds)

    def active(self) -> "_Active":
        """Make this the `current_watch` of the work that is done inside a `with` statement."""
        return _Active(self)

    def expired(self) -> bool:
        """Whether the time is up. Raises `Cancelled` if the caller has lost interest."""
        if self.monitor.cancelled():
            raise Cancelled
        return time.monotonic() >= self.deadline

    def show(self, trace: Trace) -> None:
        if self.names is not None:
            self.monitor.report(None, partial(trace.history, 0, self.names))

    def showing(self, names: tuple[str, ...]) -> "Watch":
        return Watch(self.monitor, self.deadline, names)

    def advance(self, progress: float) -> None:
        self.monitor.report(progress, None)

    def sharing(self, pieces: int) -> "Watch":
        """For the next of several pieces of work, which must leave time for the others."""
        now = time.monotonic()
        share = max((self.deadline - now) * 3 / (pieces + 2), _LEAST_SHARE)
        return Watch(self.monitor, min(now + share, self.deadline))

    def leaving(self, share: float) -> "Watch":
        """For side work that must leave this share of the remaining time for what follows it."""
        return Watch(self.monitor, self.deadline - share * max(self.deadline - time.monotonic(), 0))

    def aside(self) -> "Watch":
        """For side work, whose iterations are not the history of the job."""
        return self if self.names is None else Watch(self.monitor, self.deadline)


_CURRENT: ContextVar[Watch | None] = ContextVar("watch", default=None)


class _Active:
    def __init__(self, watch: Watch) -> None:
        self._watch = watch

    def __enter__(self) -> Watch:
        self._token = _CURRENT.set(self._watch)
        return self._watch

    def __exit__(self, *_: object) -> None:
        _CURRENT.reset(self._token)


def current_watch() -> Watch | None:
    """The watch over the whole job, for a model whose one evaluation may take long."""
    return _CURRENT.get()
