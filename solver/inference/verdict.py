"""Which warnings a fit has earned, and whether a search might do better."""

from typing import NamedTuple

import numpy as np
from scipy import special

from solver.arrays import Array, Floats, Mask, some
from solver.inference.constraint import least_rises, loosely_held
from solver.inference.covariance import Covariance
from solver.inference.dispersion import beyond_sigma, exact
from solver.inference.doubt import SUSPICIOUS, plain_and_close
from solver.inference.fits import CONCERNS, Concern
from solver.inference.structure import chance_of_pattern
from solver.methods.loop import Descent
from solver.monitor import Watch
from solver.noise import Diagnosis
from solver.objective.point import Point
from solver.problem.binding import Kind
from solver.problem.problem import Problem

_PATTERNED = 0.003
_GLARING = 1e-4
"""The chance that any curve of a batch shows so plain a pattern by luck."""
_WEAK = 12.0
_COUPLED = 0.95
_FEW_DEGREES = 12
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


def judge(
    problem: Problem, descent: Descent, evidence: Evidence, absolute_sigma: bool, watch: Watch
) -> tuple[Array, Array, Array]:
    """Each curve's concerns, those of each of its parameters, and its suspicion."""
    point, diagnosis, rss, total, covariance, errors, arrived, unsolved = evidence
    system, degrees = problem.kind is Kind.SYSTEM, problem.counts - problem.size
    noisy = arrived & ~exact(problem, point, total) & (not system)
    chance = np.where(noisy, _chance_of_misfit(problem, evidence, absolute_sigma), 1.0)
    patterned = chance < _PATTERNED
    scatter = diagnosis.chance_of_scatter if absolute_sigma else None
    overdispersed = noisy & (scatter is not None and scatter < _PATTERNED)

    rises = least_rises(problem, point, covariance, errors, noisy, watch)
    weak = np.minimum.reduce(rises, axis=1)
    loose = descent.drifting.copy()
    if some(weak < np.inf):
        loose |= loosely_held(rises, point.x, errors)
    loose = _with_companions(problem, loose, covariance)
    loose |= (_featureless(problem, evidence) & noisy & ~patterned)[:, None] & problem.nonlinear
    if not (system or absolute_sigma):
        loose |= (degrees == 0)[:, None]
    marks = loose * _BITS[Concern.POORLY_DETERMINED]
    unidentified = covariance.unidentified | _collapsed(problem, point, descent.start)
    marks[unidentified] = _BITS[Concern.NOT_IDENTIFIABLE]
    if not (box := problem.box).open:
        marks |= ((point.x <= box.lower) | (point.x >= box.upper)) * _BITS[Concern.AT_BOUND]
    marks *= arrived[:, None]
    concerns = np.bitwise_or.reduce(marks, axis=1) | ~arrived * _BITS[Concern.NOT_CONVERGED]
    concerns |= overdispersed * _BITS[Concern.OVERDISPERSED]

    amiss = np.full(1, unsolved) if system else (concerns > 0) | (chance < _GLARING / len(rss))
    odd = patterned | (chance < SUSPICIOUS) & ~plain_and_close(problem, rss, total)
    odd |= (2 * rss > total) | (weak < _WEAK)
    # Few residuals cannot show a pattern, however poor the fit.
    odd |= (degrees < _FEW_DEGREES) & ~(rss < 1e-3 * total)
    if absolute_sigma and scatter is None:
        odd |= special.chdtrc(degrees, rss) < _PATTERNED
    concerns |= patterned * _BITS[Concern.STRUCTURED_RESIDUALS]
    if unsolved:
        concerns |= _BITS[Concern.NO_EXACT_SOLUTION]
    return concerns, marks, np.where(amiss, 2, odd & noisy)


def _chance_of_misfit(problem: Problem, evidence: Evidence, absolute_sigma: bool) -> Floats:
    """That of the residuals' pattern, or 0 if their very size shows the model to be wrong."""
    diagnosis, rss = evidence.diagnosis, evidence.rss
    chance = chance_of_pattern(problem, evidence.point.x, diagnosis.residuals)
    if problem.robust:
        return chance
    chance[rss > 2 * evidence.total] = 0.0
    if absolute_sigma and diagnosis.chance_of_scatter is None:
        chance[beyond_sigma(rss, problem.counts - problem.size)] = 0.0
    return chance


def _collapsed(problem: Problem, point: Point, start: Floats) -> Mask:
    """The coefficients of an implicit fit that has met its equation by setting them all to zero."""
    if problem.kind is not Kind.IMPLICIT or not len(problem.linear):
        return np.zeros(point.x.shape, dtype=bool)
    end, before = (np.abs(x * point.norms)[:, problem.linear].sum(axis=1) for x in (point.x, start))
    vanished = (end <= 1e-12 * before) & (np.sqrt(point.cost) <= 1e-12 * before)
    return np.asarray(vanished[:, None] & ~problem.nonlinear)


def _featureless(problem: Problem, evidence: Evidence) -> Mask:
    """Whether the model beats a constant by no more than a search would find in pure noise."""
    if problem.robust:
        return np.zeros(len(evidence.rss), dtype=bool)
    luck = 2 * (np.log(problem.counts) + problem.size)
    return np.asarray(np.abs(evidence.total - evidence.rss) < luck * evidence.covariance.variance)


def _with_companions(problem: Problem, loose: Mask, covariance: Covariance) -> Mask:
    """Adds the parameters that move in step with a loose one, as a plateau does with an IC50."""
    if some(loose):
        curves = np.flatnonzero(loose.any(axis=1))
        factor = covariance.factor[curves]
        unit = factor / np.sqrt(np.vecdot(factor, factor))[:, :, None]
        coupled = (np.abs(unit @ unit.mT) > _COUPLED) & loose[curves, None, :]
        loose[curves] |= coupled.any(axis=2) & ~problem.nonlinear
    return loose
