"""A few rows that lie far out, and that inflate every standard error.

Outliers drag the fit towards themselves and hide one another, so the worst rows are first trimmed
from the linearised fit, whether they are outliers or not. Those that the rest can account for are
then put back. Each row is judged by its residual from a fit without it (Cook and Weisberg, 1982).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from solver.arrays import Floats, Indices, Mask
from solver.inference.structure import orders
from solver.noise import Diagnosis
from solver.noise.normal import capped
from solver.problem.problem import Problem

_CHANCE = 1e-3
"""The chance that normal noise puts any row of a curve so far out."""
_INFLATION = 1.5
"""Outliers matter if they multiply the variance by this much."""
_KEPT_BY_CAP = 0.62
"""Capped normal residuals keep 0.82 of their sum of squares, and under this if so inflated."""
_FEW = 0.15
"""If a larger share of the rows is far out, the model is at fault and not the rows."""
_FEWEST_DEGREES = 5
_TRIMMINGS = 6
_ALONE = 3.0
"""An outlier is this many times as far out as its neighbours, unlike a row in a noisy stretch."""
_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])
_CELLS_AT_ONCE = 1_000_000


class Outliers(NamedTuple):
    """The curves that have outliers, and for each of those a row of the other arrays."""

    curves: Indices
    rows: Mask
    residuals: Floats
    """The residuals of a fit without the outliers, and 0 at them."""
    isolated: Mask
    """Whether no two are neighbours. A run of them may be a feature that the model lacks."""


def find_outliers(
    problem: Problem, x: Floats, diagnosis: Diagnosis, wanted: Mask
) -> Outliers | None:
    """Examine the `wanted` curves. One product of their residuals clears nearly all."""
    if problem.robust:
        return None
    residuals, counts = diagnosis.residuals, problem.counts
    if not problem.noise.quadratic:
        residuals = capped(residuals.copy(), counts)
    heavy = np.vecdot(residuals, residuals) < (_KEPT_BY_CAP + 1 / counts) * diagnosis.chi_square
    suspects = np.flatnonzero(heavy & wanted & (counts - problem.size >= _FEWEST_DEGREES))
    if not len(suspects):
        return None
    cells = len(suspects) * problem.objective.rows * problem.size
    parts = np.array_split(suspects, min(1 + cells // _CELLS_AT_ONCE, len(suspects)))
    found = [_examined(problem.select(part), x[part], part) for part in parts]
    joined = Outliers(*map(np.concatenate, zip(*found, strict=True)))
    return joined if len(joined.curves) else None


def outlying_rows(problem: Problem, x: Floats, rows: Indices) -> Indices:
    """Give those `rows` of a single curve that are outliers."""
    return np.unique(rows[_examined(problem, x, problem.curves).rows.any(axis=0)])


def _examined(problem: Problem, x: Floats, curves: Indices) -> Outliers:
    objective, counts = problem.objective.plain, problem.counts
    columns = objective.dense(x, problem.curves)
    residuals = (
        columns[:, -1] if objective.noise.quadratic else objective.residuals(x, problem.curves)
    )
    jacobian = columns[:, :-1] / np.abs(columns[:, :-1]).max(axis=2, keepdims=True)
    basis = np.linalg.qr(np.nan_to_num(jacobian).mT)[0]
    degrees = counts - problem.size
    most = np.minimum(np.ceil(_FEW * counts), degrees // 3)

    out = np.zeros(residuals.shape, dtype=bool)
    trimmings = min(_TRIMMINGS, int(most.max()))
    for step in range(1, trimmings + 1):
        scores = np.where(out, np.inf, _refitted(basis, residuals, out)[1])
        ranks = np.argsort(np.argsort(-scores, axis=1), axis=1)
        out = ranks < np.ceil(most * step / trimmings)[:, None]
    for _ in range(_TRIMMINGS):
        left, scores = _refitted(basis, residuals, out)
        clean, spare = np.where(out, 0.0, left), degrees - out.sum(axis=1)
        variance = np.vecdot(clean, clean) / spare
        limit = np.square(special.stdtrit(spare, _CHANCE / 2 / counts)) * variance
        before, out = out, out & (scores > limit[:, None])
        if np.array_equal(before, out):
            break

    order = next(orders(problem, x), None)
    order = np.broadcast_to(np.arange(out.shape[1]) if order is None else order, out.shape)
    owners, places = np.nonzero(np.take_along_axis(out, order, axis=1))
    rows = order[owners, places]
    around = order[owners[:, None], (places[:, None] + _NEIGHBOURS).clip(0, out.shape[1] - 1)]
    beside, others = out[owners[:, None], around], around != rows[:, None]
    local = np.square(clean[owners[:, None], around]).sum(axis=1) / (~beside).sum(axis=1)
    isolated = np.ones(len(x), dtype=bool)
    isolated[owners[(beside & others)[:, np.abs(_NEIGHBOURS) == 1].any(axis=1)]] = False
    out[owners, rows] = np.square(left[owners, rows]) > _ALONE**2 * local
    inflated = np.vecdot(residuals, residuals) / degrees > _INFLATION * variance
    chosen = inflated & out.any(axis=1)
    return Outliers(curves[chosen], out[chosen], clean[chosen], isolated[chosen])


def _refitted(basis: Floats, residuals: Floats, out: Mask) -> tuple[Floats, Floats]:
    """Fit without the rows that are `out`. Give all residuals, and their standardised squares."""
    kept = basis * ~out[:, :, None]
    inverse = np.linalg.inv(kept.mT @ kept + 1e-12 * np.eye(basis.shape[2]))
    left = residuals - np.matvec(basis, np.matvec(inverse, np.vecmat(residuals, kept)))
    leverage = np.vecdot(basis @ inverse, basis)
    return left, np.square(left) / np.where(out, 1 + leverage, np.maximum(1 - leverage, 1e-6))
