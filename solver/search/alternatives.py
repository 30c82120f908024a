"""Of the solutions that fit a curve about equally well, the one to report and its alternatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some
from fitq.solver.inference.assessment import Assessment, assess
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.fits import CONCERNS, VAGUE, Concern, Fits
from fitq.solver.inference.intervals import quantiles
from fitq.solver.inference.statistics import rounding_variance, total_squares
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import Ending, converged
from fitq.solver.model.waves import in_waves
from fitq.solver.monitor import Watch
from fitq.solver.objective.groups import SAMPLED
from fitq.solver.objective.point import Point
from fitq.solver.problem.groups import part_of
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.problem import Problem
from fitq.solver.search.minima import Minima, by_luck, contenders, gains
from fitq.solver.search.multistart import project
from fitq.solver.search.runaways import retreat
from fitq.solver.search.symmetry import Symmetries, catalogue_ranks, move, retidy
from fitq.solver.search.twins import (
    NEARLY_EQUAL,
    exchanged,
    may_have_twins,
    pairs_of,
    positive_twins,
    twins_of_started,
)

_APART = 3.0
"""A value within this many standard errors is one that the reported interval all but covers."""
_OTHER_SIGN = 25.0
"""A value of the wrong sign is as far from a start as one that is 150 times too large."""
_TWIN = 1e-3
"""Solutions within this share of a variance draw the same curve, however exact the model is."""
_STEPS = 40
_MOST_ALTERNATIVES = 4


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

        That is a start, or between twins the catalogue's convention, or else positive values. A
        start that is nearly as close to both gives ±0.5: it chooses, but does not settle it.
        """
        given = np.where(self.differing(x, z) | (x * z < 0), self._problem.given, np.nan)
        # The order of two starts decides for their pair, so that a batch keeps to one branch.
        traded = self._traded(x, z) & ~np.isnan(given)
        given[~traded & (traded.sum(axis=1, keepdims=True) > 1)] = np.nan
        sizes = np.abs(x) + np.abs(z)
        nearer = np.nansum(_distance(x, given, sizes) - _distance(z, given, sizes), axis=1)
        apart = np.sqrt(np.nansum(_distance(x, z + 0 * given, sizes), axis=1))
        clear = np.abs(nearer) > apart * np.minimum(apart / 2, np.sqrt(2) * np.log(NEARLY_EQUAL))
        signs = np.count_nonzero(x < 0, axis=1) - np.count_nonzero(z < 0, axis=1)
        signs[(self.differing(x, z) & self._waves).any(axis=1)] = 0  # The slowest alias stays.
        for low, high in catalogue_ranks(self._problem):
            signs += x.shape[1] * ((x[:, low] > x[:, high]) * 1 - (z[:, low] > z[:, high]))
        faint = np.where(np.abs(nearer) > 1e-3 * apart, np.sign(nearer) / 2, 0.0)
        return np.where(clear, np.sign(nearer), np.where(signs * twins, np.sign(signs), faint))

    def comes_first(self, x: Floats, z: Floats) -> Mask:
        """Choose between twins by a rule that every fit of the model follows alike.

        Of the parameters that trade values, the first in the alphabet is the larger: ka, not ke.
        Where they only number like terms it is the smaller, so that those ascend.
        """
        traded, relabelled = self._traded(x, z), self.relabelled(x, z)
        differing = (self.differing(x, z) | traded) & self._problem.nonlinear
        priority = np.where(differing, traded * len(self._names) - self._names, -np.inf)
        chosen = priority == priority.max(axis=1, keepdims=True)
        larger = (np.sign(z - x) * (chosen & differing)).sum(axis=1)
        return np.asarray(np.where(relabelled, (larger < 0) & traded.any(axis=1), larger > 0))

    def relabelled(self, x: Floats, z: Floats) -> Mask:
        """Mark the twins that only number like terms otherwise, turn an angle or mirror an axis."""
        if (arrow := self._problem.objective.arrow) is not None:
            apart = arrow.gathered(self.differing(x, z)).sum(axis=(0, 2))
            part, places = part_of(self._problem, np.argsort(apart)[-SAMPLED:])
            return Meanings(part, self._errors[:, places]).relabelled(x[:, places], z[:, places])
        traded, moved = self._traded(x, z), np.abs(z - x) > self._near
        negated = np.abs(z + x) <= self._near
        found = np.asarray((moved & self._problem.nonlinear & (self._waves | negated)).any(axis=1))
        names = (traded @ (self._names[:, None] == np.arange(len(self._names)))).sum(axis=1)
        # Two rates that change places and leave all else as it is may still mean different things.
        more = (moved & ~traded).any(axis=1) | (names > 2)
        if len(unsure := np.flatnonzero(~found & more & np.isfinite(x + z).all(axis=1))):
            found[unsure] = self._rearranged(x[unsure], z[unsure], names[unsure] > 0, unsure)
        if len(unsure := np.flatnonzero(~found & (names == 2))):
            found[unsure] = self._separable(x[unsure], z[unsure], traded[unsure], unsure)
        return np.asarray(found)

    def _traded(self, x: Floats, z: Floats) -> Mask:
        """Mark the parameters that have in `z` the size that another has in `x`."""
        near, arrow = self._near, self._problem.objective.arrow
        if arrow is not None:  # Among many groups, any size is that of some other parameter.
            x, z, near = (arrow.gathered(each, np.nan) for each in (x, z, near))
        matches = np.abs(np.abs(z)[..., None] - np.abs(x)[..., None, :]) <= near[..., None, :]
        traded: Mask = matches.any(axis=-1) & ~matches.diagonal(0, -2, -1)
        return traded if arrow is None else arrow.summed(traded) > 0

    def _rearranged(self, x: Floats, z: Floats, exchanged: Mask, curves: Indices) -> Mask:
        """Say whether `z` follows from `x` by exchanges, signs and sums, as 1 − f or θ + π/2 do.

        Values may stand so by chance, so it must hold as they vary: the change of `z` that matches
        each change of `x` is a whole multiple of it. Unless terms were `exchanged`, only a shift
        keeps the meaning.
        """
        near, far = (self._problem.objective.dense(each, curves)[:, :-1] for each in (x, z))
        lengths = np.linalg.norm(far, axis=2, keepdims=True) + 1e-300
        multiples = (near @ np.linalg.pinv(far / lengths) / lengths.mT).round()
        left = np.linalg.norm(near - multiples @ far, axis=2) / np.linalg.norm(near, axis=2)
        own = multiples.diagonal(0, 1, 2)
        scaled = np.where(exchanged[:, None], np.abs(own) > 1, own != 1)
        return np.asarray(~(scaled | (left > 0.01)).any(axis=1))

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
    plan: Plan,
    point: Point,
    rivals: Minima,
    reference: Floats | None,
    watch: Watch,
) -> Solutions | None:
    """Run the rivals of the minima in `point` to their ends, and rank those that fit as well."""
    curves, owners = np.unique(rivals.curves, return_inverse=True)
    problem, point = problem.select(curves), point.take(curves)
    point.curves = problem.curves
    variance = np.ones(len(curves))
    if not plan.options.absolute_sigma:
        least = rounding_variance(problem, point, total_squares(problem))
        variance = np.maximum(problem.diagnose(point.x).variance, least)
    errors = Covariance.at(problem.objective, point, variance).errors()
    allowance = quantiles(plan, problem.counts - problem.size) ** 2 * variance / 2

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
    plan: Plan,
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
    if not (may_have_twins(problem) or len(starts)):
        return [], starts
    point = problem.local_solve(x[None], problem.curves, watch, _STEPS, 1e-14).point
    if may_have_twins(problem):
        fit, pairs = Minima.at(problem.curves, point.x, point.cost), pairs_of(problem)
        if len(numbers := np.unique(exchanged(problem, fit, pairs, watch)[1])):
            return [pairs[number] for number in numbers], starts[:0]
        starts = np.vstack([starts, positive_twins(problem, fit, random, watch).x])
    rivals = Minima.of_one(project(problem, starts, Minima.of_one(starts).curves, watch)[0])
    found = weigh(problem, plan, point, rivals, reference, watch) if len(starts) else None
    return [], starts[:0] if found is None else contenders(problem, Minima.of_one(found.x[:, 0])).x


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
        first = meanings.comes_first(x[0], x[slot]) if twins.any() else twins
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
                same |= meanings.leaning(x[0], x[slot], twins) == -1
            if (alive[slot] & twins & ~same).any():
                same |= twins & meanings.relabelled(x[earlier], x[slot])
            alive[slot] &= ~(same & alive[earlier])
    return np.asarray(np.array([meanings.differing(x[0], each) for each in x]) & alive[:, :, None])


