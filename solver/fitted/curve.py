"""The fitted curve of one group and response: its bands at any place, and its inverse."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, spread
from fitq.solver.inference.covariance import Covariance
from fitq.solver.model import Block, Model
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.problem.design import Design
from fitq.solver.problem.screening import scheme_root_weight

_ONLY = np.zeros(1, dtype=np.intp)

Variables = Mapping[str, Floats]


def evaluate_at(
    block: Block, x: Floats, variables: Variables, monitor: Monitor, model: Model | None = None
) -> Floats:
    """Compute the block's model, or a part of it, at new values of its variables."""
    placed = block.placed({name: column[None] for name, column in variables.items()}, model)
    values = np.empty(placed.size)
    with Watch(monitor, math.inf).active() as watch:
        for tile in placed.predictions(x[None], _ONLY) if placed.size else ():
            values[tile.rows] = tile.values[0, 0]
            watch.expired()  # There is no deadline, but this raises once the monitor cancels.
    return values


@dataclass(frozen=True)
class FittedCurve:
    design: Design
    block: Block
    x: Floats
    covariance: Covariance
    reach: float
    """The half-width of an interval, in standard errors."""
    variance: float
    """The variance of a measurement of this response that has unit weight."""
    monitor: Monitor
    other_part: Block | None = None
    """The other half of a complex response, which a weighting by the modulus needs."""

    def value(self, variables: Variables) -> Floats:
        return evaluate_at(self.block, self.x, variables, self.monitor)

    def error(self, variables: Variables) -> Floats:
        """Compute the standard error of the curve, by the delta method."""
        placed = self.block.placed({name: column[None] for name, column in variables.items()})
        objective, errors = Objective([placed], len(self.x)), np.empty(placed.size)
        with Watch(self.monitor, math.inf).active() as watch:
            for _, rows, columns in objective.pieces(self.x[None], _ONLY) if placed.size else ():
                errors[rows] = self.covariance.propagated(columns[:, :-1].mT)[0]
                watch.expired()
        return errors

    def confidence_band(self, y: Floats, error: Floats) -> tuple[Floats, Floats]:
        return self.design.noise.limits(y, self.reach * error, of_mean=True)

    def prediction_band(
        self, variables: Variables, y: Floats, error: Floats, root_weight: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Give the band of a new measurement, whose weight is like the data's unless given."""
        sigma = self._usual_sigma(variables, y) if root_weight is None else 1 / root_weight
        noise = sigma * self.design.noise.deviation(y) * np.sqrt(self.variance)
        return self.design.noise.limits(y, self.reach * np.hypot(error, noise), of_mean=False)

    def band_of_reading(self, variables: Variables) -> tuple[Floats, Floats]:
        """Give the band by which a response is read back to an x.

        A binomial response to be read back is a probability, as in an LD50, and has no noise.
        """
        y, error = self.value(variables), self.error(variables)
        if self.design.noise.has_trials:
            return self.confidence_band(y, error)
        return self.prediction_band(variables, y, error)

    def _usual_sigma(self, variables: Variables, y: Floats) -> Floats:
        """Follow the fit's weighting scheme, or else the weights of the nearest rows."""
        scheme, known = self.design.options.weighting, self.block.root_weight
        name = str(self.design.binding.x_column)
        if "y" in scheme and self.other_part is not None:
            y = np.hypot(y, evaluate_at(self.other_part, self.x, variables, self.monitor))
        if scheme != "none":
            return 1 / scheme_root_weight(scheme, y if "y" in scheme else variables[name])
        if known is None:
            return np.ones_like(y)
        if len(variables) > 1:
            return np.full_like(y, np.median(1 / known))
        places, rows = np.unique(self.block.variables[name][0], return_inverse=True)
        means = np.bincount(rows, 1 / known[0]) / np.bincount(rows)
        return np.asarray(np.interp(variables[name], places, means))


# The interval holds every x at which the prediction band includes the response. Unlike one from the
# slope alone, it is lopsided near a plateau, and open where the band never leaves the response.

_GRID = 400
_HALVINGS = 70
_AT_ONCE = 1000


def invert(curve: FittedCurve, responses: Floats) -> dict[str, Any]:
    ((name, column),) = curve.block.variables.items()
    low, high = float(column.min()), float(column.max())
    grid = _grid(column[0])
    grid = grid[_unbroken(grid, curve.value({name: grid}), low, high)]
    if np.count_nonzero((grid >= low) & (grid <= high)) < 2:
        unknown = dict.fromkeys(("x", "lower", "upper"), np.full(len(responses), np.nan))
        note = "The curve is not defined over a range of x, so it cannot be read backwards."
        return {**unknown, "notes": [note] * len(responses)}
    parts = [
        _read(curve, name, grid, (low, high), responses[first : first + _AT_ONCE])
        for first in range(0, max(len(responses), 1), _AT_ONCE)
    ]
    found: dict[str, Any] = {
        key: np.concatenate([p[key] for p in parts]) for key in ("x", "lower", "upper")
    }
    return found | {"notes": [note for part in parts for note in part["notes"]]}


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


def _read(
    curve: FittedCurve, name: str, grid: Floats, standards: tuple[float, float], y: Floats
) -> dict[str, Any]:
    values = curve.value({name: grid})
    above = values > y[:, None]
    crossings = (above[:, 1:] != above[:, :-1]) & np.isfinite(y)[:, None]
    # A response equal to an end of the curve, such as a blank, touches it without crossing.
    crossings[:, 0] |= (values[0] == y) & ~crossings.any(axis=1)
    within = crossings & (grid[1:] >= standards[0]) & (grid[:-1] <= standards[1])
    # Far out, rounding lets a curve meet its asymptote, which it never truly reaches.
    asymptotes = [last for last, before in (values[:2], values[:-3:-1]) if last == before]
    inside_only = within.any(axis=1) | np.isin(y, asymptotes)
    crossings = np.where(inside_only[:, None], within, crossings)
    counts, cell = crossings.sum(axis=1), crossings.argmax(axis=1)
    x = _bisect(lambda at: curve.value({name: at}) - y, grid[cell], grid[cell + 1])
    met = np.abs(curve.value({name: x}) - y) <= 1e-6 * (
        np.abs(y) + np.ptp(curve.value({name: np.array(standards)}))
    )
    x = np.where((counts == 1) & met, x, np.nan)

    def excess(at: Floats, wanted: Floats) -> Floats:
        lower, upper = curve.band_of_reading({name: at})
        return np.asarray(np.maximum(lower - wanted, wanted - upper))

    outside = excess(grid, y[:, None]) > 0
    ends = []
    for side, beyond in ((-1, grid < x[:, None]), (1, grid > x[:, None])):
        leaves = (outside & beyond)[:, ::side]
        edge: Indices = np.arange(len(grid))[::side][leaves.argmax(axis=1)]
        end = _bisect(lambda at: excess(at, y), x, grid[edge])
        ends.append(np.where(leaves.any(axis=1), end, np.nan))
    inside = values[(grid >= standards[0]) & (grid <= standards[1])]
    banded = bool(np.isfinite(excess(np.array(standards), np.zeros(2))).any())
    notes = [
        _note(*each, standards, inside, banded)
        for each in zip(y, counts, x, np.isnan(ends[0] + ends[1]), strict=True)
    ]
    return {"x": x, "lower": ends[0], "upper": ends[1], "notes": notes}


def _bisect(function: Callable[[Floats], Floats], near: Floats, far: Floats) -> Floats:
    sign = np.sign(function(near))
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        same = (np.sign(function(middle)) == sign) & (sign != 0)
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    return near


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
