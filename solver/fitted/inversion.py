"""A standard curve read backwards.

An interval holds every x at which a band includes the response. Unlike one from the slope alone, it
is lopsided near a plateau, and open where the band never leaves the response.
"""

from typing import Any

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, every, spread
from fitq.solver.fitted.curve import FittedCurve

_GRID = 400
_AT_ONCE = 1000
_CUTS = np.linspace(0, 1, 17)
_MOST_ROUNDS = 12
_CLOSE = 1e-9


class Inverse:
    """A curve and its bands on a grid. A response is looked up there, and its x then refined."""

    def __init__(self, curve: FittedCurve) -> None:
        ((self._name, column),) = curve.block.variables.items()
        self._curve, self._standards = curve, (float(column.min()), float(column.max()))
        (low, high), grid = self._standards, _grid(column[0])
        self._grid = grid = grid[_unbroken(grid, curve.value({self._name: grid}), low, high)]
        self._table = self._bands(grid)
        self._inside = self._table[:, (grid >= low) & (grid <= high)]
        self._cells_inside = (grid[1:] >= low) & (grid[:-1] <= high)

    def _bands(self, x: Floats) -> Floats:
        """A binomial response to be read back is a probability, as in an LD50, and has no noise."""
        bands = self._curve.bands({self._name: x})
        return bands[[0, 1, 2, 1, 2]] if self._curve.plan.noise.has_trials else bands

    def of(self, responses: Floats) -> dict[str, Any]:
        """Give each response's x, its interval as a new measurement and as a level of the curve."""
        note = "The curve is not defined over a range of x, so it cannot be read backwards."
        found = np.full((5, len(responses)), np.nan)
        notes: list[str | None] = [note] * len(responses)
        for first in range(0, len(responses) * (self._inside.shape[1] > 1), _AT_ONCE):
            own = slice(first, first + _AT_ONCE)
            found[:, own], notes[own] = self._read(responses[own])
        confidence = {"lower": found[1], "upper": found[2]}
        ends = {"lower": found[3], "upper": found[4]}
        return {"x": found[0], **ends, "confidence": confidence, "notes": notes}

    def _read(self, y: Floats) -> tuple[Floats, list[str | None]]:
        """Find five places for each response: its x, and the two ends of each interval."""
        counts, cell = self._crossings(y)
        table, places, last = self._table, np.arange(len(self._grid)), len(self._grid) - 1
        too_high = table[1::2, None] > y[:, None]
        outside, after = too_high | (table[2::2, None] < y[:, None]), places > cell[:, None]
        # The nearest place on each side at which each band has left the response.
        left = np.where(outside & ~after, places, -1).max(axis=2)
        right = np.where(outside & after, places, last + 1).min(axis=2)
        edges = np.stack([left, right], axis=1)
        high = too_high[[[[0]], [[1]]], np.arange(len(y)), edges.clip(0, last)]
        rows = np.vstack([np.zeros_like(cell), *(np.array([[[2]], [[4]]]) - high)])
        cells = np.vstack([cell, *(edges - [[0], [1]])])
        found, met = self._roots(rows.ravel(), cells.clip(0, last - 1).ravel(), np.tile(y, 5))
        answered = (counts == 1) & met[: len(y)]
        found = np.where(answered & (cells >= 0) & (cells < last), found.reshape(5, -1), np.nan)
        banded = bool(np.isfinite(self._inside[3]).any())
        each = zip(y, counts, found[0], np.isnan(found[3] + found[4]), strict=True)
        return found, [_note(*own, self._standards, self._inside[0], banded) for own in each]

    def _crossings(self, y: Floats) -> tuple[Indices, Indices]:
        """Count the cells in which the curve meets each response, and give the first."""
        values = self._table[0]
        above = values > y[:, None]
        crossings = (above[:, 1:] != above[:, :-1]) & np.isfinite(y)[:, None]
        # A response equal to an end of the curve, such as a blank, touches it without crossing.
        crossings[:, 0] |= (values[0] == y) & ~crossings.any(axis=1)
        inside = crossings & self._cells_inside
        inside_only = inside.any(axis=1)
        # Far out, rounding lets a curve meet its asymptote, which it never truly reaches.
        for last, before in (values[:2], values[:-3:-1]):
            inside_only |= (y == last) & (last == before)
        crossings = np.where(inside_only[:, None], inside, crossings)
        return crossings.sum(axis=1), crossings.argmax(axis=1)

    def _roots(self, rows: Indices, cells: Indices, y: Floats) -> tuple[Floats, Mask]:
        """Find where these rows of the bands meet y in these cells, and mark those with no leap.

        A cell is cut into pieces, and the root taken from a parabola through three of the cuts.
        Only where the parabola bends much, as at a kink or a leap, is its piece cut again.
        """
        low, width, each = self._grid[cells], np.diff(self._grid)[cells], np.arange(len(y))
        tolerance = _CLOSE * (np.abs(low) + width)
        for _ in range(_MOST_ROUNDS):
            cuts = low[:, None] + width[:, None] * _CUTS
            gaps = self._bands(cuts.ravel()).reshape(5, *cuts.shape)[rows, each] - y[:, None]
            crossed = (gaps[:, 1:] > 0) != (gaps[:, :-1] > 0)
            piece, width = crossed.argmax(axis=1), width * _CUTS[1]
            low, gap, rise = cuts[each, piece], gaps[each, piece], np.diff(gaps)
            bend = np.diff(rise)[each, np.maximum(piece - 1, 0)] / rise[each, piece]
            bend = np.where(crossed[each, piece] & np.isfinite(bend), bend, 0.0)
            if every(bend**2 * width <= tolerance):
                break
        share = np.where(gap == 0, 0.0, -gap / rise[each, piece])
        share += bend.clip(-1, 1) * share * (1 - share) / 2
        slight = np.abs(rise[each, piece]) <= 1e-6 * (np.abs(y) + np.ptp(self._inside[0]))
        return low + width * np.fmin(np.fmax(share, 0), 1), (np.abs(bend) < 0.5) | slight


