"""Whether residuals follow a pattern: a Durbin-Watson test, in each order that the data suggest."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import ndimage, special

from fitq.solver.arrays import Array, Floats, Indices, dot, every, filled, some
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.groups import basis_of
from fitq.solver.inference.series import arranged, sorting
from fitq.solver.methods.linear import orthonormal
from fitq.solver.model import Block
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind

# The statistic is rᵀAr/rᵀr, where A averages products of near neighbours. Fitting makes neighbours
# disagree, most of all in short data, so its mean and variance under pure noise are worked out from
# the Jacobian, and a beta distribution is matched to them. Noise that varies along the curve widens
# the distribution, and is allowed for.

_FEWEST_DEGREES = 3
_SLIGHT = 0.02
"""A pattern that accounts for less of the residuals than this is not worth a warning."""
_SETTLED = 1e-9
_MOST_EXACT_ROWS = 5000
_EXACT_AT_ONCE = 100_000
_BINS = 6


def chance_of_pattern(problem: Problem, x: Floats, residuals: Floats) -> Floats:
    """Give each curve's chance that noise would look as patterned, or 1 unless that is small.

    `residuals` are those of the noise model's diagnosis.
    """
    chance = filled(len(x), 1.0)
    rows = problem.objective.rows
    if problem.kind is ModelKind.SYSTEM or rows - problem.size < _FEWEST_DEGREES:
        return chance
    lags = (1.0,) if rows < 30 else (1 / 2, 1 / 3, 1 / 6)
    counts, energy, tests = problem.counts, dot(residuals, residuals), 0
    expected, deviation = _rough_moments(counts, problem.size, lags)
    basis, slight = None, _SLIGHT
    if (objective := problem.objective).arrow is not None:
        covariance = Covariance.at(objective, objective.linearise(x, problem.curves), energy)
        basis = basis_of(problem, x, covariance)[:-1]
    for order in orders(problem, x):
        tests += 1
        if basis is not None:  # The groups' own parameters are many, and must be allowed for.
            columns = arranged(basis, order)
            taken = sum(w * np.vdot(columns[:, k:], columns[:, :-k]) for k, w in enumerate(lags, 1))
            expected = -taken / (counts - problem.size)
            slight = _SLIGHT + expected[0]
        threshold = (expected + 1.9 * deviation) * energy
        ordered = arranged(residuals, order)
        lagged = enumerate(lags, 1)
        agreement = sum(weight * dot(ordered[:, k:], ordered[:, :-k]) for k, weight in lagged)
        if not some(striking := agreement > threshold):
            continue
        agreement = agreement / energy
        striking &= counts - problem.size >= _FEWEST_DEGREES
        suspects = np.flatnonzero(striking & ((agreement > slight) | (counts < 1000)))
        widening, found = _unevenness(ordered[suspects], counts[suspects]), agreement[suspects]
        variance = np.square(deviation[suspects]) * widening
        long = rows > _MOST_EXACT_ROWS or basis is not None
        chances = _tail(found, expected[suspects] * long, variance, lags)
        # Fitting only lowers the statistic, so a glaring pattern needs no look at the Jacobian.
        unsure = np.flatnonzero(~(chances < _SETTLED) & (not long))
        step = max(1, _EXACT_AT_ONCE // (rows * problem.size))
        for part in (unsure[first : first + step] for first in range(0, len(unsure), step)):
            curves = suspects[part]
            own = order if order is None or len(order) == 1 else order[curves]
            mean, variance = _moments(problem, x[curves], curves, own, lags)
            chances[part] = _tail(found[part], mean, variance * widening[part], lags)
        chance[suspects] = np.fmin(chance[suspects], chances)
    return chance if tests == 1 else np.minimum(chance * tests, 1.0)


def size_of_pattern(problem: Problem, x: Floats) -> Floats:
    """Give the part of each curve's sum of squares that neighbouring residuals share."""
    residuals = problem.noise.plain.working_residuals(problem.fitted(x))
    ordered = (arranged(residuals, order) for order in orders(problem, x))
    shared = [np.vecdot(each[:, 1:], each[:, :-1]) for each in ordered]
    return np.asarray(np.max(np.abs(shared), axis=0, initial=0.0))


