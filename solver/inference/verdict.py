"""Which warnings a fit has earned, and whether a search might do better."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Array, Floats, Mask, every, some
from fitq.solver.inference.constraint import coupled, least_rises, loosely_held, unsure_of
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.dispersion import beyond_sigma, rounding_variance
from fitq.solver.inference.doubt import SUSPICIOUS, Suspicion, may_hide_a_period, plain_and_close
from fitq.solver.inference.features import featureless
from fitq.solver.inference.fits import CONCERNS, Concern
from fitq.solver.inference.influence import (
    against_their_priors,
    pressed_against_support,
    set_by_a_spent_response,
)
from fitq.solver.inference.outliers import find_outliers
from fitq.solver.inference.structure import chance_of_pattern
from fitq.solver.methods.loop import Descent
from fitq.solver.monitor import Watch
from fitq.solver.noise import Diagnosis
from fitq.solver.noise.normal import capped
from fitq.solver.objective.point import Point
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.problem import Problem

_PATTERNED = 0.003
"""The chance below which a pattern earns a warning, and so its rate of false alarms."""
_GLARING = 1e-4
"""The chance that any curve of a batch shows so plain a pattern by luck."""
_WEAK = 12.0
"""A rise of so few variances at six errors is not loose, but may be the rim of a deeper basin."""
_FEW_DEGREES = 12
"""So few residuals cannot show a pattern, however poor the fit."""
_BITS = {concern: CONCERNS(concern) for concern in Concern}


class Evidence(NamedTuple):
    """`rss` is that of the data alone, even under a robust loss or with priors."""

    point: Point
    diagnosis: Diagnosis
    rss: Floats
    total: Floats
    covariance: Covariance
    errors: Floats
    arrived: Mask
    unsolved: bool
    surveyed: bool
    """Whether the model is one of the whole catalogue, most of which do not suit the data."""


class Judgement(NamedTuple):
    """The concerns of each curve and of each of its parameters, and each curve's `Suspicion`."""

    concerns: Array
    marks: Array
    suspicion: Array


def judge(
    problem: Problem, descent: Descent, evidence: Evidence, absolute_sigma: bool, watch: Watch
) -> Judgement:
    if problem.kind is ModelKind.SYSTEM:
        marks = _marked(problem, descent, evidence, descent.drifting)
        concerns = _gathered(marks, evidence) | evidence.unsolved * _BITS[Concern.NO_EXACT_SOLUTION]
        amiss = evidence.unsolved or not evidence.arrived[0]
        return Judgement(concerns, marks, np.full(1, amiss * Suspicion.AMISS))
    point, diagnosis, _, _, covariance, errors, _, _, surveyed = evidence
    rss, total, arrived = evidence.rss, evidence.total, evidence.arrived
    counts, least = problem.counts, rounding_variance(problem, point, evidence.total)
    degrees = counts - problem.size
    exact = arrived & (2 * point.cost <= least * counts)
    noisy = arrived & ~exact
    if not absolute_sigma and some(exact):
        # What the data determine must not depend on there being noise, so some is supposed.
        variance = np.where(exact, np.maximum(covariance.variance, least), covariance.variance)
        covariance = covariance._replace(variance=variance)
        errors = covariance.errors()
    chance, outlying = _chance_of_misfit(problem, evidence, noisy, absolute_sigma)
    patterned = chance < _PATTERNED

    loose, odd, hurried = descent.drifting, patterned | outlying | (2 * rss > total), False
    if (unsure := unsure_of(problem, point, covariance, errors, total)) is not None:
        # A glaring misfit is doubtful anyway, and profiles are much of the time of a survey.
        wanted = arrived & ~(surveyed & (chance < _GLARING))
        rises = least_rises(problem, point, covariance, errors, unsure & wanted[:, None], watch)
        loose = loose | loosely_held(problem, rises, point.x, errors)
        odd |= rises.min(axis=1) < _WEAK
        hurried = watch.expired()
    if some(loose):
        loose = loose | (coupled(covariance, loose) & ~problem.nonlinear)
    if some(empty := featureless(problem, point.x, rss, total, covariance.variance)):
        loose = loose | ((empty & ~patterned)[:, None] & problem.nonlinear)
    marks = _marked(problem, descent, evidence, loose, None if absolute_sigma else exact)
    concerns = _gathered(marks, evidence)
    astray = (concerns > 0) | (chance < _GLARING / len(point))
    if absolute_sigma and diagnosis.chance_of_scatter is not None:
        scatter = diagnosis.chance_of_scatter
        _note(concerns, Concern.OVERDISPERSED, scattered := noisy & (scatter < _PATTERNED))
        odd |= scattered
        astray |= scattered & (scatter < _PATTERNED / len(point))
    elif absolute_sigma:
        odd |= special.chdtrc(degrees, rss) < _PATTERNED

    if some(suspicious := chance < SUSPICIOUS):
        odd |= suspicious & ~plain_and_close(problem, rss, total)
    if some(few := degrees < _FEW_DEGREES):
        odd |= few & ~(rss < 1e-3 * total)
    odd |= may_hide_a_period(problem, rss, total)
    _note(concerns, Concern.STRUCTURED_RESIDUALS, patterned)
    _note(concerns, Concern.OUTLIERS, outlying)
    if hurried and unsure is not None:
        _note(concerns, Concern.SEARCH_INCOMPLETE, unsure.any(axis=1) & arrived)
    suspicion = np.zeros(len(point), dtype=np.intp)
    _note(suspicion, Suspicion.ODD, odd & noisy & ~astray)
    _note(suspicion, Suspicion.AMISS, astray)
    return Judgement(concerns, marks, suspicion)


