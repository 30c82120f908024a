"""Parameters that only divide a term, as a volume or a clearance does.

The model is linear in the reciprocal of such a parameter, so it can be solved for. Otherwise a
start of the right shape would rank low for being of the wrong size.
"""

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.methods.linear import solve
from fitq.solver.problem.problem import Problem


def rescaled(problem: Problem, pool: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Solve for any such parameters, with the linear ones, at each of a single curve's points."""
    best = int(np.argmin(costs))
    if not np.isfinite(costs[best]) or not len(divisors := _divisors(problem, pool[best])):
        return pool, costs
    places, curves = np.union1d(problem.linear, divisors), np.zeros(len(pool), dtype=np.intp)
    objective = problem.objective.restricted(places.tolist())
    point = objective.linearise(pool, curves)
    moved = pool.copy()
    moved[:, places] += solve(point, lambda at: objective.r_factor(at.x, at.curves)).change
    moved[:, divisors] = pool[:, divisors] / (2 - moved[:, divisors] / pool[:, divisors])
    moved = problem.box.clip(moved)
    after = problem.objective.cost(moved, curves)
    return np.where((after < costs)[:, None], moved, pool), np.minimum(after, costs)


def _divisors(problem: Problem, x: Floats) -> Indices:
    """Find the parameters whose half and whose third change the residuals by equal steps."""
    places = np.flatnonzero(problem.nonlinear)
    points = np.tile(x, (3, len(places), 1))
    points[:, np.arange(len(places)), places] /= np.array([[1], [2], [3]])
    points = points.reshape(-1, len(x))
    residuals = problem.objective.residuals(points, np.zeros(len(points), dtype=np.intp))
    first, second = np.diff(residuals.reshape(3, len(places), -1), axis=0)
    equal = np.abs(second - first).max(axis=1) < 1e-5 * np.abs(first).max(axis=1)
    return np.asarray(places[equal])
