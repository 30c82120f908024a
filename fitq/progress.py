"""A progress bar for long work, in a terminal or a notebook."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from fitq.solver.history import History
from fitq.solver.locks import BOOKKEEPING
from fitq.solver.monitor import Monitor

_DELAY = 1.0
_MEASURED = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
_UNMEASURED = "{desc}: {elapsed}"


class Progress(Monitor):
    """The bar appears once the work has taken a second, unless `wanted` settles the matter."""

    def __init__(self, wanted: bool | None = None) -> None:
        watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self._due = time.monotonic() + (0.0 if wanted else _DELAY)
        self._wanted = watched if wanted is None else wanted
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def report(self, progress: float | None, history: Callable[[], History] | None) -> None:
        self.show("Fitting", progress)

    def show(self, stage: str, progress: float | None) -> None:
        """Show the share that is done, or the time taken while that is unknown."""
        if self._wanted and time.monotonic() >= self._due:
            self._wanted, self._bar = False, _bar(stage, progress or 0.0)
        if self._bar is not None:
            self._bar.desc = stage
            self._bar.bar_format = _MEASURED if progress or self._bar.n else _UNMEASURED
            self._bar.update(progress - self._bar.n if progress else 0)


def _bar(stage: str, done: float) -> Any:
    """Make tqdm's plain bar, which needs no widgets. A fit needs only NumPy and SciPy."""
    with suppress(ImportError):
        from tqdm import tqdm

        class Bar(tqdm):  # type: ignore[misc]
            # A fork must not copy a thread's work half done, nor a lock that is held.
            monitor_interval, _lock = 0, BOOKKEEPING

        layout = _MEASURED if done else _UNMEASURED
        # A terminal that gives its size as zero would get no bar, so tqdm is not left to ask.
        look = {"ncols": 60, "nrows": 20, "leave": False, "bar_format": layout}
        return Bar(desc=stage, total=1.0, initial=done, miniters=0, **look)
    return None
