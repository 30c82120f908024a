"""The frequencies at which data oscillate, however unevenly they were sampled."""

import numpy as np

from solver.arrays import Floats

_PADDING = 8
_UNEVEN_CELLS = 8
"""Cells of the grid for each typical gap, so that moving a point to one barely shifts its phase."""
_MOST_CELLS = 1 << 22


def strongest_frequencies(x: Floats, y: Floats, count: int) -> list[float]:
    """Angular frequencies at the highest peaks of the periodogram, the highest first."""
    gaps = np.diff(np.unique(x))
    if len(gaps) < 2 or not np.isfinite(y).all() or np.ptp(y) == 0:
        return []
    elapsed = x - x.min()
    span, gap = elapsed.max(), float(np.median(gaps))
    multiples = gaps / gap
    even = np.abs(multiples - multiples.round()).max() < 0.05
    cell = max(gap if even else gap / _UNEVEN_CELLS, 2 * span / _MOST_CELLS)
    centred = elapsed / span - np.mean(elapsed / span)
    y = y / np.abs(y).max()
    level = y - y.mean() - centred * (centred @ y) / (centred @ centred)
    grid = np.bincount((elapsed / cell).round().astype(np.intp), level)
    size = min(1 << int(_PADDING * len(grid)).bit_length(), _MOST_CELLS)
    # Uneven sampling has no aliases, and shows waves shorter than two gaps.
    reach = size // 2 if even else int(size * min(cell / gap, 0.5))
    power = np.abs(np.fft.rfft(grid, size)[: reach + 1])
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    best = peaks[np.argsort(-power[peaks], kind="stable")[:count]]
    return [float(2 * np.pi * index / (size * cell)) for index in best]
