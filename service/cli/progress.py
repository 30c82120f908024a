"""A progress bar that appears in a terminal once work has taken a second."""

import sys
import threading
import time
from types import TracebackType
from typing import Self

_DELAY = 1.0
_TICK = 0.1
_WIDTH = 24
_PULSE = 4


class ProgressBar:
    """Drawn by a thread of its own, so that it moves during steps that report nothing."""

    def __init__(self) -> None:
        self.stage = "Reading"
        self.share: float | None = None
        """From 0 to 1. While it is unknown, a pulse runs along the bar."""
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._thread.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()

    def begin(self, stage: str) -> None:
        self.stage, self.share = stage, None

    def _run(self) -> None:
        started = time.monotonic()
        if self._done.wait(_DELAY):
            return
        while not self._done.wait(_TICK):
            _rewrite_line(self._line(time.monotonic() - started))
        _rewrite_line("")

    def _line(self, seconds: float) -> str:
        share = self.share
        if share:
            bar, percent = "#" * round(share * _WIDTH), f"{share:.0%}"
        else:
            bar, percent = "-" * (int(seconds / _TICK) % (_WIDTH - _PULSE + 1)) + "#" * _PULSE, ""
        return f"{self.stage:8} [{bar:-<{_WIDTH}}] {percent:>4} {seconds:.0f} s"


def _rewrite_line(text: str) -> None:
    print(f"\r{text}\x1b[K", end="", file=sys.stderr, flush=True)
