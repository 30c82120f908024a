"""Small models of the noise, each weighed against plain noise by what the residuals show.

The fit is linearised: `columns` are [Q r] as (curves, parameters + 1, rows), where Q is an
orthonormal basis of the Jacobian. If the noise has the covariance Σ, the least-squares values have
the covariance QᵀΣQ in that basis: the "sandwich" (White, 1980).

Three models take Σ to be diagonal: in the rows themselves (uneven), in their cosine transform
(correlated) or in their increments (cumulative). Each weighs a grid of diagonals by their
restricted likelihood (Patterson and Thompson, 1971), and averages their logarithms. The fourth
(clustered) takes QᵀΣQ from the scatter between experiments (Bell and McCaffrey, 2002).
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, special

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.methods.linear import orthonormal

_FLOORS = np.array([[0, 0, 1, 0.3, 0.1, 0.03, 0.01, 0.5, 0.1, 0.02]]).T
_POWERS = np.array([[2, 1, 2, 2, 2, 2, 2, 1, 1, 1]]).T
_PRIORS = np.log([0.36, 0.16, *[0.06] * 8])
"""An uneven variance is (level + floor)^power, for a level stretched to run from 0 to 1. The first
two keep the level's own zero: they are noise in proportion to the signal, and that of counts."""
_BINS = 12
_MOST_REFITTED = 60
"""With more parameters, the likelihood of uneven noise does without a weighted refit."""
_MULTIPLIED = 128
"""So few rows are transformed faster by a matrix."""
_FEW_LOBES = 12.0
"""A pattern with fewer half-waves than this may be a wrong model."""
_FLOOR_OF_CLUSTERS = 0.7
"""The least variance between experiments, as a share of what the noise within them gives."""
_MOST_TERMS = 32


class Variances(NamedTuple):
    """A diagonal of Σ for each curve, as (curves, rows)."""

    values: Floats
    uncertainty: Floats
    """The standard deviation of the logarithm of each."""
    evidence: Floats
    """The logarithm of the odds that the residuals give to this model against plain noise."""

    def take(self, members: Indices) -> "Variances":
        return Variances(*(each[members] for each in self))

    def sandwich(self, basis: Floats) -> tuple[Floats, Floats]:
        """Give QᵀΣQ, and its one term of uncertainty."""
        weighted = basis * self.values[:, None]
        return weighted @ basis.mT, ((weighted * self.uncertainty[:, None]) @ basis.mT)[:, None]


def uneven(columns: Floats, level: Floats, falling: Mask, kept: Mask | None = None) -> Variances:
    """Weigh variances that rise with a `level`, or that fall with it.

    Rows that are not `kept` get a variance, but have no say.
    """
    count, width, rows = columns.shape
    order, edges, members = level.argsort(axis=1), _bin_edges(rows), np.arange(count)[:, None]
    sizes = edges[1:] - edges[:-1]
    counts = sizes[None]
    if kept is not None:
        columns = columns * kept[:, None]
        counts = np.add.reduceat(kept[members, order], edges[:-1], axis=1, dtype=np.intp)
    degrees = counts.sum(axis=1, keepdims=True) - (width - 1)
    if width > _MOST_REFITTED:
        columns, width, degrees = columns[:, -1:], 1, degrees + width - 1
    ordered = columns.mT[members, order]
    grams = np.empty((count, len(sizes), width, width))
    for place, (first, last) in enumerate(pairwise(edges.tolist())):
        part = ordered[:, first:last]
        np.matmul(part.mT, part, out=grams[:, place])
    levels = np.add.reduceat(level[members, order], edges[:-1], axis=1) / sizes
    logs = np.zeros((count, 1 + len(_FLOORS), len(sizes)))
    logs[:, 1:] = np.log(unit_range(levels)[:, None] + _FLOORS) * _POWERS
    logs[:, 1:3] = np.log(np.fmax(levels / levels[:, -1:], 0.002))[:, None] * _POWERS[:2]
    logs[falling] *= -1
    weighted = np.exp(-logs) @ grams.reshape(count, len(sizes), -1)
    pivots = np.log(_pivots(weighted.reshape(-1, width, width))).reshape(width, count, -1)
    scores = -(np.matvec(logs, counts) + pivots[:-1].sum(axis=0) + degrees * pivots[-1]) / 2
    scores[:, 1:] -= scores[:, :1] - _PRIORS
    # On a large offset, noise seldom follows the small part of the level that varies.
    scores[:, 3:] -= 2 * levels[:, :1] / levels[:, -1:]
    logs += (pivots[-1] - np.log(degrees))[:, :, None]
    weights, evidence = _posterior(scores[:, 1:])
    mean = np.vecmat(weights, logs[:, 1:])
    spread = np.sqrt(np.vecmat(weights, np.square(logs[:, 1:] - mean[:, None])))
    bins = np.empty_like(order)
    bins[members, order] = np.arange(len(sizes)).repeat(sizes)
    return Variances(np.exp(mean)[members, bins], 0.8 * spread[members, bins], evidence)


