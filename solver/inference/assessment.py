"""From the end of a descent to errors and a verdict, for every curve at once."""

from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, Mask, filled, some
from fitq.solver.formula.quantities import Quantities
from fitq.solver.history import Trace
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.findings import Tally
from fitq.solver.inference.fits import Concern, Fits
from fitq.solver.inference.statistics import total_squares, unsolved_equations
from fitq.solver.inference.verdict import Evidence, findings_of
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import Ending, converged
from fitq.solver.monitor import Watch
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.design import Design
from fitq.solver.problem.problem import Problem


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


def assess(design: Design, problem: Problem, descent: Descent, watch: Watch) -> Assessment:
    """Work out the errors and the verdict of a descent that has one member for each curve."""
    objective, curves, absolute = problem.objective, problem.curves, design.options.absolute_sigma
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
    covariance = Covariance.at(objective, point, variance)
    if not covariance.finished:
        endings = np.where(arrived, Ending.TIME_LIMIT, endings)
        arrived = converged(endings)
    errors = covariance.errors()
    surveyed = design.request.model is None and not design.request.models
    evidence = Evidence(
        point, diagnosis, rss, total, covariance, errors, arrived, unsolved, absolute, surveyed
    )
    findings = findings_of(problem, descent, evidence, watch.aside())
    concerns, marks, doubt = Tally.of(findings, *x.shape)

    if some(marks):
        errors[marks & int(Concern.NOT_IDENTIFIABLE) > 0] = np.nan
    quantities, scale = design.layout.quantities, problem.noise.loss_scale
    values, nothing = quantities.values(x), filled(len(x), np.nan)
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
        errors=np.where(np.isfinite(values), _errors(quantities, x, covariance, errors), np.nan),
        limits=np.empty((len(x), 0, 2)),
    )
    assert descent.trace is not None
    return Assessment(fits, covariance, descent.trace, point.cost.copy(), doubt)


def _errors(quantities: Quantities, x: Floats, covariance: Covariance, errors: Floats) -> Floats:
    """Carry the free parameters' `errors` to every quantity by the delta method."""
    if quantities.all_free:
        return errors.copy()
    found = np.full((len(x), len(quantities)), np.nan)
    for index in range(len(quantities)):
        if (place := quantities.free_position(index)) is not None:
            found[:, index] = errors[:, place]
    for index, gradient in quantities.gradients(x):
        found[:, index] = covariance.propagated(gradient[:, None])[:, 0]
    return found
