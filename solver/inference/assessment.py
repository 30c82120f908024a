"""From the end of a descent to errors and a verdict, for every curve at once."""

from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, Mask, filled, some
from fitq.solver.formula.quantities import Gradient, Quantities
from fitq.solver.history import Trace
from fitq.solver.inference.controls import with_controls
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.findings import Tally
from fitq.solver.inference.fits import UNDETERMINED, Concern, Fits, NoiseKind
from fitq.solver.inference.residuals import check_residuals
from fitq.solver.inference.scales import with_scales
from fitq.solver.inference.statistics import is_noisy, total_squares, unsolved_equations
from fitq.solver.inference.verdict import Evidence, findings_of
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import Ending, converged
from fitq.solver.monitor import Watch
from fitq.solver.noise.scaled import grows
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind

_SLIGHT = 0.3


class Assessment(NamedTuple):
    """Fits with their errors and verdicts, and what a search needs to know of them."""

    fits: Fits
    covariance: Covariance
    trace: Trace
    cost: Floats
    doubt: Array
    """The `Strength` of each curve's strongest finding."""

    def put(self, curves: Indices, other: "Assessment", wanted: Mask) -> None:
        """Take the `wanted` fits of `other` as those of these curves, all but their covariance."""
        self.trace.adopt(other.trace, np.where(wanted, curves, -1))
        chosen, curves = np.flatnonzero(wanted), curves[wanted]
        self.fits.put(curves, other.fits.take(chosen))
        self.cost[curves], self.doubt[curves] = other.cost[chosen], other.doubt[chosen]


def assess(plan: Plan, problem: Problem, descent: Descent, watch: Watch) -> Assessment:
    """Work out the errors and the verdict of a descent that has one member for each curve."""
    objective, curves, absolute = problem.objective, problem.curves, plan.options.absolute_sigma
    point = descent.point
    if point.dense is not None:  # Errors come from exact derivatives, whatever led the way.
        point = objective.linearise(point.x, curves)
    x, endings = point.x, descent.endings
    diagnosis = problem.diagnose(x, needed=some(endings != Ending.TIME_LIMIT.value))
    rss = 2 * point.cost if objective.plain is objective else diagnosis.rss
    if diagnosis.impossible is not None:
        endings = np.where(diagnosis.impossible & converged(endings), Ending.OUT_OF_RANGE, endings)
    unsolved = False
    if problem.kind is ModelKind.SYSTEM:
        if not len(unsolved_equations(problem, x[0])):
            endings = np.where(converged(endings), endings, Ending.COST)
        else:  # Equations that ran out of time or steps may well have a solution.
            unsolved = endings[0] not in (Ending.TIME_LIMIT, Ending.MAX_ITERATIONS)
    arrived, total = converged(endings), total_squares(problem)
    variance = np.where(arrived, 1.0 if absolute else diagnosis.variance, np.nan)
    covariance = with_scales(problem, x, Covariance.at(objective, point, variance))
    if not covariance.finished:
        endings = np.where(arrived, Ending.TIME_LIMIT, endings)
        arrived = converged(endings)
    noisy = arrived & is_noisy(problem, point, total)
    residuals = check_residuals(problem, plan.options, x, diagnosis, total, covariance, noisy)
    surveyed = plan.request.model is None and not plan.request.models
    evidence = Evidence(
        point, diagnosis, rss, total, residuals, arrived, noisy, unsolved, absolute, surveyed
    )
    findings = findings_of(problem, descent, evidence, watch.aside())
    concerns, marks, doubt = Tally.of(findings, *x.shape)

    quantities = plan.layout.quantities.on(problem.objective.blocks)
    covariance = with_controls(plan, problem, x, residuals.covariance)
    values, nothing, scale = quantities.values(x), filled(len(x), np.nan), problem.noise.loss_scale
    gradients = [] if quantities.all_free else list(quantities.gradients(x))
    errors = _errors(quantities, gradients, values, covariance, marks)
    classical, degrees = errors.copy(), np.full(values.shape, np.inf)
    if covariance.found or covariance.vagueness is not None:
        classical = _errors(quantities, gradients, values, covariance.classical, marks)
        degrees = _degrees(quantities, x, covariance)
    determined = arrived[:, None] & np.isfinite(values)
    if some(unset := marks & UNDETERMINED > 0):
        determined &= ~_resting_on(unset, quantities, gradients, values, errors, covariance)
    kinds = covariance.of_noise("kinds", 0)
    if problem.noise.scaled and plan.options.finds_noise:
        kinds |= grows(objective.blocks) * NoiseKind.UNEVEN.value
    fits = Fits(
        x=x.copy("K"),
        initial=descent.start.copy(),
        ending=endings.astype(np.int8),
        iterations=descent.iterations.astype(np.int32),
        count=problem.counts.astype(np.int32),
        rss=rss,
        total=total,
        variance=variance,
        loss_scale=(nothing if scale is None else scale).copy(),
        abandoned=nothing,
        concerns=concerns,
        marks=marks,
        values=values,
        errors=errors,
        classical_errors=classical,
        degrees=degrees,
        determined=determined,
        noise_found=kinds.astype(np.uint8),
        misfit=np.where(arrived, residuals.misfit, np.nan),
        limits=np.empty((len(x), 0, 2)),
    )
    assert descent.trace is not None
    return Assessment(fits, covariance, descent.trace, point.cost.copy(), doubt)