def conclude_started(plan: Plan, problem: Problem, descent: Descent, watch: Watch) -> Assessment:
    """Assess fits from the given start. Method `auto` keeps them to the labelling of that start."""
    if plan.options.method != "auto":
        return assess(plan, problem, descent, watch)
    retidy(problem, descent)
    rivals = twins_of_started(
        problem, Minima.at(problem.curves, descent.point.x, descent.point.cost), watch.aside()
    )
    return _weighed(plan, problem, descent, rivals, None, watch)


def conclude_searched(
    plan: Plan,
    problem: Problem,
    descent: Descent,
    reference: Floats,
    rivals_of: Callable[[Floats], Minima | None],
    watch: Watch,
) -> Assessment:
    """Assess fits whose starts were sought. `rivals_of` gives what else may fit as well as `x`."""
    retidy(problem, descent, reference)
    return _weighed(plan, problem, descent, rivals_of(descent.point.x), reference, watch)


def _weighed(
    plan: Plan,
    problem: Problem,
    descent: Descent,
    rivals: Minima | None,
    reference: Floats | None,
    watch: Watch,
) -> Assessment:
    solutions = None
    if rivals is not None and some(wanted := converged(descent.endings)[rivals.curves]):
        rivals = rivals.take(wanted)
        solutions = weigh(problem, plan, descent.point, rivals, reference, watch.aside())
    if solutions is not None:
        move(problem, descent, solutions.curves, solutions.x[0])
    retreat(problem, descent, watch.aside())
    found = assess(plan, problem, descent, watch)
    if solutions is not None:
        _note_alternatives(plan, problem, solutions, found.fits)
    return found


