"""How a caller watches running work, and stops it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from solver.errors import Cancelled
from solver.history import History


class Monitor:
    """Ignores everything; subclass it. Both methods are called at every iteration."""

    def cancelled(self) -> bool:
        """Return true to end the work with `Cancelled`."""
        return False

    def report(self, progress: float | None, history: Callable[[], History] | None) -> None:
        """Hear of the share done, or of a way to read the whole history as it now stands."""


@dataclass(frozen=True)
class Watch:
    """A monitor and a deadline, handed to every stage of one piece of work."""

    monitor: Monitor
    deadline: float
    shows_history: bool = True

    @classmethod
    def start(cls, monitor: Monitor | None, seconds: float) -> "Watch":
        return cls(monitor or Monitor(), time.monotonic() + seconds)

    def expired(self) -> bool:
        """Whether the time is up. Raises `Cancelled` if the caller has lost interest."""
        if self.monitor.cancelled():
            raise Cancelled
        return time.monotonic() >= self.deadline

    def show(self, history: Callable[[], History]) -> None:
        if self.shows_history:
            self.monitor.report(None, history)

    def advance(self, progress: float) -> None:
        self.monitor.report(progress, None)

    def aside(self) -> "Watch":
        """For side work, whose iterations are not the history of the job."""
        return replace(self, shows_history=False)