def _errors(
    quantities: Quantities,
    gradients: list[Gradient],
    values: Floats,
    covariance: Covariance,
    marks: Array,
) -> Floats:
    """Give the standard error of every quantity, by the delta method."""
    errors = covariance.errors()
    if some(marks):
        errors[marks & int(Concern.NOT_IDENTIFIABLE) > 0] = np.nan
    if not quantities.all_free:
        free, errors = errors, np.full(values.shape, np.nan)
        for index in range(len(quantities)):
            if (place := quantities.free_position(index)) is not None:
                errors[:, index] = free[:, place]
        for index, places, slopes in gradients:
            errors[:, index] = covariance.among(places).propagated(slopes[:, None])[:, 0]
    return np.where(np.isfinite(values), errors, np.nan)


def _degrees(quantities: Quantities, x: Floats, covariance: Covariance) -> Floats:
    """Give the degrees of freedom of each error. Of many groups, all own ones have the same."""
    if (arrow := covariance.arrow) is None:
        return covariance.degrees(quantities.jacobian(x))
    own = (arrow.owners >= 0).tolist()
    kinds = (
        covariance.among([int(place)]) for place in (arrow.owners.argmin(), arrow.owners.argmax())
    )
    degrees = np.hstack([each.degrees(np.ones((1, 1, 1))) for each in kinds])
    made_of = map(quantities.depends_on, range(len(quantities)))
    return degrees[:, [int(any(own[place] for place in places)) for places in made_of]]


def _resting_on(
    unset: Mask,
    quantities: Quantities,
    gradients: list[Gradient],
    values: Floats,
    errors: Floats,
    covariance: Covariance,
) -> Mask:
    """Mark the quantities that rest on a free parameter which the data have not set.

    A precise one does not if such parameters cancel in it, as two rates may in their difference.
    """
    resting = np.zeros(values.shape, dtype=bool)
    for index in range(len(quantities)):
        resting[:, index] = unset[:, quantities.depends_on(index)].any(axis=1)
    own = covariance.errors()
    for index, places, slopes in gradients:
        loose = unset[:, places] & (slopes != 0)
        effects = np.where(loose, np.abs(slopes) * own[:, places], 0.0).max(axis=1)
        error = errors[:, index] / _SLIGHT
        resting[:, index] &= ~((error < np.abs(values[:, index])) & ~(effects < error))
    return resting