def _grid(x: Floats) -> Floats:
    """Dense over the standards, and ever sparser beyond. Doses that are never negative stay so."""
    places = np.unique(x)
    places = places[spread(len(places), _GRID)]
    low, high = places[0], places[-1]
    between = np.interp(np.linspace(0, len(places) - 1, 2 * _GRID), np.arange(len(places)), places)
    steps = (high - low or 1.0) * np.geomspace(1e-4, 1e6, _GRID // 2)
    parts = [between, np.linspace(low, high, _GRID), high + steps, low - steps]
    if low >= 0 < high:
        parts += [np.zeros(1), places[places > 0][0] * np.geomspace(1e-12, 1, _GRID // 4)]
    return np.unique(np.concatenate(parts))


def _unbroken(grid: Floats, values: Floats, low: float, high: float) -> Mask:
    """The standards' range, and beyond it for as long as the curve is finite and does not turn."""
    first, last = grid.searchsorted(low), grid.searchsorted(high)
    keep = np.isfinite(values)
    for outwards in (
        np.arange(min(first + 1, last), -1, -1),
        np.arange(max(last - 1, first), len(grid)),
    ):
        steps = np.diff(values[outwards])
        keep[outwards[2:]] &= np.logical_and.accumulate(steps[1:] * np.sign(steps[:1]) >= 0)
    return keep


def _note(
    y: float,
    count: int,
    x: float,
    is_open: bool,
    standards: tuple[float, float],
    curve: Floats,
    banded: bool,
) -> str | None:
    covered = f"Over the standards the curve runs from {curve.min():.4g} to {curve.max():.4g}."
    if not np.isfinite(y):
        return "The response is missing."
    if count > 1:
        return f"The curve reaches this response at {count} places, so there is no single answer."
    if np.isnan(x):
        return f"The response is outside the curve, which never reaches it. {covered}"
    notes = []
    if not standards[0] <= x <= standards[1]:
        notes.append(f"The response is outside the standards, so x is extrapolated. {covered}")
    if not banded:
        notes.append("The fit has no standard errors, so there is no interval.")
    elif is_open:
        notes.append("The interval is open: the response is within noise of an end of the curve.")
    return " ".join(notes) or None
