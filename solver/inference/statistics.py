"""The figures that describe how well a model fits, and the sizes that they are measured against."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Array, Floats, Indices, Mask
from fitq.solver.noise.scaled import Scaled, measured_counts
from fitq.solver.objective.point import Point
from fitq.solver.options import Options
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind


class Goodness(NamedTuple):
    """What the noise model makes of one fit. A figure that is undefined is NaN."""

    chi_square: float = math.nan
    log_likelihood: float = math.nan
    criterion: float = math.nan
    """The term of an information criterion that measures the fit."""
    censored: int = 0
    """The rows that are only limits, and so give no degree of freedom."""

    @classmethod
    def of(
        cls, problem: Problem, options: Options, x: Floats, rss: float, known: bool
    ) -> "Goodness":
        """`known` says that the information criteria are to take the variance as known."""
        noise, fitted = problem.noise, problem.fitted(x[None])
        return cls(
            rss if noise.normal or noise.scaled else float(noise.diagnose(fitted).chi_square[0]),
            noise.log_likelihood(fitted, rss, options.absolute_sigma),
            rss if known and noise.normal else noise.criterion(fitted, rss),
            int((fitted.counts - measured_counts(fitted))[0]) if noise.scaled else 0,
        )


def criteria(criterion: float, count: int, size: int) -> dict[str, float]:
    """Compute AIC, its small-sample correction and BIC, for `count` rows and `size` parameters."""
    spare = count - size - 1
    return {
        "aic": criterion + 2 * size,
        "aicc": criterion + 2 * size + (2 * size * (size + 1) / spare if spare > 0 else math.nan),
        "bic": criterion + size * math.log(max(count, 1)),
    }


def statistics(
    rss: float, total: float, count: int, size: int, goodness: Goodness
) -> dict[str, float]:
    measured = count - goodness.censored
    degrees = measured - size
    return {
        "n": count,
        "dof": max(degrees, 0),
        "rss": rss,
        "rmse": math.sqrt(rss / measured) if measured else math.nan,
        "reduced_chi_square": goodness.chi_square / degrees if degrees > 0 else math.nan,
        "r_squared": 1 - rss / total if total > 0 else math.nan,
        "deviance": rss,
        "log_likelihood": goodness.log_likelihood,
        **criteria(goodness.criterion, measured, size),
    }


_TYPED = 1e-13
"""Data that were rounded to seven digits leave this share of their sum of squares unexplained."""


def total_squares(problem: Problem, x: Floats | None = None) -> Floats:
    """Compute the deviance of a constant for each response, or NaN where there is no response.

    With `x`, the model's values take the place of the response.
    """
    blocks, total = problem.objective.blocks, np.zeros(len(problem.counts))
    if blocks[0].response is None:
        return total + np.nan
    for output in {block.output for block in blocks}:
        own = [block for block in blocks if block.output == output]
        if isinstance(problem.noise, Scaled) and x is None:
            total += problem.noise.deviance_of_constant(own)
            continue
        values = [np.asarray(b.response) if x is None else b.fitted(x, problem.curves) for b in own]
        response, root = values[0], own[0].root_weight
        if len(own) > 1:
            response = np.hstack(values)
            root = None if root is None else np.hstack([np.asarray(b.root_weight) for b in own])
        total += problem.noise.null_deviance(response, root)
    return total


def beyond_sigma(rss: Floats, degrees: Array) -> Mask:
    """Mark the fits whose residuals are at least twice what an absolute sigma allows."""
    return np.asarray((rss > 4 * degrees) & (special.chdtrc(degrees, rss) < 1e-6))


def rounding_variance(problem: Problem, point: Point, total: Floats) -> Floats:
    """Give the variance below which residuals are only rounding, here or in the data."""
    squares = 2e4 * problem.objective.rounding(point)
    if not problem.robust:  # Outliers swell the total, and the loss has a scale of its own.
        squares = squares + 2 * _TYPED * np.where(total > 0, total, 0.0)
    return squares / problem.counts


def is_noisy(problem: Problem, point: Point, total: Floats) -> Mask:
    """Mark the fits of data whose residuals are more than rounding."""
    if problem.kind is ModelKind.SYSTEM:
        return np.zeros(len(point), dtype=bool)
    return 2 * point.cost > rounding_variance(problem, point, total) * problem.counts


def unsolved_equations(problem: Problem, x: Floats) -> Indices:
    """List the equations of a system whose residual is not negligible beside their terms."""
    objective = problem.objective.plain
    columns = objective.dense(x[None], problem.curves)[0]
    sizes = np.abs(x) @ np.abs(columns[:-1])
    for index, block in enumerate(problem.objective.blocks):
        values = {name: x[place] for name, place in block.parameters.items()}
        sizes[index] += sum(np.abs(term.values(values, {})).sum() for term in block.model.summands)
    # Near a root at the origin the terms vanish too, and leave nothing to compare with.
    rooted = objective.residuals(np.zeros((1, len(x))), problem.curves)[0] == 0
    return np.flatnonzero(~(np.abs(columns[-1]) <= 1e-9 * sizes + 1e-18 * rooted))
