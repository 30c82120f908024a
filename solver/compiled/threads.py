"""The threads among which one piece of work may be shared. Outside `Threads` there is only one.

A sum is always cut into the same pieces, and their results are combined in order, so the number of
threads never changes a result. BLAS cuts its sums by its number of threads, and is held to one.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from itertools import islice, pairwise
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401 - It loads a BLAS of its own, which must be found too.

from fitq.solver.declaration import Declaration, read_value
from fitq.solver.locks import BOOKKEEPING, in_forked_child

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST_THREADS = 1024
_COUNT = Declaration("", int, minimum=1, maximum=_MOST_THREADS)


class Threads:
    """Lets the work inside the `with` statement use this many threads, or one a core."""

    def __init__(self, count: int | None = None) -> None:
        self._count = None if count is None else read_value(_COUNT, count, "threads")
        self._pool: ThreadPoolExecutor | None = None
        self.abandoned = False
        """Whether the caller has left, as on Ctrl-C, so that running pieces should stop."""

    def __enter__(self) -> None:
        _BLAS.hold()
        self._token = _CURRENT.set(self)

    def __exit__(self, *_: object) -> None:
        _CURRENT.reset(self._token)
        self.abandoned = True
        try:
            if self._pool is not None:
                self._pool.shutdown(cancel_futures=True)
        finally:
            _BLAS.release()

    @property
    def count(self) -> int:
        return self._count or _cores()

    def submit(self, function: Callable[[_Item], _Result], item: _Item) -> Future[_Result]:
        """The function runs with the caller's context, which holds NumPy's error state."""
        self._pool = self._pool or ThreadPoolExecutor(self.count, "fitq", _POOLED.set_flag)
        return self._pool.submit(copy_context().run, function, item)


_CURRENT: ContextVar[Threads | None] = ContextVar("threads", default=None)


class _Pooled(threading.local):
    """Whether this thread is one of a pool, whose pieces are not shared out any further."""

    flag = False

    def set_flag(self) -> None:
        self.flag = True


_POOLED = _Pooled()


def in_parallel(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """As `map`. Few items are drawn ahead of the results, so their memory stays bounded."""
    threads, items = _CURRENT.get(), iter(items)
    if threads is None or _POOLED.flag or threads.count == 1:
        yield from map(function, items)
        return
    first = list(islice(items, 2))
    if len(first) < 2:
        yield from map(function, first)
        return
    running = [threads.submit(function, first.pop(0)) for _ in range(2)]
    running += [threads.submit(function, item) for item in islice(items, threads.count - 2)]
    while running:
        running += [threads.submit(function, item) for item in islice(items, 1)]
        yield running.pop(0).result()


def in_shares(function: Callable[[int, int], None], size: int, most: int) -> None:
    """Cut `range(size)` into at `most` so many shares, and call `function(start, stop)` on each.

    The cuts depend on the threads, so the items must have nothing to do with one another.
    """
    threads = _CURRENT.get()
    if min(size, most) < 2 or threads is None or _POOLED.flag:
        function(0, size)
        return
    count = min(size, most, threads.count)
    own, *others = pairwise(size * share // count for share in range(count + 1))
    running = [threads.submit(lambda ends: function(*ends), each) for each in others]
    function(*own)
    for each in running:
        each.result()


def abandoned() -> bool:
    """Whether nobody waits any longer for the work of this thread."""
    threads = _CURRENT.get()
    return threads is not None and threads.abandoned


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _blas_libraries() -> list[Any]:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # A fit needs only NumPy and SciPy.
        return []
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Blas:
    """BLAS has one setting for the whole process, which the last caller to leave puts back."""

    def __init__(self) -> None:
        self._libraries = _blas_libraries()
        self._holders: list[int] = []
        self._before: list[tuple[Any, int]] = []

    def hold(self) -> None:
        with BOOKKEEPING:
            if not self._holders:
                settings = ((each, each.get_num_threads() or 1) for each in self._libraries)
                self._before = [(each, count) for each, count in settings if count > 1]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._holders.append(threading.get_ident())

    def release(self) -> None:
        with BOOKKEEPING:
            self._holders.remove(threading.get_ident())
            self._restore()

    def forget_other_threads(self) -> None:
        self._holders = [each for each in self._holders if each == threading.get_ident()]
        self._restore()

    def _restore(self) -> None:
        while self._before and not self._holders:
            library, count = self._before.pop()
            library.set_num_threads(count)


_BLAS = _Blas()
# A child has none of its parent's other threads, and so no pool.
in_forked_child(_BLAS.forget_other_threads)
in_forked_child(lambda: _CURRENT.set(None))
