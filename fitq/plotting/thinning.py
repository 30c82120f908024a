"""Choose the points of a large data set that are worth drawing."""

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, Mask

_FINEST = 256
"""The rows of the finest grid. It has `_ASPECT` times as many columns."""
_ASPECT = 2
_COARSER = 0.8
_STRIPS = 0.02
"""For each point of the budget."""
_ALONG_THE_CURVE = 0.25
_FAR_OUT = 0.015
"""The share of the budget for outliers, and so the most by which they can swell the tails."""
_CHANCE = 0.01
"""How often normal noise alone gives a point that counts as far out."""
_MEDIAN_TO_SIGMA = 1.4826


def fair_sample(x: Floats, fitted: Floats, residual: Floats, most: int) -> tuple[Indices, Mask]:
    """The positions of at most `most` points in order of x, and which of them are outliers.

    Points are chosen without regard to their residuals, so that as large a share lies outside a
    band as in the whole data: some along the fitted curve, to fill its narrow peaks, and the rest
    at random. A few outliers are added, since a picture without them would flatter the fit.
    """
    if len(x) <= most:
        return np.argsort(x, kind="stable"), np.zeros(len(x), dtype=bool)
    shuffled = np.random.default_rng(0).permutation(len(x))
    across = _shares(x)
    kept, extreme = np.zeros((2, len(x)), dtype=bool)
    kept[[x.argmin(), x.argmax()]] = True
    kept[_outline(across, _shares(fitted), shuffled, int(_ALONG_THE_CURVE * most))] = True
    size = np.nan_to_num(np.abs(residual))
    reach = -special.ndtri(_CHANCE / 2 / len(x)) * _MEDIAN_TO_SIGMA * np.median(size)
    far = np.flatnonzero(size > reach)
    furthest_first = far[np.argsort(-size[far], kind="stable")]
    extreme[_outline(across, _shares(residual), furthest_first, int(_FAR_OUT * most) + 1)] = True
    kept |= extreme
    kept[shuffled[~kept[shuffled]][: max(0, most - int(kept.sum()))]] = True
    chosen = np.flatnonzero(kept)
    chosen = chosen[np.argsort(x[chosen], kind="stable")]
    return chosen, extreme[chosen]


def thin(x: Floats, *heights: Floats, most: int) -> Indices:
    """The positions of at most `most` points that keep the data's outline, in order of x.

    For each array of `heights`, one point stands for every occupied cell of a grid, which keeps
    outliers and the outline of the data, and the extremes of a few strips keep the tops of peaks.
    The rest is a random sample, which shows where the bulk lies. (Extremes of many strips alone
    would draw two false bands at the edges of the noise.)
    """
    order = np.argsort(x, kind="stable")
    if len(order) <= most:
        return order
    across = _shares(x[order])
    shuffled = np.random.default_rng(0).permutation(len(order))
    edges = np.linspace(0, 1, max(1, int(_STRIPS * most / len(heights))), endpoint=False)
    starts = np.unique(np.searchsorted(across, edges).clip(max=len(order) - 1))
    kept = np.zeros(len(order), dtype=bool)
    kept[[0, -1]] = True
    for height in heights:
        up = _shares(height[order])
        kept[_outline(across, up, shuffled, most // (2 * len(heights)))] = True
        for extreme in (np.maximum, np.minimum):
            kept[_extremes(up, starts, extreme)] = True
    kept[shuffled[: max(0, most - int(kept.sum()))]] = True
    return order[kept]


@np.errstate(all="ignore")
def _shares(values: Floats) -> Floats:
    """From 0 at the least to 1 at the greatest. What is not finite counts as least."""
    halves = np.where(np.isfinite(values), values / 2, np.nan)  # Their range cannot overflow.
    low, high = np.fmin.reduce(halves), np.fmax.reduce(halves)
    shares: Floats = np.nan_to_num((halves - low) / (high - low))
    return shares


def _outline(across: Floats, up: Floats, points: Indices, most: int) -> Indices:
    """A point from each occupied cell of the finest grid that has at most `most` of them."""
    rows = _FINEST
    while len(points) > most and rows:
        columns = _ASPECT * rows
        cells = (across[points] * (columns - 0.5)).astype(np.intp) * rows
        cells += (up[points] * (rows - 0.5)).astype(np.intp)
        chosen = np.full(rows * columns, len(points))
        np.minimum.at(chosen, cells, np.arange(len(points)))
        points = points[np.sort(chosen[chosen < len(points)])]
        rows = int(rows * _COARSER)
    return points


def _extremes(values: Floats, starts: Indices, extreme: np.ufunc) -> Indices:
    """The first position at which each strip reaches its extreme."""
    lengths = np.diff(starts, append=len(values))
    reached = np.flatnonzero(values == np.repeat(extreme.reduceat(values, starts), lengths))
    strip = np.searchsorted(starts, reached, side="right")
    return reached[np.unique(strip, return_index=True)[1]]
