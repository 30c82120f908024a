"""Fits that have run so far toward a limit that their curves are mostly rounding error.

A sigmoid that barely bends is fitted ever better as its plateau grows, until the curve is the
difference of two numbers of 10¹³. Such a fit is brought back to where its curve is still exact.
"""

import numpy as np

from fitq.solver.arrays import Floats, Indices, some
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import Ending, unfinished
from fitq.solver.monitor import Watch
from fitq.solver.problem.problem import Problem
from fitq.solver.search.minima import VISIBLE
from fitq.solver.search.symmetry import move

_HUGE = 1e6
"""A linear parameter that is this many times the response may cancel against another."""
_EXACT = 1e-10
"""The share of a curve that may be rounding error."""
_STRIDE, _STEPS = 4.0, 30


def retreat(problem: Problem, descent: Descent, watch: Watch) -> None:
    """Lower the largest linear parameter in stages, and fit the rest, while the fit is as good."""
    point, block = descent.point, problem.objective.blocks[0]
    if block.response is None or block.model.states or len(problem.linear) in (0, problem.size):
        return
    sizes = np.abs(point.x) * ~problem.nonlinear
    usual = np.abs(block.response[:, :: max((block.size - 1) // 3, 1)]).max(axis=1)
    if not some(huge := (sizes.max(axis=1) > _HUGE * usual) & (usual > 0)):
        return
    members = np.flatnonzero(huge & np.isfinite(point.cost))
    x, cost, pinned = point.x[members], point.cost[members], sizes == sizes.max(1, keepdims=True)
    rounding = _rounding(problem, x, members)
    excess = np.fmin(rounding / np.sqrt(problem.objective.energy(members)), 1.0) / _EXACT
    # Rounding errors may have been fitted, and that gain is lost.
    ceiling = (np.sqrt(cost * (1 + VISIBLE / problem.counts[members])) + 3 * rounding) ** 2
    while len(going := np.flatnonzero(excess > _STRIDE)):
        held = pinned[members[going]]
        start = problem.box.clip(np.where(held, x[going] / _STRIDE, x[going]))
        box = problem.box.pinning(held, start)
        end = problem.local_solve(start, members[going], watch, _STEPS, 1e-10, box).point
        kept = (end.cost <= ceiling[going]) & (not watch.expired())
        x[going[kept]], excess[going] = end.x[kept], excess[going] / _STRIDE * kept
    drifted = np.abs(x - point.x[members]) > np.abs(x)
    descent.drifting[members] |= drifted
    descent.endings[members[drifted.any(axis=1) & unfinished(descent.endings[members])]] = (
        Ending.COST
    )
    move(problem, descent, members, x)


def _rounding(problem: Problem, x: Floats, curves: Indices) -> Floats:
    """Measure the rounding in each curve, by its departure from linearity in the linear terms."""
    points = (np.where(problem.nonlinear, x, share * x) for share in (1.0, 0.7, 0.4))
    residuals = [problem.objective.approximation.residuals(each, curves) for each in points]
    sizes: Floats = np.linalg.norm(np.diff(residuals, 2, axis=0)[0], axis=1)
    return np.where(np.isfinite(sizes), sizes, 0.0)
