"""Work that takes much memory waits for its turn, so that threads cannot add up to too much."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from werkzeug.exceptions import ServiceUnavailable

_PATIENCE_SECONDS = 60
_parsing = threading.RLock()
_reading = threading.Semaphore(2)


def parsing_turn() -> AbstractContextManager[None]:
    """For a large body, which takes several times its size once it is parsed."""
    return _turn(_parsing)


def reading_turn() -> AbstractContextManager[None]:
    """For loading a job's data. There are two, so that one large job does not hold up the rest."""
    return _turn(_reading)


@contextmanager
def _turn(turns: "threading.RLock | threading.Semaphore") -> Iterator[None]:
    if not turns.acquire(timeout=_PATIENCE_SECONDS):
        raise ServiceUnavailable("The server is busy with other large requests. Try again.")
    try:
        yield
    finally:
        turns.release()
