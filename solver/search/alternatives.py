"""Of the solutions that fit a curve about equally well, the one to report and its alternatives."""

from dataclasses import dataclass

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.intervals import quantiles
from fitq.solver.inference.statistics import rounding_variance, total_squares
from fitq.solver.methods.stopping import Ending
from fitq.solver.monitor import Watch
from fitq.solver.objective.point import Point
from fitq.solver.problem.design import Design
from fitq.solver.problem.problem import Problem
from fitq.solver.search.meanings import Meanings
from fitq.solver.search.multistart import contenders, project
from fitq.solver.search.symmetry import Symmetries
from fitq.solver.search.twins import Rivals, exchanges_of, may_have_twins, positive_twins

_STEPS = 40
_TWIN = 1e-3
"""Solutions within this share of a variance draw the same curve, however exact the model is."""


@dataclass(frozen=True)
class Solutions:
    """The `curves` that have several solutions, with arrays of (solutions, curves, …).

    The first solution is the one to report. A curve with fewer than another has NaN for the rest.
    """

    curves: Indices
    x: Floats
    unsettled: Mask
    """The parameters in which each differs from the first, if nothing speaks against it."""


def weigh(
    problem: Problem,
    design: Design,
    point: Point,
    rivals: Rivals,
    reference: Floats | None,
    watch: Watch,
) -> Solutions | None:
    """Run the rivals of the minima in `point` to their ends, and rank those that fit as well."""
    curves, owners = np.unique(rivals.curves, return_inverse=True)
    problem, point = problem.select(curves), point.take(curves)
    point.curves = problem.curves
    variance = np.ones(len(curves))
    if not design.options.absolute_sigma:
        least = rounding_variance(problem, point, total_squares(problem))
        variance = np.maximum(problem.diagnose(point.x).variance, least)
    errors = Covariance.at(problem.objective, point, variance).errors()
    allowance = quantiles(design, problem.counts - problem.size) ** 2 * variance / 2

    def new(z: Floats, owners: Indices) -> Mask:
        return Meanings(problem, errors[owners]).distinct(point.x[owners], z)

    kept = new(rivals.x, owners)
    if not kept.any():
        return None
    owners = owners[kept]
    descent = problem.local_solve(rivals.x[kept], owners, watch, _STEPS, 1e-14)
    z, cost = descent.point.x, descent.point.cost
    # One that is still moving is on its way down a valley, most likely to the same minimum.
    kept = (descent.endings != Ending.MAX_ITERATIONS) & (cost < (point.cost + allowance)[owners])
    if not kept.any():
        return None
    owners, cost = owners[kept], cost[kept]
    z = Symmetries(problem, reference).tidy(z[kept], owners)[0]
    kept = new(z, owners) & ~_on_the_slope(problem, point.take(owners), z, variance[owners])
    if not kept.any():
        return None
    x, costs = _by_curve(point, z[kept], cost[kept], owners[kept])
    meanings, twin = Meanings(problem, errors), _TWIN * variance
    x, costs = _best_first(meanings, x, costs, twin)
    costs[costs > costs[0] + allowance] = np.nan
    return Solutions(curves, x, _unsettled(meanings, x, costs, twin))


def branches(
    problem: Problem,
    design: Design,
    x: Floats,
    starts: Floats,
    reference: Floats,
    random: np.random.Generator,
    watch: Watch,
) -> tuple[list[Indices], Floats]:
    """Learn from one curve's minimum `x` where curves like it may have other solutions.

    That is the pairs of parameters that can change places, and else all its solutions if it has
    several. `starts` may lead to some.
    """
    if may_have_twins(problem):
        if pairs := exchanges_of(problem, x, watch)[0]:
            return pairs, starts[:0]
        starts = np.vstack([starts, positive_twins(problem, x, random, watch)])
    if not len(starts):
        return [], starts
    starts = project(problem, starts, Rivals.of_one(starts).curves, watch)[0]
    point = problem.local_solve(x[None], problem.curves, watch, _STEPS, 1e-14).point
    found = weigh(problem, design, point, Rivals.of_one(starts), reference, watch)
    return [], starts[:0] if found is None else found.x[contenders(problem, found.x[:, 0]), 0]


def _on_the_slope(problem: Problem, point: Point, z: Floats, variance: Floats) -> Mask:
    """Mark the rivals that have stalled short of the same curve, as a far phase does.

    Within one basin the rss rises by the square of the change in the residuals.
    """
    near, far = (problem.objective.residuals(each, point.curves) for each in (point.x, z))
    rise = np.vecdot(far, far) - np.vecdot(near, near)
    squared = np.vecdot(far - near, far - near)
    return np.asarray((rise > 2 * _TWIN * variance) & (np.abs(squared - rise) < 0.1 * rise))


def _by_curve(point: Point, z: Floats, cost: Floats, owners: Indices) -> tuple[Floats, Floats]:
    """Lay out each curve's own minimum, and then its rivals."""
    order = np.lexsort((cost, owners))
    owners = owners[order]
    slots = 1 + np.arange(len(owners)) - owners.searchsorted(owners)
    x = np.full((slots.max() + 1, *point.x.shape), np.nan)
    costs = np.full(x.shape[:2], np.nan)
    x[0], costs[0] = point.x, point.cost
    x[slots, owners], costs[slots, owners] = z[order], cost[order]
    return x, costs


def _best_first(
    meanings: Meanings, x: Floats, costs: Floats, twin: Floats
) -> tuple[Floats, Floats]:
    """The lower cost wins. Of twins, the start chooses, then the signs, then the alphabet."""
    for slot in range(1, len(x)):
        twins = np.abs(costs[slot] - costs[0]) <= twin
        leaning = meanings.leaning(x[0], x[slot], twins)
        first = meanings.comes_first(x[0], x[slot]) & ~meanings.relabelled(x[0], x[slot])
        wins = np.where(twins, np.where(leaning == 0, first, leaning > 0), costs[slot] < costs[0])
        for array in (x, costs):
            array[0, wins], array[slot, wins] = array[slot, wins], array[0, wins]
    return x, costs


def _unsettled(meanings: Meanings, x: Floats, costs: Floats, twin: Floats) -> Mask:
    alive = np.isfinite(costs)
    for slot in range(1, len(x)):
        for earlier in range(slot):
            twins = np.abs(costs[slot] - costs[earlier]) <= twin
            same = ~meanings.distinct(x[earlier], x[slot])
            if earlier == 0:
                same |= meanings.leaning(x[0], x[slot], twins) < 0
            if (alive[slot] & twins & ~same).any():
                same |= twins & meanings.relabelled(x[earlier], x[slot])
            alive[slot] &= ~(same & alive[earlier])
    return np.asarray(np.array([meanings.differing(x[0], each) for each in x]) & alive[:, :, None])
