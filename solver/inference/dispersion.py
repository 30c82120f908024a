"""The sizes that a fit is measured against: the noise, the spread of the data, and rounding."""

import numpy as np
from scipy import special

from fitq.solver.arrays import Array, Floats, Indices, Mask
from fitq.solver.objective.point import Point
from fitq.solver.problem.problem import Problem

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
        values = [np.asarray(b.response) if x is None else b.fitted(x, problem.curves) for b in own]
        response, root = values[0], own[0].root_weight
        if len(own) > 1:
            response = np.hstack(values)
            root = None if root is None else np.hstack([np.asarray(b.root_weight) for b in own])
        total += problem.noise.null_deviance(response, root)
    return total


def beyond_sigma(rss: Floats, degrees: Array) -> Mask:
    """Whether residuals are at least twice what sigma, taken as absolute, allows."""
    return np.asarray((rss > 4 * degrees) & (special.chdtrc(degrees, rss) < 1e-6))


def rounding_variance(problem: Problem, point: Point, total: Floats) -> Floats:
    """Give the variance below which residuals are only rounding, here or in the data."""
    squares = 2e4 * problem.objective.rounding(point)
    if not problem.robust:  # Outliers swell the total, and the loss has a scale of its own.
        squares = squares + 2 * _TYPED * np.where(total > 0, total, 0.0)
    return squares / problem.counts


def unsolved_equations(problem: Problem, x: Floats) -> Indices:
    """Those of a system whose residual is not negligible beside their own terms."""
    objective = problem.objective.plain
    columns = objective.dense(x[None], problem.curves)[0]
    sizes = np.abs(x) @ np.abs(columns[:-1])
    for index, block in enumerate(problem.objective.blocks):
        values = {name: x[place] for name, place in block.parameters.items()}
        sizes[index] += sum(np.abs(term.values(values, {})).sum() for term in block.model.summands)
    # Near a root at the origin the terms vanish too, and leave nothing to compare with.
    rooted = objective.residuals(np.zeros((1, len(x))), problem.curves)[0] == 0
    return np.flatnonzero(~(np.abs(columns[-1]) <= 1e-9 * sizes + 1e-18 * rooted))
