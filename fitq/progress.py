"""A progress bar for long work, in a terminal or a notebook."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from fitq.solver.history import History
from fitq.solver.monitor import Monitor

_DELAY = 1.0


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
        if progress is None:
            return
        if self._wanted and time.monotonic() >= self._due:
            self._wanted, self._bar = False, _bar(progress)
        if self._bar is not None:
            self._bar.update(progress - self._bar.n)


def _bar(done: float) -> Any:
    """A fit needs only NumPy and SciPy, so without tqdm there is no bar."""
    with suppress(ImportError):
        # Its plain bar works in notebooks too, and needs no widgets there.
        from tqdm import tqdm

        layout = "Fitting {percentage:3.0f}%|{bar}| {remaining} left"
        return tqdm(total=1.0, initial=done, leave=False, bar_format=layout)
    return None
