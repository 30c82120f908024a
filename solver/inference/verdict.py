"""The checks of a finished fit, each of which gives findings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Mask, some
from fitq.solver.inference.doubt import signs_of_lower_minimum
from fitq.solver.inference.findings import Finding, Strength
from fitq.solver.inference.fits import Concern, NoiseKind
from fitq.solver.inference.identifiability import (
    against_their_priors,
    coupled,
    featureless,
    least_rises,
    loosely_held,
    pressed_against_support,
    set_by_a_spent_response,
    unsure_of,
)
from fitq.solver.inference.residuals import GLARING, Residuals
from fitq.solver.inference.statistics import rounding_variance
from fitq.solver.methods.loop import Descent
from fitq.solver.monitor import Watch
from fitq.solver.noise import Diagnosis
from fitq.solver.objective.point import Point
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind

_WEAK = 12.0
"""A rise of so few variances at six errors is not loose, but may be the rim of a deeper basin."""


class Evidence(NamedTuple):
    """What the checks look at. `rss` is that of the data alone, with no robust loss or prior."""

    point: Point
    diagnosis: Diagnosis
    rss: Floats
    total: Floats
    residuals: Residuals
    arrived: Mask
    noisy: Mask
    """Whether a fit converged and left more than rounding."""
    unsolved: bool
    absolute_sigma: bool
    surveyed: bool
    """Whether the model is one of the whole catalogue, most of which do not suit the data."""


def findings_of(
    problem: Problem, descent: Descent, evidence: Evidence, watch: Watch
) -> Iterator[Finding]:
    """Run every check on each curve of a problem."""
    point, arrived = evidence.point, evidence.arrived
    yield Finding(Concern.NOT_CONVERGED, Strength.CERTAIN, ~arrived)
    if problem.kind is ModelKind.SYSTEM:
        yield Finding(Concern.NO_EXACT_SOLUTION, Strength.CERTAIN, np.array([evidence.unsolved]))
        yield from _of_parameters(problem, descent, evidence, descent.drifting)
        return
    noisy, residuals = evidence.noisy, evidence.residuals
    exact, covariance, chance = arrived & ~noisy, residuals.covariance.classical, residuals.chance
    if some(drifting := _drifting(residuals)):
        # A drift can feign a peak or a wave, so a feature must stand out from that.
        wider = np.square(residuals.covariance.errors() / covariance.errors())
        inflation = np.where(drifting, np.fmax(np.fmax.reduce(wider, axis=1), 1.0), 1.0)
        covariance = covariance._replace(variance=covariance.variance * inflation)
    if not evidence.absolute_sigma and some(exact):
        # What the data determine must not depend on there being noise, so some is supposed.
        least = rounding_variance(problem, point, evidence.total)
        variance = np.where(exact, np.maximum(covariance.variance, least), covariance.variance)
        covariance = covariance._replace(variance=variance)
    errors = covariance.errors()
    yield from residuals.findings
    for sign in signs_of_lower_minimum(
        problem, point.x, errors, evidence.rss, evidence.total, chance
    ):
        yield sign._replace(where=sign.where & noisy)

    loose = descent.drifting
    if (unsure := unsure_of(problem, point, covariance, errors, evidence.total)) is not None:
        # A glaring misfit is doubtful anyway, and profiles are much of the time of a survey.
        unsure &= (arrived & ~(evidence.surveyed & (chance < GLARING)))[:, None]
        rises = least_rises(problem, point, covariance, errors, unsure, watch)
        loose = loose | loosely_held(problem, rises, point, errors, evidence.total)
        yield Finding(Concern.POORLY_DETERMINED, Strength.FAINT, (rises < _WEAK) & noisy[:, None])
        if watch.expired():
            yield Finding(Concern.SEARCH_INCOMPLETE, Strength.CLEAR, np.any(unsure, axis=1))
    if some(loose):
        loose = loose | (coupled(covariance, loose) & ~problem.nonlinear)
    empty = featureless(problem, point.x, evidence.rss, evidence.total, covariance.variance)
    if some(empty):
        loose = loose | ((empty & ~residuals.unexplained)[:, None] & problem.nonlinear)
    yield from _of_parameters(
        problem, descent, evidence, loose, None if evidence.absolute_sigma else exact
    )


def _drifting(residuals: Residuals) -> Mask:
    """Mark the fits with a pattern that correlated noise explains."""
    covariance = residuals.covariance
    if not covariance.found:
        return np.zeros(len(residuals.chance), dtype=bool)
    correlated = covariance.of_noise("kinds", 0) & NoiseKind.CORRELATED.value > 0
    return np.asarray(correlated & covariance.of_noise("explains", False))


def _of_parameters(
    problem: Problem, descent: Descent, evidence: Evidence, loose: Mask, exact: Mask | None = None
) -> Iterator[Finding]:
    """Give the findings about each parameter of the fits that converged.

    `exact` marks the fits that leave no residuals, and is `None` if errors do not come from those.
    """
    x, covariance = evidence.point.x, evidence.residuals.covariance
    unidentified = covariance.unidentified
    if problem.kind is ModelKind.IMPLICIT and len(problem.linear):
        unidentified = unidentified | _collapsed(problem, evidence.point, descent.start)
    if exact is not None:
        # An exact fit would report a loose parameter with an error of zero.
        if some(exact):
            unidentified = unidentified | (loose & exact[:, None])
        if some(spent := problem.counts == problem.size):
            loose = loose | spent[:, None]
    if problem.variances:
        loose = loose | set_by_a_spent_response(problem, x)
    found = [(Concern.POORLY_DETERMINED, loose & ~unidentified)]
    found.append((Concern.NOT_IDENTIFIABLE, unidentified))
    if evidence.diagnosis.chance_of_scatter is not None:
        pressed = pressed_against_support(problem, x)
        found = [*((code, where & ~pressed) for code, where in found), (Concern.AT_BOUND, pressed)]
    if not (box := problem.box).open:
        found.append((Concern.AT_BOUND, (x <= box.lower) | (x >= box.upper)))
    if problem.objective.priors:
        against = against_their_priors(
            problem, x, covariance.classical.errors(), covariance.variance
        )
        found.append((Concern.PRIOR_CONTRADICTED, against))
    for code, where in found:
        if some(where):
            yield Finding(code, Strength.CERTAIN, where & evidence.arrived[:, None])


def _collapsed(problem: Problem, point: Point, start: Floats) -> Mask:
    """Mark the coefficients of an implicit fit that has met its equation by setting all to zero."""
    end, before = (np.abs(x * point.norms)[:, problem.linear].sum(axis=1) for x in (point.x, start))
    vanished = (end <= 1e-12 * before) & (np.sqrt(point.cost) <= 1e-12 * before)
    return np.asarray(vanished[:, None] & ~problem.nonlinear)
