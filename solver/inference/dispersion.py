"""The sizes that a fit is measured against: the noise, the spread of the data, and rounding."""

import numpy as np
from scipy import special

from solver.arrays import Array, Floats, Indices, Mask
from solver.expression.graph import summands
from solver.expression.program import evaluate
from solver.objective.point import Point
from solver.problem.problem import Problem

_OUTLYING = 3.0
"""Standard deviations. Each loss leaves a row this far out with less than half its weight."""
_NORMAL_MEDIAN = float(special.ndtri(0.75))


def total_squares(problem: Problem) -> Floats:
    """Of the response about its weighted mean, or NaN where there is no response."""
    blocks, count = problem.objective.blocks, len(problem.counts)
    if blocks[0].response is None:
        return np.full(count, np.nan)
    response, root = blocks[0].response, blocks[0].root_weight
    if len(blocks) > 1:
        response = np.hstack([block.response for block in blocks if block.response is not None])
        roots = [block.root_weight for block in blocks if block.root_weight is not None]
        root = np.hstack(roots) if roots else None
    if root is None:
        centred = response - np.add.reduce(response, axis=1, keepdims=True) / response.shape[1]
    else:
        mean = np.vecdot(response * root, root) / np.vecdot(root, root)
        centred = (response - mean[:, None]) * root
    return np.asarray(np.vecdot(centred, centred))


def residual_variance(problem: Problem, rss: Floats, residuals: Floats, absolute: bool) -> Floats:
    """What multiplies (JᵀJ)⁻¹ to give the covariance.

    Under a robust loss that is Huber's K²·Σψ²/(n − p)/mean(ψ')², times the mean square of the
    factor by which the loss has scaled J's rows. K is 1 + (p/n)·var(ψ')/mean(ψ')².
    `residuals` are the plain ones.
    """
    counts, degrees = problem.counts, problem.counts - problem.size
    if problem.objective.loss is None:
        return np.ones(len(rss)) if absolute else np.where(degrees > 0, rss / degrees, np.nan)
    loss, scale = problem.objective.loss
    z, padding = np.square(residuals / scale[:, None]), problem.objective.rows - counts
    slopes = np.square(loss.factors(residuals, scale[:, None])[1]).sum(axis=1) - padding
    if absolute:
        return np.ones(len(rss))
    influence = np.square(residuals * loss.weight(z)).sum(axis=1) / degrees
    bends = loss.curvature(z)
    curvature = (bends.sum(axis=1) - padding) / counts
    scatter = (np.vecdot(bends, bends) - padding) / counts / curvature**2 - 1
    correction = np.square(1 + problem.size / counts * scatter)
    variance = correction * influence / curvature**2 * slopes / counts
    return np.where((degrees > 0) & (curvature > 0), variance, np.nan)


def robust_deviation(problem: Problem, residuals: Floats) -> Floats:
    """From the median size of the residuals, less the p − 1 smallest, which the fit has made so."""
    rows = problem.objective.rows
    sizes = np.sort(np.abs(residuals), axis=1)
    first = np.minimum(rows - problem.counts + problem.size - 1, rows - 1)
    every = np.arange(len(sizes))
    median = (sizes[every, (first + rows - 1) // 2] + sizes[every, (first + rows) // 2]) / 2
    block, least = problem.objective.blocks[0], np.zeros(1)
    if block.response is not None:  # Exact data have a spread of their rounding.
        weighted = (
            block.response if block.root_weight is None else block.response * block.root_weight
        )
        least = 1e-12 * np.quantile(np.abs(weighted), 0.75, axis=1)
    return np.asarray(np.fmax(median / _NORMAL_MEDIAN, np.maximum(least, 1e-150)))


def outlying(problem: Problem, residuals: Floats) -> Mask:
    """The plain residuals that a robust loss treats as outliers."""
    if problem.objective.loss is None:
        return np.zeros(residuals.shape, dtype=bool)
    loss, scale = problem.objective.loss
    return np.abs(residuals) > _OUTLYING * scale[:, None] / loss.tuning


def beyond_sigma(rss: Floats, degrees: Array) -> Mask:
    """Whether residuals are at least twice what sigma, taken as absolute, allows."""
    return np.asarray((rss > 4 * degrees) & (special.chdtrc(degrees, rss) < 1e-6))


def exact(problem: Problem, point: Point, total: Floats) -> Mask:
    """Whether the residuals are too small to be anything but rounding, here or in the data."""
    if problem.objective.loss is not None:
        return point.cost <= problem.objective.noise(point)
    return point.cost <= 1e4 * problem.objective.noise(point) + 1e-13 * np.nan_to_num(total)


def unsolved_equations(problem: Problem, x: Floats) -> Indices:
    """Those of a system whose residual is not negligible beside their own terms."""
    columns = problem.objective.dense(x[None], problem.curves)[0]
    sizes = np.abs(x) @ np.abs(columns[:-1])
    for index, block in enumerate(problem.objective.blocks):
        values = {name: x[place] for name, place in block.parameters.items()}
        sizes[index] += np.abs(evaluate(summands(block.root), values, {})).sum()
    # Near a root at the origin the terms vanish too, and leave nothing to compare with.
    rooted = problem.objective.residuals(np.zeros((1, len(x))), problem.curves)[0] == 0
    return np.flatnonzero(~(np.abs(columns[-1]) <= 1e-9 * sizes + 1e-18 * rooted))
