"""A batch, or a range of its curves, from beginning to end."""

import time
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import chain

import numpy as np

from fitq.solver.arrays import Indices, once_if_alike, spread
from fitq.solver.batch.chunks import Chunk, chunks, chunks_of
from fitq.solver.batch.intervals import automatic_limits, chunk_limits
from fitq.solver.batch.plan import BatchPlan
from fitq.solver.batch.result import BatchPart
from fitq.solver.batch.shapes import Shapes
from fitq.solver.batch.solving import ChunkFit
from fitq.solver.calibration import opening
from fitq.solver.compiled.compiler import Compiler
from fitq.solver.compiled.threads import abandoned, in_parallel
from fitq.solver.history import Frame, History, Trace, entries_of
from fitq.solver.inference.fits import CONCERNS, Concern, Fits
from fitq.solver.monitor import Monitor, Watch

_EAGER = ("profile", "bootstrap")
_SAMPLE = 256
_MOST_WITH_HISTORIES = 30_000
"""Histories take more memory than data, so a larger batch fits a part again to give one."""
_REUSED_BYTES = 24 << 20
"""This holds the residuals of a chunk. glibc learns from no block above 32 MB."""


class _Attended(Monitor):
    """Also stops the chunks on other threads once the caller has left, as on Ctrl-C."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def cancelled(self) -> bool:
        return abandoned() or self._monitor.cancelled()

    def report(self, progress: float | None, history: Callable[[], History] | None) -> None:
        self._monitor.report(progress, history)


@np.errstate(all="ignore")
def run_batch(
    plan: BatchPlan,
    monitor: Monitor | None = None,
    start: int = 0,
    stop: int | None = None,
    seconds: float | None = None,
) -> BatchPart:
    """`seconds` replaces the request's time limit. Curves that it cuts short have not converged."""
    stop = plan.count if stop is None else stop
    seconds = plan.request.seconds if seconds is None else seconds
    watch = Watch.start(_Attended(monitor or Monitor()), seconds)
    parts, history, done = [], Trace(), 0
    replayed = stop - start > _MOST_WITH_HISTORIES
    _expect_large_arrays()
    with watch.active():
        for chunk, found, trace in _solved(plan, start, stop, watch):
            found.concerns |= chunk.lost_rows * CONCERNS(Concern.ROWS_DROPPED)
            found.initial = once_if_alike(found.initial)
            if plan.layout.quantities.all_free:
                found.values = found.x
            parts.append((chunk.curves - start, found))
            if not replayed:
                history.adopt(trace, chunk.curves - start)
            done += len(chunk.curves)
            watch.advance(done / (stop - start))
            del chunk, trace
    profiles = None
    if plan.options.intervals == "auto":
        profiles = partial(automatic_limits, plan, watch.monitor, watch.deadline - time.monotonic())
    fits = _assembled(plan, parts, stop - start)
    return BatchPart(plan, start, fits, partial(_replay, plan) if replayed else history, profiles)


@np.errstate(all="ignore")
def _replay(plan: BatchPlan, curve: int) -> Frame | None:
    """Give a curve's history by fitting its part again, which gives the same bits."""
    part, history = bisect_right(plan.edges, curve), Trace()
    with Watch.start(Monitor(), plan.request.seconds).active() as watch:
        for chunk, _, trace in _solved(plan, plan.edges[part - 1], plan.edges[part], watch):
            history.adopt(trace, np.where(chunk.curves == curve, 0, -1))
    return entries_of(0, history.frames)


@cache
def _expect_large_arrays() -> None:
    """Free one large block, which was never touched and so costs nothing.

    glibc maps a block afresh if it is larger than any that has been freed, and trims the heap once
    twice that much lies free. A batch would otherwise spend a third of its time on touching pages
    again. This changes no setting: any large array has the same effect.
    """
    np.empty(_REUSED_BYTES, np.uint8)


def _assembled(plan: BatchPlan, parts: list[tuple[Indices, Fits]], count: int) -> Fits:
    """Put the chunks' fits in their places. Room is made only now that no workspace is in use."""
    if len(parts) == 1 and len(parts[0][0]) == count:
        return parts[0][1]
    layout, limited = plan.layout, plan.options.intervals in _EAGER
    fits = Fits.unfitted(count, len(layout.names), len(layout.quantities), limited)
    while parts:
        fits.put(*parts.pop())
    return fits


def _sample(plan: BatchPlan) -> Chunk | None:
    """Give some curves from all over the batch, or if none can be fitted the first that can."""
    spread_out = chunks_of(plan, spread(plan.count, _SAMPLE))
    largest = max(spread_out, key=lambda chunk: len(chunk.curves), default=None)
    return largest or next(chunks(plan, 0, plan.count), None)


def _solved(
    plan: BatchPlan, start: int, stop: int, watch: Watch
) -> Iterator[tuple[Chunk, Fits, Trace]]:
    """Fit the chunks side by side. They share only shapes, from a sample of the whole batch."""
    options, compiler = plan.options, Compiler()

    def compiled(chunk: Chunk) -> Chunk:
        problem = chunk.problem.compiled(options, compiler, plan.count, eager=True)
        return chunk._replace(problem=problem)

    pending = map(compiled, chunks(plan, start, stop))
    if (first := next(pending, None)) is None:
        return
    random, sample = np.random.default_rng(options.seed), first
    if len(plan.edges) > 2:
        sample = compiled(_sample(plan) or first)
    shapes = Shapes(opening(sample.problem, options).approximation, random, watch)

    def solve(chunk: Chunk) -> tuple[Chunk, Fits, Trace]:
        fits, trace = ChunkFit(plan, chunk.problem, shapes, watch).solve()
        if options.intervals in _EAGER:
            fits.limits = chunk_limits(plan, chunk.problem, fits, watch)
        return chunk, fits, trace

    # Only machine code leaves the GIL for long enough that other threads gain by it.
    shared = all(b.compiler and b.model.reentrant for b in first.problem.objective.blocks)
    yield from (in_parallel if shared else map)(solve, chain([first], pending))
