"""Confidence intervals: from the standard errors, by profiling, or by the bootstrap."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fitq.solver.arrays import Array, Floats, Indices, Mask, some
from fitq.solver.formula.quantities import Quantities
from fitq.solver.inference.bootstrap import bootstrap_samples
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.fits import VAGUE, Fits
from fitq.solver.inference.profile import DerivedWalk, ParameterWalk, Sides
from fitq.solver.monitor import Watch
from fitq.solver.noise.robust import LOSSES
from fitq.solver.problem.plans import FitPlan, Plan
from fitq.solver.problem.problem import Problem

_FEWEST_SAMPLES = 100
_UNCERTAIN = 0.12
"""An error of this share of a value makes the interval of its inverse lopsided by `_FAR`."""
_FAR = 0.25
"""`auto` gives a profile whose end is off the asymptotic one by this share of the half-width."""
_MOST_VAGUE_PARAMETERS = 6
"""Where the data do not determine a larger model, or a batch's curves, profiles take too long."""
_SMALLEST = 1e-300
_SIDES = np.array([-1.0, 1.0])


def quantile(plan: Plan, degrees: Any, found: Any = None) -> Any:
    """Give how many standard errors an interval reaches: Student's t, or z if sigma is known.

    `found` has the degrees of freedom of a noise that was found, which make it reach further.
    """
    options = plan.options
    share = (1 + options.confidence) / 2
    if options.loss != "linear":
        efficiency = LOSSES[options.loss].degrees
        degrees = degrees * plan.request.resolution.pinned("loss_degrees", efficiency)
    if found is not None:
        return special.stdtrit(1 / (1 / found + (not options.absolute_sigma) / degrees), share)
    return special.ndtri(share) if options.absolute_sigma else special.stdtrit(degrees, share)


def quantiles(plan: Plan, degrees: Array) -> Floats:
    """Give each curve's `quantile`. It is dear, and so is worked out once for equal degrees."""
    if len(degrees) == 1:
        return np.atleast_1d(quantile(plan, degrees))
    distinct, places = np.unique(degrees, return_inverse=True)
    return np.asarray(np.broadcast_to(quantile(plan, distinct), distinct.shape)[places])


@np.errstate(all="ignore")
def asymptotic(plan: Plan, fits: Fits) -> Floats:
    """Give (curves, quantities, 2) limits, which stop at their parameter's bounds."""
    reach = _half_widths(plan, fits)[:, :, None] * _SIDES
    values = fits.values[:, :, None]
    limits = values + reach
    for index in _potencies(plan):
        own = values[:, index]
        stretched = np.clip(own * np.exp(reach[:, index] / own), _SMALLEST, None)
        limits[:, index] = np.where(own > 0, stretched, limits[:, index])
    return _within_bounds(plan, limits)


def _half_widths(plan: Plan, fits: Fits) -> Floats:
    degrees = fits.count - fits.x.shape[1]
    halves = quantiles(plan, degrees)[:, None] * fits.errors
    if len((cells := np.nonzero(fits.degrees < np.inf))[0]):
        halves[cells] = quantile(plan, degrees[cells[0]], fits.degrees[cells]) * fits.errors[cells]
    return np.asarray(halves)


def _potencies(plan: Plan) -> list[int]:
    """List the quantities, such as an EC50, whose intervals are those of their logarithms."""
    layout = plan.layout
    names = (*layout.parameters, *layout.derived) if layout.potencies else ()
    return [index for index, name in enumerate(names) if name in layout.potencies]


def _within_bounds(plan: Plan, limits: Floats) -> Floats:
    for index, spec in enumerate(plan.layout.specs.values()):
        if spec.min is not None or spec.max is not None:
            limits[..., index, :] = np.clip(limits[..., index, :], spec.min, spec.max)
    return limits


def limits_of(plan: Plan, fits: Fits) -> tuple[Floats, Mask]:
    """Give the (curves, quantities, 2) limits to report, and mark those that are not asymptotic."""
    if not fits.limits.size:
        return asymptotic(plan, fits), np.zeros(fits.values.shape, dtype=bool)
    if plan.options.intervals == "auto":
        return fits.limits, _far(plan, fits.limits, asymptotic(plan, fits), fits.values)
    return fits.limits, np.ones(fits.values.shape, dtype=bool)


def _far(plan: Plan, limits: Floats, plain: Floats, values: Floats) -> Mask:
    """Mark the finished intervals that the `plain` ones cannot stand in for."""
    apart: Mask = np.abs(limits - plain) > _FAR * np.abs(plain - values[:, :, None])
    return np.asarray(
        _with_kin(plan, apart[..., 0] | apart[..., 1]) & ~np.isnan(limits).any(axis=2)
    )


