"""A few rows that lie far out, and that move the estimates or inflate their errors.

Outliers drag the fit towards themselves and hide one another, so the worst rows are first trimmed
from the linearised fit, whether they are outliers or not. Those that the rest can account for are
then put back. Each row is judged by its residual from a fit without it (Cook and Weisberg, 1982).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, Mask, dot, every, some
from fitq.solver.inference.noise_models import uneven
from fitq.solver.inference.patterns import orders
from fitq.solver.inference.sandwich import fitted_values
from fitq.solver.methods.linear import identity, invert, orthonormal
from fitq.solver.noise import Diagnosis
from fitq.solver.noise.normal import capped
from fitq.solver.objective.groups import SAMPLED
from fitq.solver.problem.groups import by_groups, part_of
from fitq.solver.problem.problem import Problem

_CHANCE = 1e-3
"""The chance that normal noise puts any row of a curve so far out."""
_NOTED, _MATERIAL = 1.5, 2.25
"""Outliers are reported, and lower the verdict, if they multiply the variance by so much."""
_SHIFT = 2.0
"""They do both if they move some estimate by so many of its standard errors."""
_KEPT_BY_CAP = (0.62, 0.75)
"""Capped normal residuals keep 0.82 of their sum of squares. Below this range, which is from short
data to long, a closer look is taken."""
_FEW = 0.15
"""If a larger share of the rows is far out, the model is at fault and not the rows."""
_FEWEST_DEGREES = 5
_TRIMMINGS = 6
_FAR = 6.0
"""Standard deviations. Real noise has heavier tails than normal, and nearer rows are part of it."""
_ALONE = 4.0
_WINDOW = 9
"""An outlier is `_ALONE` times as far out as all but one of the other rows in a window around it.
A row in a noisy stretch, such as the top of a peak, is not."""
_CELLS_AT_ONCE = 1_000_000


class Outliers(NamedTuple):
    """The curves that have outliers, and for each of those a row of the other arrays."""

    curves: Indices
    rows: Mask
    residuals: Floats
    """The residuals of a fit without the outliers, and 0 at them."""
    material: Mask
    """Whether they change an estimate or its error by enough to lower the verdict."""
    isolated: Mask
    """Whether no two are neighbours. A run of them may be a feature that the model lacks."""


def find_outliers(
    problem: Problem, x: Floats, diagnosis: Diagnosis, wanted: Mask
) -> Outliers | None:
    """Examine the `wanted` curves. One product of their residuals clears nearly all."""
    if problem.robust:
        return None
    # Empty bins have no residuals, and must not make every count look like an outlier.
    least = 0.0 if diagnosis.chance_of_scatter is None else 1.0
    if problem.objective.arrow is not None:
        return _in_groups(problem, x, diagnosis, least) if wanted[0] else None
    residuals, counts = diagnosis.residuals, problem.counts
    if not problem.noise.quadratic:
        residuals = capped(residuals.copy(), counts)
    energy = dot(residuals, residuals)
    if not some(heavy := energy < _KEPT_BY_CAP[1] * diagnosis.chi_square):
        return None
    share = np.maximum(0.82 - 1.4 / np.sqrt(counts), _KEPT_BY_CAP[0] + 1 / counts)
    heavy &= energy < share * diagnosis.chi_square
    suspects = np.flatnonzero(heavy & wanted & (counts - problem.size >= _FEWEST_DEGREES))
    if not len(suspects):
        return None
    cells = len(suspects) * problem.objective.rows * problem.size
    parts = np.array_split(suspects, min(1 + cells // _CELLS_AT_ONCE, len(suspects)))
    found = [_examined(problem.select(part), x[part], part, least) for part in parts]
    joined = Outliers(*map(np.concatenate, zip(*found, strict=True)))
    return joined if len(joined.curves) else None


def _in_groups(problem: Problem, x: Floats, diagnosis: Diagnosis, least: float) -> Outliers | None:
    """Examine those of many groups in which a row stands out most, beside its group and the rest.

    An outlier that is lost among all rows may still spoil its own group's parameters.
    """
    sizes = np.abs(problem.objective.residuals(x, problem.curves)[0, : problem.objective.rows])
    sums, counts = by_groups(problem, np.array([sizes, np.ones_like(sizes)]))
    peaks, usual = by_groups(problem, sizes, np.maximum), np.median(sums / counts)
    scores = peaks / np.maximum(sums / counts, usual)
    if not len(suspects := np.flatnonzero(peaks > _FAR * usual)):
        return None
    part, places = part_of(problem, chosen := suspects[np.argsort(scores[suspects])[-SAMPLED:]])
    if part.counts[0] - part.size < _FEWEST_DEGREES:
        return None
    found = _examined(part, x[:, places], part.curves, max(least, np.pi / 2 * usual**2))
    if not len(found.curves):
        return None
    inside = np.isin(np.arange(problem.groups), chosen).repeat(counts.astype(np.intp))
    rows, residuals = np.zeros((1, len(sizes)), dtype=bool), diagnosis.residuals.copy()
    rows[:, inside], residuals[:, inside] = found.rows, found.residuals
    return found._replace(rows=rows, residuals=residuals)


def outlying_rows(problem: Problem, x: Floats, rows: Indices) -> Indices:
    """Give those `rows` of a single curve that are outliers."""
    found = find_outliers(problem, x, problem.diagnose(x), np.ones(1, dtype=bool))
    return rows[:0] if found is None else np.unique(rows[found.rows[0]])


def _examined(problem: Problem, x: Floats, curves: Indices, least: float) -> Outliers:
    """Find the outliers of some curves, whose other rows have at `least` this variance."""
    objective, counts = problem.objective.plain, problem.counts
    columns = objective.dense(x, problem.curves)
    quadratic, degrees = objective.noise.quadratic, counts - problem.size
    residuals = columns[:, -1] if quadratic else objective.residuals(x, problem.curves)
    if objective.noise.scaled:
        residuals = problem.diagnose(x).residuals
    basis = orthonormal(columns[:, :-1])
    out = _trimmed(basis, residuals, np.minimum(np.ceil(_FEW * counts), degrees // 3))
    for _ in range(_TRIMMINGS):
        left, scores = _refitted(basis, residuals, out)
        clean, spare = np.where(out, 0.0, left), degrees - out.sum(axis=1)
        variance = np.maximum(np.vecdot(clean, clean) / spare, least)
        reach = np.maximum(-special.stdtrit(spare, _CHANCE / 2 / counts), _FAR)
        before, out = out, out & (scores > (reach**2 * variance)[:, None])
        if not some(out):
            return Outliers(curves[:0], out[:0], clean[:0], *np.zeros((2, 0), dtype=bool))
        if every(before == out):
            break
    order = next(orders(problem, x), None)
    order = np.broadcast_to(np.arange(out.shape[1]) if order is None else order, out.shape)
    ordered = np.take_along_axis(out, order, axis=1)
    isolated = ~np.any(ordered[:, 1:] & ordered[:, :-1], axis=1)
    owners, places = np.nonzero(ordered)
    width = min(_WINDOW, out.shape[1])
    firsts = (places - width // 2).clip(0, out.shape[1] - width)
    around = scores[owners[:, None], order[owners[:, None], firsts[:, None] + np.arange(width)]]
    rows = order[owners, places]
    out[owners, rows] = scores[owners, rows] > _ALONE**2 * np.sort(around, axis=1)[:, -3]
    if len(left_over := np.flatnonzero(out.any(axis=1))) and not objective.noise.counted:
        level = np.abs(fitted_values(problem, x, residuals[:, : objective.rows]))[left_over]
        kept = clean[left_over] != 0
        evened = _evened_scores(basis[left_over], residuals[left_over], level, kept)
        out[left_over] &= evened > reach[left_over, None] ** 2
    inflation = np.vecdot(residuals, residuals) / degrees / variance
    shifted = np.square(np.matvec(basis, left - residuals)).sum(axis=1) > _SHIFT**2 * variance
    chosen, material = out.any(axis=1) & (shifted | (inflation > _NOTED)), inflation > _MATERIAL
    found = curves, out, clean, material | shifted, isolated
    return Outliers(*(each[chosen] for each in found))


def _evened_scores(basis: Floats, residuals: Floats, level: Floats, kept: Mask) -> Floats:
    """Standardise the squared residuals again, if the noise of the `kept` rows grows with `level`.

    Otherwise the scores are infinite.
    """
    rows = level.shape[1]
    columns = np.concatenate([basis, residuals[:, None]], axis=1)[:, :, :rows]
    noise = uneven(columns, level, np.zeros(len(level), dtype=bool), kept[:, :rows])
    columns /= (np.sqrt(noise.values) * np.exp(noise.uncertainty))[:, None]
    scores = np.full(residuals.shape, np.inf)
    scores[:, :rows] = _refitted(orthonormal(columns[:, :-1]), columns[:, -1], ~kept[:, :rows])[1]
    # A few rows cannot show much without their noisiest, so they get the benefit of the doubt.
    return np.where(noise.evidence[:, None] > min(rows / 4.5 - 3.4, 4.0), scores, np.inf)


def _trimmed(basis: Floats, residuals: Floats, counts: Floats) -> Mask:
    """Mark so many of each curve's worst rows, a few at a time, since each one moves the fit."""
    out, steps = np.zeros(residuals.shape, dtype=bool), min(_TRIMMINGS, int(counts.max()))
    for step in range(1, steps + 1):
        scores = np.where(out, np.inf, _refitted(basis, residuals, out)[1])
        last = np.ceil(counts * step / steps).astype(np.intp)
        out = scores >= np.sort(scores, axis=1)[np.arange(len(last)), -last, None]
    return out


def _refitted(basis: Floats, residuals: Floats, out: Mask) -> tuple[Floats, Floats]:
    """Fit without the rows that are `out`. Give all residuals, and their standardised squares."""
    kept = basis * np.where(out, 0.0, 1.0)[:, None]
    inverse = invert(kept @ basis.mT + 1e-12 * identity(basis.shape[1]))
    influence = np.ascontiguousarray(inverse) @ basis
    left = residuals - np.vecmat(np.matvec(kept, residuals), influence)
    leverage = np.einsum("cpr,cpr->cr", influence, basis)
    return left, np.square(left) / np.where(out, 1 + leverage, np.maximum(1 - leverage, 1e-6))
