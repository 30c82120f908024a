"""From the end of a descent to errors and a verdict, for every curve at once."""

from typing import NamedTuple

import numpy as np

from solver.arrays import Array, Floats
from solver.history import Trace
from solver.inference.covariance import Covariance
from solver.inference.dispersion import residual_variance, total_squares, unsolved_equations
from solver.inference.fits import Concern, Fits
from solver.inference.quantities import errors_at, values_at
from solver.inference.verdict import Evidence, judge
from solver.methods.loop import Descent
from solver.methods.stopping import Ending, converged
from solver.monitor import Watch
from solver.problem.binding import Kind
from solver.problem.design import Design
from solver.problem.problem import Problem


class Assessment(NamedTuple):
    fits: Fits
    covariance: Covariance
    trace: Trace
    cost: Floats
    suspicion: Array
    """1 where a better minimum may exist, and 2 where the fit is plainly amiss."""


def assess(design: Design, problem: Problem, descent: Descent, watch: Watch) -> Assessment:
    """`descent` has one member for each curve of the problem."""
    objective, curves, absolute = problem.objective, problem.curves, design.options.absolute_sigma
    point = descent.point
    if point.dense is not None:  # Errors come from exact derivatives, whatever led the way.
        point = objective.linearise(point.x, curves)
    x, endings, rss = point.x, descent.endings, 2 * point.cost
    residuals = problem.with_loss(None).objective.residuals(x, curves)
    if objective.loss is not None:
        rss = np.vecdot(residuals, residuals)
    unsolved = problem.kind is Kind.SYSTEM and len(unsolved_equations(problem, x[0])) > 0
    if problem.kind is Kind.SYSTEM and not unsolved:
        endings = np.where(converged(endings), endings, Ending.COST)
    arrived, total = converged(endings), total_squares(problem)
    variance = np.where(arrived, residual_variance(problem, rss, residuals, absolute), np.nan)
    covariance = Covariance.at(objective, point, variance)
    errors = covariance.errors()
    evidence = Evidence(point, residuals, rss, total, covariance, errors, arrived, unsolved)
    concerns, marks, suspicion = judge(problem, descent, evidence, absolute, watch.aside())

    errors[marks & int(Concern.NOT_IDENTIFIABLE) > 0] = np.nan
    values, nothing = values_at(design.layout, x), np.full(len(x), np.nan)
    fits = Fits(
        x=x,
        initial=descent.start.copy(),
        ending=endings.astype(np.int8),
        iterations=descent.iterations.astype(np.int32),
        count=problem.counts.astype(np.int32),
        rss=rss,
        total=total,
        variance=variance,
        loss_scale=nothing.copy() if objective.loss is None else objective.loss[1].copy(),
        abandoned=nothing,
        concerns=concerns,
        marks=marks,
        values=values,
        errors=np.where(
            np.isfinite(values), errors_at(design.layout, x, covariance, errors), np.nan
        ),
        limits=np.empty((len(x), 0, 2)),
    )
    assert descent.trace is not None
    return Assessment(fits, covariance, descent.trace, point.cost, suspicion)