@lru_cache(maxsize=16)
def _bin_edges(rows: int) -> Indices:
    """Bins of like level bound the cost. They are finest at the ends, where the extremes are."""
    if rows <= _BINS:
        return np.arange(rows + 1)
    shares = special.expit(np.linspace(-1, 1, _BINS * (1 + (rows > 300)) - 1) * np.log(rows / 1.5))
    return np.unique(np.r_[0, np.rint(rows * shares), rows]).astype(np.intp)


def _pivots(grams: Floats) -> Floats:
    """Eliminate all matrices at once. The last of each one's pivots is its least sum of squares."""
    work = np.ascontiguousarray(grams.T)
    pivots = np.empty(work.shape[1:])
    for pivot in pivots:
        np.maximum(work[0, 0], 1e-300, out=pivot)  # A column that the data do not see is zero.
        work = work[1:, 1:] - work[1:, :1] * (work[0, 1:] / pivot)
    return pivots


def _posterior(scores: Floats) -> tuple[Floats, Floats]:
    """Turn the candidates' logarithmic odds into weights, and into the odds of them all."""
    best = scores.max(axis=1, keepdims=True)
    weights = np.exp(scores - best)
    total = weights.sum(axis=1, keepdims=True)
    return weights / total, (best + np.log(total))[:, 0]


def refitted(columns: Floats) -> Floats:
    """Make the basis orthonormal again, and the residuals orthogonal to it."""
    basis, residuals = orthonormal(columns[:, :-1]), columns[:, -1]
    residuals = residuals - np.vecmat(np.matvec(basis, residuals), basis)
    return np.concatenate([basis, residuals[:, None]], axis=1)


def unit_range(level: Floats) -> Floats:
    """Stretch each curve's values to run from 0 to 1."""
    level = level - level.min(axis=1, keepdims=True)
    return np.asarray(level / np.maximum(level.max(axis=1, keepdims=True), 1e-300))


def cosines(columns: Floats, spans: list[slice]) -> Floats:
    """Take the cosine transform of each series, in which stationary noise is nearly diagonal."""
    if (rows := columns.shape[-1]) <= _MULTIPLIED:
        matrix = _cosine_matrix(tuple(span.stop - span.start for span in spans))
        return (columns.reshape(-1, rows) @ matrix).reshape(columns.shape)
    return np.concatenate([fft.dct(columns[..., span], norm="ortho") for span in spans], axis=-1)


@lru_cache(maxsize=16)
def _cosine_matrix(lengths: tuple[int, ...]) -> Floats:
    return np.asarray(linalg.block_diag(*(fft.dct(np.eye(n), norm="ortho") for n in lengths)))


class _Spectra(NamedTuple):
    """The candidates for correlated noise, on bands of frequency."""

    bands: Indices
    """The band of each cosine."""
    order: Indices
    edges: Indices
    logs: Floats
    """The logarithm of the power, as (candidates, bands)."""
    priors: Floats
    smooth: Floats
    """1 for the candidates that have a few long lobes, as a wrong model leaves."""