def _with_kin(plan: Plan, marked: Mask) -> Mask:
    """Mark also the other functions of the same one parameter, whose intervals must agree."""
    made_of = map(plan.layout.quantities.depends_on, range(marked.shape[1]))
    kin = np.array([each[0] if len(each) == 1 else -1 - n for n, each in enumerate(made_of)])
    return np.asarray(marked @ (kin == kin[:, None]))


def curves_to_refine(plan: Plan, problem: Problem, fits: Fits) -> Indices:
    """List the curves whose intervals may need more than their standard errors.

    Under `auto` the cost is taken for a parabola if every quantity is precise for its size. A
    baseline may well be zero, and bends nothing, so it does not count.
    """
    if plan.options.intervals != "auto":
        return np.flatnonzero(np.isfinite(fits.rss) & (plan.options.intervals != "asymptotic"))
    uncertain = fits.errors > _UNCERTAIN * np.abs(fits.values)
    if not some(uncertain) or problem.objective.arrow is not None:
        return problem.curves[:0]
    bending = {
        block.parameters[name]
        for block in problem.objective.blocks
        for term in block.model.terms
        if not (problem.noise.quadratic and block.model.is_affine(frozenset(term)))
        for name in term
    }
    places = map(plan.layout.quantities.free_position, range(uncertain.shape[1]))
    uncertain &= [place is None or place in bending for place in places]
    small = isinstance(plan, FitPlan) and problem.size <= _MOST_VAGUE_PARAMETERS
    affordable = (fits.concerns & VAGUE == 0) | small
    return np.flatnonzero(uncertain.any(axis=1) & affordable)


def refined_limits(plan: Plan, problem: Problem, fits: Fits, watch: Watch) -> Floats:
    """Give profile or bootstrap limits: infinite if open, and NaN if out of time.

    Under `auto`, those that are not needed or not finished stay asymptotic. The bootstrap takes one
    curve. Where a standard error is not the textbook's, the interval is stretched in proportion.
    """
    plain, quantities = asymptotic(plan, fits), plan.layout.quantities.on(problem.objective.blocks)
    point = problem.objective.linearise(fits.x, problem.curves)
    covariance = Covariance.at(problem.objective, point, fits.variance)
    gradients = quantities.jacobian(fits.x)
    textbook = quantiles(plan, fits.count - problem.size)[:, None]
    reach = _half_widths(plan, fits) / covariance.propagated(gradients)
    reach = np.where(np.isfinite(reach), reach, textbook)
    wanted = (fits.variance > 0)[:, None] & (gradients != 0).any(axis=2)
    if plan.options.intervals == "bootstrap":
        return _bootstrap(plan, problem, fits, reach[0], watch)[None] if some(wanted) else plain
    profiles = _Profiles(plan, problem, fits, covariance, gradients, reach)
    if plan.options.intervals == "profile":
        return np.where(wanted[:, :, None], profiles.limits(wanted, watch), plain)
    # A mixture of undetermined parameters has a profile that is slow to find, and says no more.
    simple = np.count_nonzero(gradients, axis=2) == 1
    bent = _with_kin(plan, profiles.bent(wanted & (fits.errors > 0) & (simple | fits.determined)))
    limits = profiles.limits(bent, watch.leaving(0.5))
    return np.where(_far(plan, limits, plain, fits.values)[:, :, None], limits, plain)


