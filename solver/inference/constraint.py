"""Whether the data hold each parameter in place.

A standard error assumes that the cost is a parabola, which has risen by 36 variances at six errors
from the minimum. If the real cost, with the other parameters free, has risen there by less than 4,
the 95% interval reaches over three times as far as the error says, and perhaps has no end.
Unlike a large relative error, this does not depend on where zero is.
"""

import numpy as np

from solver.arrays import Floats, Indices, Mask, some
from solver.inference.covariance import Covariance
from solver.monitor import Watch
from solver.objective.point import Point
from solver.problem.problem import Problem

_LOOSE = 4.0
_LOOSE_IF_VAGUE = 24.0
_REACH = 6.0
_PRECISE = 0.1
_PARABOLIC = (14.0, 90.0)
_STEPS = 12


def loosely_held(rises: Floats, x: Floats, errors: Floats) -> Mask:
    """An error larger than its value passes only if the cost is near the parabola it assumes."""
    low = rises < np.where(errors > np.abs(x), _LOOSE_IF_VAGUE, _LOOSE)
    return low | ((errors > 10 * np.abs(x)) & (rises > _PARABOLIC[1]) & (rises < np.inf))


def least_rises(
    problem: Problem,
    point: Point,
    covariance: Covariance,
    errors: Floats,
    wanted: Mask,
    watch: Watch,
) -> Floats:
    """The lesser rise on the two sides of each parameter, in variances; infinite if ample."""
    rises = np.full(point.x.shape, np.inf)
    box = problem.box
    unsure = (errors > _PRECISE * np.abs(point.x)) & problem.nonlinear & wanted[:, None]
    for block in problem.objective.blocks:  # Far out, a phase only comes round again.
        for name in block.model.phases:
            unsure[:, block.parameters[name]] = False
    if not some(unsure):
        return rises
    rises[unsure & ((errors > box.upper - box.lower) | np.isinf(errors))] = 0.0
    curves, places = (np.tile(each, 2) for each in np.nonzero(unsure & (rises > 0)))
    sides = np.repeat([_REACH, -_REACH], len(curves) // 2)
    moves = sides[:, None] * covariance.directions()[curves, places]
    value = point.x[curves, places] + moves[np.arange(len(moves)), places]
    allowed = (value >= box.lower[0, places]) & (value <= box.upper[0, places])
    curves, places, moves = curves[allowed], places[allowed], moves[allowed]
    if not len(curves):
        return rises
    near, lowest, unit = point.x[curves], point.cost[curves], covariance.variance[curves] / 2

    def profiled(rows: Indices, share: float) -> Floats:
        far = box.clip(near[rows] + share * moves[rows])
        cost = _profiled(problem, near[rows], far, curves[rows], places[rows], watch)
        return np.asarray((cost - lowest[rows]) / unit[rows])

    rise = (problem.objective.cost(box.clip(near + moves), curves) - lowest) / unit
    if len(odd := np.flatnonzero(~((rise > _PARABOLIC[0]) & (rise < _PARABOLIC[1])))):
        rise[odd] = np.fmin(rise[odd], profiled(odd, 1.0))
    # Beyond a ridge the cost may be low again, as when two terms have changed places.
    if len(low := np.flatnonzero((rise < _LOOSE) & (rise > -1))):
        rise[low] = np.fmax(rise[low], profiled(low, 0.5))
    np.fmin.at(rises, (curves, places), rise)
    return rises


def _profiled(
    problem: Problem, near: Floats, far: Floats, curves: Indices, places: Indices, watch: Watch
) -> Floats:
    """The least cost with one parameter pinned far out. The others follow it, or stay behind."""
    pinned = np.arange(problem.size) == places[:, None]
    box = problem.box.pinning(pinned, far)
    start, cost = problem.projector.better_of(far, near, curves, box)
    if np.count_nonzero(problem.nonlinear) == 1 and problem.noise.quadratic:
        return cost
    return problem.local_solve(
        start, curves, watch, _STEPS, 1e-3 / problem.objective.rows, box
    ).point.cost