@lru_cache(maxsize=16)
def _spectra(lengths: tuple[int, ...]) -> _Spectra:
    """Lay out AR(1) spectra, and white noise with a slow drift or a smooth wave on top."""
    longest = max(lengths)
    lobes = np.concatenate([np.arange(length) * longest / length for length in lengths])
    bands = np.unique(np.rint(5 * np.log1p(lobes)), return_inverse=True)[1]
    order, sizes = np.argsort(bands, kind="stable"), np.bincount(bands)
    middles = np.bincount(bands, lobes) / sizes
    detail = min(max(longest / 100, 1.0) ** 0.4, 4.0)
    # AR(1) has the power 1/(c² + 4·sin²(ω/2)), where c = (1 − ρ)/√ρ.
    corners = np.geomspace(min(2 / longest, 0.2), 3.0, round(12 * detail))[:, None]
    first = -np.log(corners**2 + 4 * np.sin(np.pi / 2 * middles / longest) ** 2)
    likely = (corners / (1 + corners) ** 2)[:, 0]
    cutoffs, heights, slopes = (
        each.reshape(-1, 1)
        for each in np.meshgrid(
            np.geomspace(2.0, max(longest / 3, 3.0), round(6 * detail)),
            np.geomspace(3.0, 3000.0, round(5 * detail)),
            [2, 8],
        )
    )
    second = np.log1p(heights / (1 + (middles / cutoffs) ** slopes))
    priors = np.r_[0.7 * likely / likely.sum(), np.full(len(second), 0.3 / len(second))]
    # Noise that may be a random walk leaves the level of the curve unknown.
    walks = corners[:, 0] * longest / np.pi < np.clip(longest / 22, 2.0, _FEW_LOBES / 2)
    smooth = np.r_[walks, cutoffs[:, 0] < _FEW_LOBES]
    logs = np.vstack([first, second])
    return _Spectra(bands, order, np.cumsum(sizes) - sizes, logs, np.log(priors), smooth * 1.0)


def correlated(transformed: Floats, spans: list[slice]) -> tuple[Variances, Floats]:
    """Weigh spectra for the `cosines` of [Q r]. Give the chance of a few long lobes too."""
    spectra = _spectra(tuple(span.stop - span.start for span in spans))
    basis, residuals = transformed[:, :-1], transformed[:, -1]
    # The fit has used up the leverage of each cosine, and leaves the rest to show the noise.
    spare = np.maximum(1 - np.einsum("cpr,cpr->cr", basis, basis), 0.0)
    squares, spare = (
        np.add.reduceat(each[:, spectra.order], spectra.edges, axis=1)
        for each in (np.square(residuals), spare)
    )
    degrees = spare.sum(axis=1, keepdims=True)
    scales = np.log(squares @ np.exp(-spectra.logs.T) / degrees)
    plain = np.log(squares.sum(axis=1, keepdims=True) / degrees)
    weights, evidence = _posterior(
        spectra.priors - (spare @ spectra.logs.T + degrees * (scales - plain)) / 2
    )
    scale = np.vecdot(weights, scales)[:, None]
    scales -= scale
    shape = weights @ spectra.logs
    second = weights @ np.square(spectra.logs) + 2 * (weights * scales) @ spectra.logs
    variance = second - np.square(shape) + np.vecdot(weights, np.square(scales))[:, None]
    values, uncertainty = np.exp(shape + scale), np.sqrt(np.maximum(variance, 0.0))
    # By simulation: long data have more to go by than the grid shows, and short data less.
    uncertainty = np.minimum((0.7 + 12 / len(spectra.bands)) * uncertainty, 1.0)
    found = Variances(values[:, spectra.bands], uncertainty[:, spectra.bands], evidence)
    return found, weights @ spectra.smooth


def increments(columns: Floats, spans: list[slice]) -> Floats:
    """Take each row less the one before it in its series."""
    steps = np.diff(columns, prepend=0.0)
    firsts = [span.start for span in spans]
    steps[..., firsts] = columns[..., firsts]
    return steps


