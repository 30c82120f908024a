"""From the end of a descent to errors and a verdict, for every curve at once."""

from typing import NamedTuple

import numpy as np
from scipy import special

from solver.arrays import Array, Floats, Mask
from solver.history import Trace
from solver.inference.constraint import LOOSE, least_rises
from solver.inference.covariance import Covariance
from solver.inference.dispersion import (
    beyond_sigma,
    exact,
    residual_variance,
    total_squares,
    unsolved_equations,
)
from solver.inference.doubt import SUSPICIOUS
from solver.inference.fits import Concern, Fits
from solver.inference.quantities import errors_at, values_at
from solver.inference.structure import chance_of_pattern
from solver.methods.loop import Descent
from solver.methods.stopping import Ending, converged
from solver.monitor import Watch
from solver.objective.point import Point
from solver.problem.design import Design
from solver.problem.problem import Problem
from solver.problem.statement import Kind

_PATTERNED = 0.003
_GLARING = 1e-4
"""The chance that any curve of a batch shows so plain a pattern by luck."""
_WEAK = 12.0
_COUPLED = 0.95


class Assessment(NamedTuple):
    fits: Fits
    covariance: Covariance
    trace: Trace
    cost: Floats
    suspicion: Array
    """1 where a better minimum may exist, and 2 where the fit is plainly amiss."""


def assess(design: Design, problem: Problem, descent: Descent, watch: Watch) -> Assessment:
    """`descent` has one member for each curve of the problem."""
    objective, curves, options = problem.objective, problem.curves, design.options
    point = descent.point
    if point.dense is not None:
        point = objective.linearise(point.x, curves)
    x, endings = point.x, descent.endings
    residuals = plain = objective.residuals(x, curves)
    rss = 2 * point.cost
    if objective.loss is not None:
        plain = objective.with_loss(None).residuals(x, curves)
        rss = np.vecdot(plain, plain)
    unsolved = problem.kind is Kind.SYSTEM and len(unsolved_equations(problem, x[0])) > 0
    if problem.kind is Kind.SYSTEM and not unsolved:
        endings = np.where(converged(endings), endings, Ending.COST)
    arrived = converged(endings)
    total = total_squares(problem)
    variance = residual_variance(problem, rss, plain, options.absolute_sigma)
    covariance = Covariance.at(objective, point, np.where(arrived, variance, np.nan))
    errors = covariance.errors()

    noisy = arrived & ~exact(problem, point, total) & (problem.kind is not Kind.SYSTEM)
    chance = np.where(noisy, chance_of_pattern(problem, x, residuals), 1.0)
    if objective.loss is None:
        chance[noisy & (rss > 2 * total)] = 0.0
        if options.absolute_sigma:
            chance[noisy & beyond_sigma(rss, problem.counts - problem.size)] = 0.0
    patterned = chance < _PATTERNED
    rises = least_rises(problem, point, covariance, errors, noisy, watch.aside())
    loose = _with_companions(problem, (rises < LOOSE) | descent.drifting, covariance)
    loose |= (_featureless(problem, point, total, variance) & noisy & ~patterned)[
        :, None
    ] & problem.nonlinear
    if problem.kind is not Kind.SYSTEM and not options.absolute_sigma:
        loose |= (problem.counts == problem.size)[:, None]
    unidentified = covariance.unidentified | _collapsed(problem, point, descent.start)
    errors[unidentified] = np.nan
    marks = (
        unidentified * np.uint8(Concern.NOT_IDENTIFIABLE)
        | (loose & ~unidentified) * np.uint8(Concern.POORLY_DETERMINED)
        | _on_bounds(problem, x) * np.uint8(Concern.AT_BOUND)
    ) * arrived[:, None]
    concerns = np.bitwise_or.reduce(marks, axis=1) | ~arrived * np.uint8(Concern.NOT_CONVERGED)
    amiss = (concerns > 0) | (chance < _GLARING / len(x)) | unsolved
    concerns |= patterned * np.uint8(Concern.STRUCTURED_RESIDUALS)
    concerns |= np.uint8(Concern.NO_EXACT_SOLUTION * unsolved)

    odd = (chance < SUSPICIOUS) | (rises < _WEAK).any(axis=1) | (2 * rss > total)
    # Few residuals cannot show a pattern, however poor the fit.
    odd |= (problem.counts < problem.size + 12) & ~(rss < 1e-3 * total)
    if options.absolute_sigma:
        odd |= special.chdtrc(problem.counts - problem.size, rss) < _PATTERNED
    if problem.kind is Kind.SYSTEM and not unsolved:
        amiss[:] = False
    nothing, values = np.full(len(x), np.nan), values_at(design.layout, x)
    fits = Fits(
        x,
        descent.start.copy(),
        endings.astype(np.int8),
        descent.iterations.astype(np.int32),
        problem.counts.astype(np.int32),
        rss,
        total,
        covariance.variance,
        nothing if objective.loss is None else objective.loss[1].copy(),
        nothing.copy(),
        concerns,
        marks,
        values,
        np.where(np.isfinite(values), errors_at(design.layout, x, covariance, errors), np.nan),
        np.empty((len(x), 0, 2)),
    )
    assert descent.trace is not None
    return Assessment(fits, covariance, descent.trace, point.cost, np.where(amiss, 2, odd & noisy))


def _collapsed(problem: Problem, point: Point, start: Floats) -> Mask:
    """The coefficients of an implicit fit that has met its equation by setting them all to zero."""
    if problem.kind is not Kind.IMPLICIT or not len(problem.linear):
        return np.zeros(point.x.shape, dtype=bool)
    end, before = (np.abs(x * point.norms)[:, problem.linear].sum(axis=1) for x in (point.x, start))
    vanished = (end <= 1e-12 * before) & (np.sqrt(point.cost) <= 1e-12 * before)
    return np.asarray(vanished[:, None] & ~problem.nonlinear)


def _featureless(problem: Problem, point: Point, total: Floats, variance: Floats) -> Mask:
    """Whether the model beats a constant by no more than a search would find in pure noise."""
    if problem.objective.loss is not None or len(problem.linear) == problem.size:
        return np.zeros(len(total), dtype=bool)
    luck = 2 * np.log(problem.counts) + 2 * problem.size
    return np.asarray(np.abs(total - 2 * point.cost) < luck * variance)


def _with_companions(problem: Problem, loose: Mask, covariance: Covariance) -> Mask:
    """Adds the parameters that move in step with a loose one, as a plateau does with an IC50."""
    if len(curves := np.flatnonzero(loose.any(axis=1))):
        factor = covariance.factor[curves]
        unit = factor / np.sqrt(np.vecdot(factor, factor))[:, :, None]
        coupled = (np.abs(unit @ unit.mT) > _COUPLED) & loose[curves, None, :]
        loose[curves] |= coupled.any(axis=2) & ~problem.nonlinear
    return loose


def _on_bounds(problem: Problem, x: Floats) -> Mask:
    box = problem.box
    if box.open:
        return np.zeros(x.shape, dtype=bool)
    return np.asarray((x <= box.lower) | (x >= box.upper))