def orders(problem: Problem, x: Floats) -> Iterator[Indices | None]:
    """Yield the orders in which to test the rows: (1 or curves, rows), or `None` as they stand."""
    blocks = problem.objective.blocks
    if len(names := list(blocks[0].variables)) == 1 and all(b.rises(names[0]) for b in blocks):
        yield None
        return
    keys = [[block.variables[name] for block in blocks] for name in names]
    if len(keys) == 2 and problem.kind is ModelKind.IMPLICIT:
        keys.append([np.arctan2(_standard(a), _standard(b)) for a, b in zip(*keys, strict=True)])
    elif len(keys) > 1 and problem.kind is ModelKind.CURVE:
        keys = [*keys[:8], [block.fitted(x, problem.curves) for block in blocks]]
    padded = some(problem.counts < problem.objective.rows)
    for key in keys:
        if padded:
            key = [_padded_last(block, each) for block, each in zip(blocks, key, strict=True)]
        if all(_ascends(each) for each in key):
            yield None
        else:
            height, spans = max(map(len, key)), problem.objective.spans
            parts = (span.start + sorting(k) for k, span in zip(key, spans, strict=True))
            yield np.hstack([np.broadcast_to(part, (height, part.shape[1])) for part in parts])


def _padded_last(block: Block, key: Floats) -> Floats:
    return key if block.root_weight is None else np.where(block.root_weight == 0, np.inf, key)


def _ascends(key: Floats) -> bool:
    """Say whether a key rises in every row, apart from the infinite padding of short curves."""
    rising = key[:, 1:] > key[:, :-1]
    return every(rising) or every(rising | (key[:, 1:] == np.inf))


def _standard(column: Floats) -> Floats:
    return np.asarray(
        (column - column.mean(axis=1, keepdims=True)) / column.std(axis=1, keepdims=True)
    )


def _rough_moments(counts: Array, size: int, lags: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Give the statistic's mean and standard deviation from the number of rows alone."""
    return np.maximum(-size / (counts - size), -0.8), math.hypot(*lags) / counts**0.5


def _moments(
    problem: Problem, x: Floats, curves: Indices, order: Indices | None, lags: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """Give the statistic's exact mean and variance, from tr(MA) and tr(MAMA) with M = I − JJ⁺."""
    jacobian = arranged(problem.objective.dense(x, curves)[:, :-1, : problem.objective.rows], order)
    basis = orthonormal(jacobian)
    averaged = ndimage.correlate1d(basis, np.array([*lags[::-1], 0, *lags]) / 2, mode="constant")
    projected = basis @ averaged.mT
    counts = problem.counts[curves]
    whole = (counts[:, None] - np.arange(1, len(lags) + 1)) @ np.square(lags) / 2
    first = -projected.trace(0, 1, 2)
    averaged, projected = averaged.reshape(len(x), -1), projected.reshape(len(x), -1)
    second = whole - 2 * np.vecdot(averaged, averaged) + np.vecdot(projected, projected)
    degrees = counts - problem.size
    return first / degrees, 2 * (degrees * second - first**2) / (degrees**2 * (degrees + 2))


def _unevenness(ordered: Floats, counts: Indices) -> Floats:
    """Estimate n·Σσ⁴/(Σσ²)², from second differences too, which a smooth pattern hardly moves."""
    rows = ordered.shape[1]
    if rows < 3 * _BINS:
        return np.ones(len(ordered))
    bins = max(_BINS, min(rows // 10, 40))
    edges = np.arange(bins) * (rows - 2) // bins
    estimates = []
    # Each comes with the unevenness that chance alone gives it, per row of a bin.
    for values, chance in ((ordered[:, 1:-1], 1.2), (np.diff(ordered, 2), 2.8)):
        local = np.add.reduceat(values * values, edges, axis=1)
        share = local / local.sum(axis=1, keepdims=True)
        estimates.append(
            bins * np.vecdot(share, share) * counts / rows / (1 + chance * bins / rows)
        )
    return np.asarray(np.fmax(np.minimum(*estimates), 1.0))


@cache
def _lowest(lags: tuple[float, ...]) -> float:
    angles = np.linspace(0, np.pi, 200)
    return float(np.min(sum(weight * np.cos(lag * angles) for lag, weight in enumerate(lags, 1))))


def _tail(agreement: Floats, mean: Floats, variance: Floats, lags: tuple[float, ...]) -> Floats:
    width = 1 - _lowest(lags)
    centre = (1 - mean) / width
    size = centre * (1 - centre) * width**2 / variance - 1
    return np.asarray(special.betainc(centre * size, (1 - centre) * size, (1 - agreement) / width))
