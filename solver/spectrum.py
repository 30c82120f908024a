"""The frequencies at which data oscillate, however unevenly they were sampled.

The data are spread on a grid, and its Fourier transform shows where the peaks are (Press and
Rybicki, 1989). Even sampling shows nothing above its Nyquist frequency. Uneven sampling has no such
limit: sixty nights over three years can fix a period of a day.
"""

import numpy as np
from scipy import fft

from fitq.solver.arrays import Floats

_PADDING = 8
"""Frequencies tried across the width of a peak, so that a start from one lies in its basin."""
_CELLS = 4
"""Cells of the grid in the shortest period that is sought in uneven data."""
_CYCLES_A_ROW = 200
_MOST_CYCLES = 16_000
"""Over the whole record, unless it has more rows than this. That is a period of five hours in a
survey of nine years, and takes a few milliseconds."""
_MOST_CELLS = 1 << 22
_MOST_REGRESSED_ROWS = 1000
"""With more rows, the height of a peak is as good a measure as a regression."""
_REGRESSED_PEAKS = 24


def is_even(gaps: Floats) -> bool:
    """Whether rows with these gaps lie on an even grid, of which some places may be missing."""
    multiples = gaps / np.median(gaps)
    return bool(np.abs(multiples - multiples.round()).max() < 0.05)


def strongest_frequencies(x: Floats, y: Floats, count: int) -> list[float]:
    """Angular frequencies at the highest peaks of the periodogram, the likeliest first."""
    gaps = np.diff(np.unique(x))
    if len(gaps) < 2 or not np.isfinite(y).all() or np.ptp(y) == 0:
        return []
    span = np.ptp(x)
    places, typical = (x - x.min()) / span, span / np.median(gaps)
    y = y / np.abs(y).max()
    centred = places - places.mean()
    level = y - y.mean() - centred * (centred @ y) / (centred @ centred)
    if is_even(gaps):
        cycles, heights = _peaks(places, level, typical, typical / 2)
        merit = heights
    else:
        most = max(min(_CYCLES_A_ROW * len(gaps), _MOST_CYCLES), typical)
        cycles, heights = _peaks(places, level, _CELLS * most, most)
        merit = _merit(cycles, 2 * heights**2 / (len(x) * (level @ level)), len(x))
        if len(x) <= _MOST_REGRESSED_ROWS:
            cycles = cycles[np.argsort(-merit)[:_REGRESSED_PEAKS]]
            merit = _merit(cycles, _explained(places, level, cycles), len(x))
    best = np.argsort(-merit, kind="stable")[:count]
    return [float(2 * np.pi * each / span) for each in cycles[best]]


def _peaks(places: Floats, level: Floats, cells: float, most: float) -> tuple[Floats, Floats]:
    """Find the peaks up to `most` cycles over `places`, which run from 0 to 1, with heights."""
    cells = min(cells, _MOST_CELLS / 2)
    grid = np.bincount((places * cells).round().astype(np.intp), level)
    size = fft.next_fast_len(min(_PADDING * len(grid), _MOST_CELLS), real=True)
    power = np.abs(fft.rfft(grid.astype(np.float32), size)[: int(size * most / cells) + 1])
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    return peaks * cells / size, power[peaks].astype(np.float64)


def _explained(places: Floats, level: Floats, cycles: Floats) -> Floats:
    """The share of the signal that a wave of each frequency explains, with a constant."""
    waves = np.exp(2j * np.pi * np.outer(cycles, places))
    waves -= waves.mean(axis=1, keepdims=True)
    overlap, energy = waves @ level, np.vecdot(waves, waves).real
    skew = np.square(waves).sum(axis=1)
    fitted = energy * np.abs(overlap) ** 2 - (skew.conj() * overlap**2).real
    return np.asarray(np.nan_to_num(2 * fitted / (energy**2 - np.abs(skew) ** 2) / (level @ level)))


def _merit(cycles: Floats, explained: Floats, rows: int) -> Floats:
    """The logarithm of a peak's probability, given that every octave is as likely as any other.

    Each octave has twice the peaks of the one below, so a quick wave needs stronger evidence.
    """
    evidence = -(rows - 4) / 2 * np.log1p(-explained.clip(0, 1 - 1e-9))
    return np.asarray(evidence - np.log(np.maximum(2 * cycles / rows, 1)))
