"""Choose between a linear and a logarithmic axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats

_LEAST_RATIO = 50
"""Of the largest value to the smallest, below which a linear axis shows them all well enough."""
_EXTREME = 1e100
"""Past this, or its inverse, the margins and ticks of a logarithmic axis could overflow."""
BREAK = (1.5, 2.2)
"""Where an axis that shows zero is broken, in multiples of `zero_at`."""
_QUANTILES = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Axis:
    label: str
    log: bool = False
    zero_at: float | None = None
    """Where a logarithmic axis shows zero, such as a zero dose: left of every other value."""
    includes: tuple[float, ...] = ()
    """Values that stay in view, as 0% and 100% do, so that a flat curve looks flat."""

    def place(self, values: Floats) -> Floats:
        """The values as they are drawn: zero is moved, and NaN marks what cannot be shown."""
        if not self.log:
            return values
        lowest = np.where(values == 0, self.zero_at or np.nan, np.nan)
        return np.where(values > 0, values, lowest)

    def meaning(self, places: Floats) -> Floats:
        """The values that places stand for: zero before the axis's break, and NaN within it."""
        if self.zero_at is None:
            return places
        start, end = (self.zero_at * each for each in BREAK)
        return np.select([places <= start, places < end], [0.0, np.nan], places)

    def position(self, values: Floats) -> Floats:
        """A measure along the axis, in which equal steps look equal."""
        return np.log10(self.place(values)) if self.log else values

    def even_steps(self, low: float, high: float, count: int) -> Floats:
        return (np.geomspace if self.log else np.linspace)(low, high, count, dtype=np.float64)


def time_scale(time_axis: Mapping[str, Any]) -> str:
    """Such as 'days since 2024-01-30', from a result's `time_axis`."""
    unit, origin = str(time_axis["unit"]), time_axis["origin"]
    return f"{unit} since {origin.removesuffix('T00:00:00').replace('T', ' ')}" if origin else unit


def variable_axis(label: str, x: Floats) -> Axis:
    """Logarithmic where the values were chosen so, as in a dilution series."""
    levels = np.unique(x[np.isfinite(x)])
    positive = levels[levels > 0]
    if len(positive) < 4 or levels[0] < 0 or not _is_wide(positive):
        return Axis(label)
    if _unevenness(np.log(positive)) > 0.5 * _unevenness(positive):
        return Axis(label)
    zero_at = 10.0 ** np.floor(np.log10(positive[0]) - 0.6) if levels[0] == 0 else None
    return Axis(label, log=True, zero_at=None if zero_at is None else float(zero_at))


def response_axis(label: str, observed: Floats, fitted: Floats) -> Axis:
    """Logarithmic where the data span decades and are followed closely in all of them.

    A tail that is lost in the noise would fill a logarithmic plot with scatter that means nothing.
    """
    both = np.concatenate([observed, fitted])
    if len(observed) < 4 or not (np.isfinite(both).all() and both.min() > 0):
        return Axis(label)
    logs = np.log(observed)
    close = np.quantile(np.abs(logs - np.log(fitted)), 0.9) < 0.3
    wide = _is_wide(observed, 6 * _LEAST_RATIO)
    return Axis(label, log=bool(wide and close and _unevenness(logs) < 0.5 * _unevenness(observed)))


def _is_wide(positive: Floats, ratio: float = _LEAST_RATIO) -> bool:
    least, greatest = positive.min(), positive.max()
    return bool(1 / _EXTREME < least <= greatest / ratio and greatest < _EXTREME)


def _unevenness(values: Floats) -> float:
    """How far the values are, on average, from filling their range evenly."""
    quantiles = np.quantile(values, _QUANTILES)
    shares = (quantiles - quantiles[0]) / (quantiles[-1] - quantiles[0])
    return float(np.abs(shares - _QUANTILES).mean())