def _note_alternatives(plan: Plan, problem: Problem, solutions: Solutions, fits: Fits) -> None:
    """Other values of a parameter that is already said to be vague are no news."""
    firm = (fits.marks[solutions.curves] & VAGUE == 0) & problem.nonlinear
    wanted = (solutions.unsettled & firm).any(axis=2)
    ranks = np.cumsum(wanted, axis=0) - 1
    slots, members = np.nonzero(wanted & (ranks < _MOST_ALTERNATIVES))
    if not len(slots):
        return
    x, curves, ranks = solutions.x[slots, members], solutions.curves[members], ranks[slots, members]
    rss = 2 * problem.objective.plain.cost(x, curves)
    quantities = plan.layout.quantities.on(problem.objective.blocks, curves)
    values = np.column_stack([quantities.values(x), rss])
    _list(fits, curves, ranks, values, solutions.unsettled[slots, members])


def _list(fits: Fits, curves: Indices, ranks: Indices, values: Floats, differing: Mask) -> None:
    """Enter other solutions, each as its values and its rss, at these places among a curve's."""
    more = max(ranks.max() + 1 - fits.alternatives.shape[1], 0)
    fits.alternatives = np.pad(
        fits.alternatives, ((0, 0), (0, more), (0, 0)), constant_values=np.nan
    )
    fits.alternatives[curves, ranks] = values
    fits.concerns[curves] |= CONCERNS(Concern.AMBIGUOUS)
    np.bitwise_or.at(fits.marks, curves, differing * CONCERNS(Concern.AMBIGUOUS))


def keep_sound_starts(
    plan: Plan, problem: Problem, found: Assessment, curves: Indices, again: Assessment
) -> Mask:
    """Mark the fits from a start that stand against a lower one, which becomes an alternative.

    They do if the other means something else, and is lower by less than the noise can show. One
    whose parameters are loose must beat a firm fit by more than a search can gain from the noise.
    """
    fits, quantities = found.fits.take(curves), plan.layout.quantities
    errors = np.empty(fits.x.shape)
    for index in range(len(quantities)):
        if (place := quantities.free_position(index)) is not None:
            errors[:, place] = fits.errors[:, index]
    differing = Meanings(problem, errors).differing(fits.x, again.fits.x)
    firm = (differing & (fits.marks & VAGUE == 0) & problem.nonlinear).any(axis=1)
    looser = (again.fits.concerns & (VAGUE | Concern.NOT_CONVERGED) > 0) & (
        fits.concerns & VAGUE == 0
    )
    allowed = quantiles(plan, fits.count - problem.size) ** 2
    allowed = np.where(looser, np.maximum(allowed, by_luck(problem)[curves]), allowed)
    gain = gains(problem, curves, found.cost[curves], again.cost)
    if plan.options.absolute_sigma:
        gain = 2 * (found.cost[curves] - again.cost) * (gain > 0)
    kept = converged(fits.ending) & firm & (gain > 0) & (gain < allowed)
    if kept.any():
        values = np.column_stack([again.fits.values, again.fits.rss])[kept]
        _list(found.fits, curves[kept], 0 * curves[kept], values, differing[kept])
    return np.asarray(kept)