def _note(flags: Array, flag: Concern | Suspicion, where: Mask) -> None:
    if some(where):
        flags[where] |= flag.value


def _marked(
    problem: Problem,
    descent: Descent,
    evidence: Evidence,
    loose: Mask,
    exact: Mask | None = None,
) -> Array:
    """Give the concerns about each parameter.

    `exact` marks the fits that leave no residuals, and is `None` if errors do not come from those.
    """
    point = evidence.point
    unidentified = evidence.covariance.unidentified
    if problem.kind is ModelKind.IMPLICIT and len(problem.linear):
        unidentified = unidentified | _collapsed(problem, point, descent.start)
    if exact is not None:
        # An exact fit would report a loose parameter with an error of zero.
        if some(exact):
            unidentified = unidentified | (loose & exact[:, None])
        if some(spent := problem.counts == problem.size):
            loose = loose | spent[:, None]
    if problem.variances:
        loose = loose | set_by_a_spent_response(problem, point.x)
    marks = np.zeros(loose.shape, dtype=CONCERNS)
    _note(marks, Concern.POORLY_DETERMINED, loose)
    if some(unidentified):
        marks[unidentified] = _BITS[Concern.NOT_IDENTIFIABLE]
    if not (box := problem.box).open:
        _note(marks, Concern.AT_BOUND, (point.x <= box.lower) | (point.x >= box.upper))
    if evidence.diagnosis.chance_of_scatter is not None:
        marks[pressed_against_support(problem, point.x)] = _BITS[Concern.AT_BOUND]
    if problem.objective.priors:
        variance = evidence.covariance.variance
        against = against_their_priors(problem, point.x, evidence.errors, variance)
        marks |= against * _BITS[Concern.PRIOR_CONTRADICTED]
    return marks if every(evidence.arrived) else np.asarray(marks * evidence.arrived[:, None])


def _gathered(marks: Array, evidence: Evidence) -> Array:
    concerns = (
        np.bitwise_or.reduce(marks, axis=1) if some(marks) else np.zeros(len(marks), CONCERNS)
    )
    _note(concerns, Concern.NOT_CONVERGED, ~evidence.arrived)
    return np.asarray(concerns)


def _chance_of_misfit(
    problem: Problem, evidence: Evidence, noisy: Mask, absolute_sigma: bool
) -> tuple[Floats, Mask]:
    """Give the chance of the residuals' pattern, and mark the curves that have outliers.

    The chance is 0 if the very size of the residuals shows the model to be wrong.
    """
    diagnosis, rss, x = evidence.diagnosis, evidence.rss, evidence.point.x
    outlying = np.zeros(len(x), dtype=bool)
    if (found := find_outliers(problem, x, diagnosis, noisy)) is not None:
        outlying[found.curves] = True
        # Outliers drag the curve away from their neighbours, which is no fault of the model.
        curves = found.curves[found.isolated]
        diagnosis.residuals[curves] = capped(
            found.residuals[found.isolated], problem.counts[curves]
        )
    chance = chance_of_pattern(problem, x, diagnosis.residuals)
    if not problem.robust:
        wrong = rss > 2 * evidence.total
        if absolute_sigma and diagnosis.chance_of_scatter is None:
            wrong |= beyond_sigma(rss, problem.counts - problem.size)
        chance = np.where(wrong, 0.0, chance)
    return np.where(noisy, chance, 1.0), outlying


def _collapsed(problem: Problem, point: Point, start: Floats) -> Mask:
    """Mark the coefficients of an implicit fit that has met its equation by setting all to zero."""
    end, before = (np.abs(x * point.norms)[:, problem.linear].sum(axis=1) for x in (point.x, start))
    vanished = (end <= 1e-12 * before) & (np.sqrt(point.cost) <= 1e-12 * before)
    return np.asarray(vanished[:, None] & ~problem.nonlinear)
