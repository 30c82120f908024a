"""The profile or bootstrap intervals of a batch's curves."""

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.batch.chunks import chunks
from fitq.solver.batch.plan import BatchPlan
from fitq.solver.calibration import has_scales, restored
from fitq.solver.inference.fits import Fits
from fitq.solver.inference.intervals import asymptotic, curves_to_refine, refined_limits
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.problem.problem import Problem

_CURVES_AT_ONCE = 500


def chunk_limits(plan: BatchPlan, problem: Problem, fits: Fits, watch: Watch) -> Floats:
    """Give (curves, quantities, 2) limits, as `refined_limits` does."""
    options, limits = plan.options, asymptotic(plan, fits)
    if options.intervals != "auto":
        limits[:] = np.nan
    curves = curves_to_refine(plan, problem, fits)
    alone = options.intervals == "bootstrap" or has_scales(problem, options)
    step = 1 if alone else _CURVES_AT_ONCE
    for first in range(0, len(curves), step):
        if watch.expired():
            break
        own = fits.take(part := curves[first : first + step])
        if alone:
            scaled = restored(problem.curve(part[0]), options, own.x[0], own.loss_scale[0])
        limits[part] = refined_limits(plan, scaled if alone else problem.select(part), own, watch)
    return limits


@np.errstate(all="ignore")
def automatic_limits(
    plan: BatchPlan, monitor: Monitor, seconds: float, start: int, fits: Fits
) -> Floats:
    """Give the limits under `auto` of the curves from number `start` on: none, if all are plain."""
    refined = []
    with Watch.start(monitor, seconds).active() as watch:
        for curves, problem, _ in chunks(plan, start, start + len(fits.x)):
            if len(curves_to_refine(plan, problem, own := fits.take(curves - start))):
                problem = problem.compiled(plan.options, eager=True)
                refined.append((curves - start, chunk_limits(plan, problem, own, watch)))
    if not refined:
        return fits.limits
    plain = asymptotic(plan, fits)
    limits = plain.copy()
    for curves, found in refined:
        limits[curves] = found
    return fits.limits if np.array_equal(limits, plain, equal_nan=True) else limits