def cumulative(columns: Floats, fitted: Floats, spans: list[slice]) -> tuple[Variances, Floats]:
    """Weigh independent increments, whose variance grows with the fitted increment.

    Also give the basis that they act through: each increment moves all later rows.
    """
    steps, level = increments(columns, spans), np.abs(increments(fitted, spans))
    found = uneven(steps, level, np.zeros(len(steps), bool))
    plain, stepped = (np.log(_pivots(each @ each.mT)) for each in (columns, steps))
    gains = plain - stepped
    gain = (gains[:-1].sum(axis=0) + (columns.shape[2] - len(gains) + 1) * gains[-1]) / 2
    later = [columns[:, :-1, span][..., ::-1].cumsum(axis=2)[..., ::-1] for span in spans]
    return found._replace(evidence=found.evidence + gain), np.concatenate(later, axis=2)


class Clusters:
    """The pull of each experiment on the parameters, which is Qᵀr over its rows."""

    def __init__(self, columns: Floats, members: list[Indices]) -> None:
        basis, residuals = columns[:, :-1], columns[:, -1]
        self.pulls = np.empty((*basis.shape[:2], len(members)))
        cubed = np.zeros_like(basis)
        for number, rows in enumerate(members):
            own = basis[:, :, rows]
            self.pulls[:, :, number] = np.matvec(own, residuals[:, rows])
            short = len(rows) < own.shape[1]
            cubed[:, :, rows] = own @ (own.mT @ own) if short else (own @ own.mT) @ own
        # With H the information of an experiment, this is ΣH²: what fitting takes from the pulls.
        self._absorbed = cubed @ basis.mT
        second = np.trace(self._absorbed, axis1=1, axis2=2)
        mean = _squares(basis) - second
        unit = (second - 2 * _squares(cubed) + _squares(self._absorbed)) / mean
        self._between = _squares(self.pulls) / unit
        self._within = np.vecdot(residuals, residuals) - self._between
        self._degrees = mean / unit
        self._spare = sum(map(len, members)) - basis.shape[1] - self._degrees

    def chance(self) -> Floats:
        """Test whether the experiments pull harder than the scatter within them allows."""
        ratio = self._between / self._degrees / (np.maximum(self._within, 0.0) / self._spare)
        return np.asarray(np.fmin(special.fdtrc(self._degrees, self._spare, ratio), 1.0))

    def variances(self, basis: Floats, middle: Floats, repeats: float) -> Floats:
        """Give each row's variance in a new experiment, where an estimate has so many `repeats`."""
        within = (np.maximum(self._within, 0.0) / self._spare)[:, None]
        between = np.einsum("cpr,cpr->cr", middle @ basis - within[:, None] * basis, basis)
        return np.asarray(within + repeats * np.maximum(between, 0.0))

    def sandwich(self, groups: Indices) -> tuple[Floats, Floats]:
        """Give QᵀΣQ, and a term of uncertainty for the experiments of each of the `groups`."""
        size = self.pulls.shape[1]
        left, axes = np.linalg.eigh(np.nan_to_num(np.eye(size) - self._absorbed))
        pulls = (axes * np.where(left > 1e-6, left, np.inf)[:, None] ** -0.5) @ axes.mT @ self.pulls
        between, axes = np.linalg.eigh(np.nan_to_num(pulls @ pulls.mT))
        # A few experiments may agree by luck, but never better than their own noise lets them.
        least = _FLOOR_OF_CLUSTERS * np.maximum(self._within, 0.0) / self._spare
        middle = (axes * np.maximum(between, least[:, None])[:, None]) @ axes.mT
        counts = np.bincount(groups)[groups]
        # An interval allows for the degrees of freedom of all rows anyway, so those are taken off.
        shares = 2 / np.maximum(counts - 1, 1) - 2 / (self._spare + self._degrees)[:, None, None]
        pulls = pulls * np.maximum(shares, 0.0) ** 0.25
        terms = groups % _MOST_TERMS
        parts = [pulls[:, :, terms == term] for term in np.unique(terms)]
        return middle, np.stack([part @ part.mT for part in parts], axis=1)


def _squares(matrices: Floats) -> Floats:
    return np.asarray(np.einsum("cij,cij->c", matrices, matrices))
