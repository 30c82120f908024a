"""How well a model accounts for a curve, under the noise that suits its own residuals best.

The noise may be uneven and autoregressive. Models of unlike size are compared each under its own
noise, since the terms that a smaller one lacks would pass for correlation.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fitq.solver.arrays import Floats

_RATIOS = np.geomspace(1, 1e6, 13)
"""The greatest variances that are tried, above the least."""
_MOST_LAGS = 6
_ROWS_A_LAG = 20
_WHITE = 3e-3
"""The share of any noise that no autoregression foresees. A smooth misfit is no noise."""


def least_criterion(columns: Floats, fitted: Floats, floor: float) -> float:
    """Give −2 ln L, with ln n for each parameter of the noise, as in the BIC.

    `columns` are [J r]ᵀ in the order of x. No sum of squares counts as less than `floor`.
    """
    rows, least = len(fitted), len(fitted) * np.log(floor)
    if columns[-1] @ columns[-1] <= floor:
        return float(least)
    height, along = (fitted - fitted.min()) / (np.ptp(fitted) or 1), np.linspace(0, 1, rows)
    shapes = np.array([height, height**2, along**2, (1 - along) ** 2])
    variances = 1 + np.multiply.outer(_RATIOS, shapes).reshape(-1, rows)
    volumes = np.log(variances).sum(axis=1) + np.log(rows)
    uneven = rows * np.log((np.square(columns[-1]) / variances).sum(axis=1)) + volumes
    best, found = np.argmin(uneven), _autoregressive(columns)
    if uneven[best] < rows * np.log(columns[-1] @ columns[-1]):
        found = min(found, _autoregressive(columns / np.sqrt(variances[best])) + volumes[best])
    return float(np.fmax(found, least))


def _autoregressive(columns: Floats) -> float:
    """Give the criterion of what a Gauss-Newton step leaves, under the best autoregression."""
    slopes = columns[:-1].T / np.maximum(np.linalg.norm(columns[:-1], axis=1), 1e-300)
    left = columns[-1] - slopes @ np.linalg.lstsq(slopes, columns[-1], rcond=1e-8)[0]
    rows, variance = len(left), np.mean(left**2)
    criteria = [rows * np.log(rows * variance)]
    for lags in range(1, min(_MOST_LAGS, rows // _ROWS_A_LAG) + 1):
        windows = sliding_window_view(left, lags + 1)
        before, now = windows[:, :-1], windows[:, -1]
        news = now - before @ np.linalg.lstsq(before, now)[0]
        share = max(np.mean(news**2) / variance, _WHITE)
        # The first rows have none before them, and so have the noise's whole variance.
        squares = (rows - lags) * share * variance + share * left[:lags] @ left[:lags]
        criteria.append(rows * np.log(squares) + lags * np.log(rows / share))
    return float(min(criteria))
