"""Of the solutions that fit a curve about equally well, the one to report and its alternatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.inference.assessment import Assessment, assess
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.fits import CONCERNS, VAGUE, Concern, Fits
from fitq.solver.inference.intervals import quantiles
from fitq.solver.inference.statistics import rounding_variance, total_squares
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import Ending, converged
from fitq.solver.model.waves import in_waves
from fitq.solver.monitor import Watch
from fitq.solver.objective.point import Point
from fitq.solver.problem.design import Design
from fitq.solver.problem.problem import Problem
from fitq.solver.search.multistart import contenders, project
from fitq.solver.search.symmetry import Symmetries, catalogue_ranks, move, retidy
from fitq.solver.search.twins import (
    Rivals,
    exchanges_of,
    may_have_twins,
    positive_twins,
    restoring_order,
)

_APART = 3.0
"""A value within this many standard errors is one that the reported interval all but covers."""
_TURNS = np.array([np.pi / 2, 90.0])
"""An ellipse or a tilted peak is the same after a right angle, with its axes exchanged."""
_WHOLES = np.array([1.0, 100.0])
"""When the two parts of a mixture are renumbered, a share becomes the rest of one of these."""
_WHOLE_TERMS = 4
"""If so many parameters trade values, whole terms have changed places, and not just two rates."""
_OTHER_SIGN = 25.0
"""A value of the wrong sign is as far from a start as one that is 150 times too large."""


class Meanings:
    """Compares points `x` and `z` row by row, with a row for each curve of the problem."""

    def __init__(self, problem: Problem, errors: Floats) -> None:
        self._problem = problem
        self._errors = errors
        self._near = 0.02 * errors
        self._waves = in_waves(problem.objective.blocks, problem.size)

    @cached_property
    def _names(self) -> Indices:
        """The alphabetical rank of each parameter's name, which is the same in all groups."""
        blocks = self._problem.objective.blocks
        named = {place: name for block in blocks for name, place in block.parameters.items()}
        names = [named.get(place, "").casefold() for place in range(self._problem.size)]
        return np.unique(names, return_inverse=True)[1]

    def differing(self, x: Floats, z: Floats) -> Mask:
        """Mark the parameters that differ in size. A sign alone, as of a width, means nothing."""
        return np.asarray(np.abs(np.abs(z) - np.abs(x)) > _APART * self._errors + 1e-6 * np.abs(x))

    def distinct(self, x: Floats, z: Floats) -> Mask:
        """Only a nonlinear parameter tells solutions apart, since the linear ones follow."""
        return np.asarray((self.differing(x, z) & self._problem.nonlinear).any(axis=1))

    def leaning(self, x: Floats, z: Floats, twins: Mask) -> Floats:
        """Give 1 where something speaks for `z`, and -1 where for `x`.

        That is a start, or between twins the catalogue's convention, or else positive values.
        """
        given = np.where(self.differing(x, z) | (x * z < 0), self._problem.given, np.nan)
        # The order of two starts decides for their pair, so that a batch keeps to one branch.
        traded = self._traded(x, z) & ~np.isnan(given)
        given[~traded & (traded.sum(axis=1, keepdims=True) > 1)] = np.nan
        sizes = np.abs(x) + np.abs(z)
        nearer = np.nansum(_distance(x, given, sizes) - _distance(z, given, sizes), axis=1)
        signs = np.count_nonzero(x < 0, axis=1) - np.count_nonzero(z < 0, axis=1)
        signs[(self.differing(x, z) & self._waves).any(axis=1)] = 0  # The slowest alias stays.
        for low, high in catalogue_ranks(self._problem):
            signs += x.shape[1] * ((x[:, low] > x[:, high]) * 1 - (z[:, low] > z[:, high]))
        return np.asarray(np.sign(np.where(np.abs(nearer) > 1e-3, nearer, signs * twins)))

    def comes_first(self, x: Floats, z: Floats) -> Mask:
        """Choose between twins by a rule that every curve of a batch follows alike.

        Of the parameters that trade values, the first in the alphabet is the larger: ka, not ke.
        """
        differing = self.differing(x, z) & self._problem.nonlinear
        priority = np.where(differing, self._traded(x, z) * len(self._names) - self._names, -np.inf)
        chosen = priority == priority.max(axis=1, keepdims=True)
        return np.asarray((np.sign(z - x) * (chosen & differing)).sum(axis=1) > 0)

    def relabelled(self, x: Floats, z: Floats) -> Mask:
        """Mark the twins that only number like terms otherwise, turn an angle or mirror an axis."""
        problem, traded = self._problem, self._traded(x, z)
        moved = np.abs(z - x) > self._near
        names = (traded @ (self._names[:, None] == np.arange(len(self._names)))).sum(axis=1)
        shares = _among(x + z, _WHOLES, self._near) & moved
        found = (names >= _WHOLE_TERMS) | ((names > 0) & shares.any(axis=1))
        negated = np.abs(z + x) <= self._near
        found |= (moved & problem.nonlinear & (self._waves | negated | self._turned(x, z))).any(
            axis=1
        )
        if len(unsure := np.flatnonzero(~found & (names == 2))):
            found[unsure] = self._separable(x[unsure], z[unsure], traded[unsure], unsure)
        return np.asarray(found)

    def _traded(self, x: Floats, z: Floats) -> Mask:
        """Mark the parameters that have in `z` the size that another has in `x`."""
        gaps = np.abs(np.abs(z)[:, :, None] - np.abs(x)[:, None, :])
        matches = gaps <= self._near[:, None, :]
        return np.asarray(matches.any(axis=2) & ~matches.diagonal(0, 1, 2))

    def _turned(self, x: Floats, z: Floats) -> Mask:
        """Mark what has moved by some right angles, or by some halves of one that has not."""
        kept = self._problem.nonlinear & (np.abs(z - x) <= self._near)
        periods = np.where(kept, np.abs(x) / 2, np.nan)
        steps = np.hstack([np.tile(_TURNS, (len(x), 1)), periods])[:, None, :]
        counts = np.abs(z - x)[:, :, None] / steps
        whole = (np.abs(counts - counts.round()) < 1e-5) & (counts > 0.5) & (counts < 1000)
        return np.asarray(whole.any(axis=2))

    def _separable(self, x: Floats, z: Floats, traded: Mask, curves: Indices) -> Mask:
        """Say whether the two that traded values act in terms, or in factors, of their own.

        Take the curves with neither, either and both changed. Terms give f₀₀ + f₁₁ = f₁₀ + f₀₁,
        and factors give (f₀₀ − c)(f₁₁ − c) = (f₁₀ − c)(f₀₁ − c) for some constant c.
        """
        first = traded & (self._names == np.where(traded, self._names, -1).max(axis=1)[:, None])
        change = 0.3 * (z - x)
        points = [x + change * mask for mask in (False, first, traded & ~first, traded)]
        blocks = self._problem.objective.blocks
        f00, f10, f01, f11 = (np.hstack([b.fitted(p, curves) for b in blocks]) for p in points)
        sums, products = f00 + f11 - f10 - f01, f00 * f11 - f10 * f01
        left = products - sums * (np.vecdot(products, sums) / np.vecdot(sums, sums))[:, None]
        effects = np.abs(f10 - f00).max(axis=1), np.abs(f01 - f00).max(axis=1)
        terms = np.abs(sums).max(axis=1) < 1e-4 * np.minimum(*effects)
        return np.asarray(terms | (np.abs(left).max(axis=1) < 1e-4 * effects[0] * effects[1]))


