"""A batch, or a range of its curves, from beginning to end."""

import numpy as np

from solver.batch.chunks import chunks
from solver.batch.plan import BatchPlan
from solver.batch.result import BatchResult
from solver.batch.shapes import Shapes
from solver.batch.solving import ChunkFit
from solver.calibration import opening
from solver.history import Trace
from solver.inference.fits import CONCERNS, Concern, Fits
from solver.monitor import Monitor, Watch


@np.errstate(all="ignore")
def run_batch(
    plan: BatchPlan,
    monitor: Monitor | None = None,
    start: int = 0,
    stop: int | None = None,
    seconds: float | None = None,
) -> BatchResult:
    """`seconds` replaces the request's time limit. Curves that it cuts short have not converged."""
    design, layout = plan.design, plan.design.layout
    stop = plan.count if stop is None else stop
    watch = Watch.start(monitor, design.request.seconds if seconds is None else seconds)
    quantities = len(layout.parameters) + len(layout.derived)
    limited = design.options.intervals != "asymptotic"
    fits = Fits.unfitted(stop - start, len(layout.names), quantities, limited)
    random = np.random.default_rng(design.options.seed)
    history, shapes, done = Trace(), None, 0
    for curves, problem, lost_rows in chunks(plan, start, stop):
        shapes = shapes or Shapes(opening(problem, design.options).approximation, random, watch)
        found, trace = ChunkFit(design, problem, shapes, watch).solve()
        found.concerns |= lost_rows * CONCERNS(Concern.ROWS_DROPPED)
        fits.put(curves - start, found)
        history.adopt(trace, curves - start)
        done += len(curves)
        watch.advance(done / (stop - start))
    return BatchResult(plan, start, fits, history)