@dataclass(frozen=True)
class _Profiles:
    """The profiles of some curves. Arrays begin with (curves, quantities)."""

    plan: Plan
    problem: Problem
    fits: Fits
    covariance: Covariance
    gradients: Floats
    reach: Floats

    def _quantities(self, curves: Indices) -> Quantities:
        return self.plan.layout.quantities.on(self.problem.objective.blocks, curves)

    def _sides(self, curves: Indices, which: Indices) -> Sides:
        own = (each[curves, which] for each in (self.fits.values, self.gradients, self.reach))
        return Sides.of(self.covariance, curves, *own)

    def bent(self, among: Mask) -> Mask:
        """Mark the quantities at whose asymptotic limits the cost has not risen as a parabola."""
        objective, x, (curves, which) = self.problem.objective, self.fits.x, among.nonzero()
        sides = self._sides(curves, which)
        distance = sides.reach * sides.errors
        ends = self.problem.box.clip(x[sides.curves] + sides.slopes * distance[:, None])
        lowest = objective.cost(x, self.problem.curves)[sides.curves]
        rise = objective.cost(ends, sides.curves) - lowest
        height = np.sqrt(2 * rise / self.fits.variance[sides.curves])
        reached = self._quantities(sides.curves).values(ends)[np.arange(len(ends)), which.repeat(2)]
        logarithmic = np.isin(which, _potencies(self.plan)).repeat(2) & (sides.values > 0)
        change = np.where(
            logarithmic, np.log(reached / sides.values) * sides.values, reached - sides.values
        )
        ratio = sides.signs * change / sides.errors / height
        # A straight path leaves a curved valley on both sides, so its skew counts for more.
        lower, upper = ratio.reshape(-1, 2).T
        bent = np.zeros_like(among)
        skew, stretch = np.abs(upper - lower), np.abs(upper + lower - 2)
        bent[curves, which] = ~((skew < 1.3 * _FAR) & (stretch < 2 * _FAR))
        return bent

    def limits(self, wanted: Mask, watch: Watch) -> Floats:
        """A function of one parameter takes its limits from that parameter's, where it can."""
        quantities, fits = self._quantities(self.problem.curves.repeat(2)), self.fits
        made_of = [quantities.depends_on(index) for index in range(len(quantities))]
        needed = np.zeros(fits.x.shape, dtype=bool)
        for index, places in enumerate(made_of):
            needed[:, places] |= wanted[:, index, None] & (len(places) == 1)
        ends, limits = self._of_parameters(needed, watch), np.full((*wanted.shape, 2), np.nan)
        unmapped = np.zeros_like(wanted)
        for index in np.flatnonzero(wanted.any(axis=0)).tolist():
            own, value, places = limits[:, index], fits.values[:, index], made_of[index]
            if len(places) == 1:
                moved = fits.x.repeat(2, axis=0)
                moved[:, places[0]] = ends[:, places[0]].ravel()
                own[:] = np.sort(quantities.values(moved)[:, index].reshape(-1, 2))
            if quantities.free_position(index) is None:
                unmapped[:, index] = ~((own[:, 0] <= value) & (value <= own[:, 1]))
        curves, which = (unmapped & wanted & (fits.errors > 0)).nonzero()
        for own, block in quantities.models_for(curves, which):
            sides = self._sides(curves[own], which[own])
            walk = DerivedWalk(self.problem, fits.x, fits.variance, sides, block)
            limits[curves[own], which[own]] = walk.ends(watch)
        for index in _potencies(self.plan):  # A profile down to zero has set no lower limit.
            limits[(limits[:, index, 0] <= 0) & (fits.values[:, index] > 0), index, 0] = -np.inf
        return np.where(wanted[:, :, None], limits, np.nan)

    def _of_parameters(self, needed: Mask, watch: Watch) -> Floats:
        """A parameter with no standard error can go as far as its bounds."""
        problem, fits, free = self.problem, self.fits, self.plan.layout.quantities.free_indices
        bounds = np.stack([problem.box.lower[0], problem.box.upper[0]], axis=1)
        ends = np.tile(bounds, (len(needed), 1, 1))
        curves, places = (needed & np.isfinite(self.covariance.errors())).nonzero()
        if len(curves):
            sides = self._sides(curves, free[places])
            walk = ParameterWalk(problem, fits.x, fits.variance, sides, places)
            ends[curves, places] = walk.ends(watch)
        return np.asarray(ends.clip(bounds[:, :1], bounds[:, 1:]))


def _bootstrap(plan: Plan, problem: Problem, fit: Fits, reach: Floats, watch: Watch) -> Floats:
    """Give the percentiles of refits, widened as `reach` is wider than z."""
    options, value = plan.options, fit.values[0]
    samples = bootstrap_samples(problem, fit.x[0], fit.variance[0], options.seed, watch)
    if len(samples) < _FEWEST_SAMPLES:
        return np.full((len(value), 2), np.nan)
    tail, refitted = (
        (1 - options.confidence) / 2,
        plan.layout.quantities.on(problem.objective.blocks).values(samples),
    )
    found = np.quantile(refitted, [tail, 1 - tail], axis=0, method="weibull")
    widening = reach / -special.ndtri(tail)
    stretched = value * (np.maximum(found, _SMALLEST) / value) ** widening
    found = value + (found - value) * widening
    for index in _potencies(plan):
        if value[index] > 0:
            found[:, index] = np.maximum(stretched[:, index], _SMALLEST)
    return _within_bounds(plan, np.where(np.isnan(fit.errors[0, :, None]), np.nan, found.T))