def _distance(x: Floats, given: Floats, sizes: Floats) -> Floats:
    """Square the logarithm of each ratio, which keeps the order of two starts however far off."""
    apart = np.where(x * given > 0, np.square(np.log(np.abs(x / given))), _OTHER_SIGN)
    return np.where(given == 0, np.square(x / sizes), np.where(np.isnan(given), np.nan, apart))


def _among(values: Floats, choices: Floats, tolerance: Floats) -> Mask:
    return np.asarray((np.abs(values[:, :, None] - choices) <= tolerance[:, :, None]).any(axis=2))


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


_MOST_ALTERNATIVES = 4


def conclude_started(
    design: Design, problem: Problem, descent: Descent, watch: Watch
) -> Assessment:
    """Assess fits from the given start. Method `auto` keeps them to the labelling of that start."""
    if design.options.method != "auto":
        return assess(design, problem, descent, watch)
    retidy(problem, descent)
    rivals = restoring_order(problem, descent.point.x, descent.point.cost, watch.aside())
    return _weighed(design, problem, descent, rivals, None, watch)


def conclude_searched(
    design: Design,
    problem: Problem,
    descent: Descent,
    reference: Floats,
    rivals_of: Callable[[Floats], Rivals | None],
    watch: Watch,
) -> Assessment:
    """Assess fits whose starts were sought. `rivals_of` gives what else may fit as well as `x`."""
    retidy(problem, descent, reference)
    return _weighed(design, problem, descent, rivals_of(descent.point.x), reference, watch)


def _weighed(
    design: Design,
    problem: Problem,
    descent: Descent,
    rivals: Rivals | None,
    reference: Floats | None,
    watch: Watch,
) -> Assessment:
    if rivals is None or not (wanted := converged(descent.endings)[rivals.curves]).any():
        return assess(design, problem, descent, watch)
    rivals = Rivals(rivals.curves[wanted], rivals.x[wanted])
    solutions = weigh(problem, design, descent.point, rivals, reference, watch.aside())
    if solutions is None:
        return assess(design, problem, descent, watch)
    move(problem, descent, solutions.curves, solutions.x[0])
    found = assess(design, problem, descent, watch)
    _note_alternatives(design, problem, solutions, found.fits)
    return found


def _note_alternatives(design: Design, problem: Problem, solutions: Solutions, fits: Fits) -> None:
    """Other values of a parameter that is already said to be vague are no news."""
    firm = (fits.marks[solutions.curves] & VAGUE == 0) & problem.nonlinear
    wanted = (solutions.unsettled & firm).any(axis=2)
    ranks = np.cumsum(wanted, axis=0) - 1
    slots, members = np.nonzero(wanted & (ranks < _MOST_ALTERNATIVES))
    if not len(slots):
        return
    x, curves, ranks = solutions.x[slots, members], solutions.curves[members], ranks[slots, members]
    rss = 2 * problem.objective.plain.cost(x, curves)
    shape = (len(fits.x), ranks.max() + 1, fits.values.shape[1] + 1)
    fits.alternatives = np.full(shape, np.nan)
    fits.alternatives[curves, ranks] = np.column_stack([design.layout.quantities.values(x), rss])
    fits.concerns[curves] |= CONCERNS(Concern.AMBIGUOUS)
    differing = solutions.unsettled[slots, members] * CONCERNS(Concern.AMBIGUOUS)
    np.bitwise_or.at(fits.marks, curves, differing)
