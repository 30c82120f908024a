"""Rates and transitions, read from data by trying a coarse grid of shapes.

Grids are laid over the range of the data, so no estimate depends on units or on the origin.
Unlike a straight line through transformed data, a scan is not upset by zeros or noisy tails.
"""

from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, spread

_MOST_POINTS = 128
_SLOW_RATES = np.geomspace(0.05, 50, 19)
_WIDTHS = np.geomspace(1 / 100, 1 / 2, 8)
_CENTERS = 13


class Transition(NamedTuple):
    """A logistic step that was found in the data.

    y follows 1/(1 + exp((center - x)/width)), with a positive factor if it has a baseline.
    """

    center: float
    width: float


def condensed(x: Floats, y: Floats, most: int = _MOST_POINTS) -> tuple[Floats, Floats]:
    """Means of runs of neighbouring points, which keep the signal that thinning would discard."""
    if len(x) <= most:
        return x, y
    edges = spread(len(x) + 1, most + 1)
    x_sums, y_sums = np.add.reduceat([x, y], edges[:-1], axis=1)
    return x_sums / np.diff(edges), y_sums / np.diff(edges)


def regress(columns: Floats, y: Floats) -> Floats:
    """Coefficients of the rows of `columns` that best give y: NaN unless all are finite."""
    if not (np.isfinite(columns).all() and np.isfinite(y).all()):
        return np.full(len(columns), np.nan)
    return np.asarray(np.linalg.lstsq(columns.T, y)[0], dtype=np.float64)


def best_shape(shapes: Floats, y: Floats, *, baseline: bool) -> tuple[int, float]:
    """The row of `shapes` of which a multiple is nearest to y, and that multiple."""
    if baseline:
        shapes = shapes - shapes.mean(axis=1, keepdims=True)
        y = y - y.mean()
    overlaps = shapes @ y
    factors = overlaps / np.einsum("ij,ij->i", shapes, shapes)
    explained = factors * overlaps
    best = int(np.argmax(np.where(np.isfinite(explained), explained, -1.0)))
    return best, float(factors[best])


def decay_rates(x: Floats) -> Floats:
    """Rates from barely a bend over the range to a decay that ends within the first points."""
    span: np.float64 = x[-1] - x[0]
    first_step = x[np.argmax(x > x[0])] - x[0]
    faster = _SLOW_RATES[-1] * 2.0 ** np.arange(1, 30)
    return np.append(_SLOW_RATES, faster[faster * first_step < 3 * span]) / span


def best_rate(x: Floats, y: Floats, *, baseline: bool) -> float:
    """The k, of either sign, at which y is nearest a multiple of exp(k x)."""
    x, y = _finite(*condensed(x, y))
    falling, rising = decay_rates(x), decay_rates(-x[::-1])
    exponents = np.vstack([np.outer(falling, x[0] - x), np.outer(rising, x - x[-1])])
    best, _ = best_shape(np.exp(exponents), y, baseline=baseline)
    return float(np.append(-falling, rising)[best])


def best_transition(
    x: Floats, y: Floats, *, baseline: bool, width: float | None = None
) -> Transition:
    """The nearest logistic curve, of the given `width` if there is one.

    x may begin with -inf, the logarithm of a zero dose.
    """
    x, y = condensed(x, y)
    known, _ = _finite(x, y)
    span = known[-1] - known[0]
    across = known[0] + span * np.linspace(-0.1, 1.1, _CENTERS)
    places = np.append(across, known[spread(len(known), _CENTERS)])
    if width is not None:
        sizes = np.array([width])
    else:
        sizes = span * (_WIDTHS if baseline else np.append(_WIDTHS, -_WIDTHS))
    centers, widths = np.tile(places, len(sizes)), np.repeat(sizes, len(places))
    shapes = 1 / (1 + np.exp((centers[:, None] - x) / widths[:, None]))
    best, factor = best_shape(shapes, y, baseline=baseline)
    return Transition(centers[best], -widths[best] if baseline and factor < 0 else widths[best])


def best_dose(
    x: Floats, y: Floats, *, baseline: bool, slope: float | None = None
) -> tuple[float, float]:
    """The dose at half the response, and the slope, of the nearest Hill curve."""
    width = None if slope is None else 1 / slope
    found = best_transition(np.log(np.maximum(x, 0)), y, baseline=baseline, width=width)
    return np.exp(found.center), np.reciprocal(found.width)


def _finite(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The points with a finite x; with none, NaN, so that nothing is estimated."""
    keep = np.isfinite(x)
    return (x[keep], y[keep]) if keep.any() else (np.full(1, np.nan), np.full(1, np.nan))
