"""Whether the data hold each parameter in place.

A standard error assumes that the cost is a parabola, which has risen by 36 variances at six errors
from the minimum. If the real cost, with the other parameters free, has risen there by less than 4,
the 95% interval reaches over three times as far as the error says, and perhaps has no end.
Unlike a large relative error, this does not depend on where zero is.
"""

import numpy as np

from solver.arrays import Floats, Indices, Mask
from solver.inference.covariance import Covariance
from solver.monitor import Watch
from solver.objective.point import Point
from solver.problem.problem import Problem

LOOSE = 4.0
_REACH = 6.0
_PRECISE = 0.1
_PARABOLIC = (14.0, 90.0)
_STEPS = 12


def least_rises(
    problem: Problem,
    point: Point,
    covariance: Covariance,
    errors: Floats,
    wanted: Mask,
    watch: Watch,
) -> Floats:
    """The lesser rise on the two sides of each parameter, in variances, or infinity if surely ample."""
    rises = np.full(point.x.shape, np.inf)
    box = problem.box
    unsure = (errors > _PRECISE * np.abs(point.x)) & problem.nonlinear & wanted[:, None]
    if not unsure.any():
        return rises
    rises[unsure & ((errors > box.upper - box.lower) | np.isinf(errors))] = 0.0
    curves, places = (np.tile(each, 2) for each in np.nonzero(unsure & (rises > 0)))
    sides = np.repeat([_REACH, -_REACH], len(curves) // 2)
    far = point.x[curves] + sides[:, None] * covariance.directions()[curves, places]
    value = far[np.arange(len(far)), places]
    allowed = (value >= box.lower[0, places]) & (value <= box.upper[0, places])
    curves, places, far = curves[allowed], places[allowed], box.clip(far[allowed])
    if not len(curves):
        return rises
    unit = covariance.variance[curves] / 2
    rise = (problem.objective.cost(far, curves) - point.cost[curves]) / unit
    if len(odd := np.flatnonzero(~((rise > _PARABOLIC[0]) & (rise < _PARABOLIC[1])))):
        cost = _profiled(problem, point.x[curves[odd]], far[odd], curves[odd], places[odd], watch)
        rise[odd] = np.fmin(rise[odd], (cost - point.cost[curves[odd]]) / unit[odd])
    np.fmin.at(rises, (curves, places), rise)
    return rises


def _profiled(
    problem: Problem, near: Floats, far: Floats, curves: Indices, places: Indices, watch: Watch
) -> Floats:
    """The least cost with one parameter pinned far out. The others start out there, or stay behind."""
    pinned = np.arange(problem.size) == places[:, None]
    box = problem.box.pinning(pinned, far)
    ahead, cost_ahead = problem.projector.project(far, curves, box)
    behind, cost_behind = problem.projector.project(np.where(pinned, far, near), curves, box)
    if np.count_nonzero(problem.nonlinear) == 1 and problem.objective.loss is None:
        return cost_ahead
    start = np.where((cost_behind < cost_ahead)[:, None], behind, ahead)
    return problem.scout(
        start, curves, watch, _STEPS, 1e-3 / problem.objective.rows, box
    ).point.cost
