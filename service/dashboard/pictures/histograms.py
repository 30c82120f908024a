"""How each quantity is spread over the curves of a batch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.reports.sheets import quantities
from fitq.solver.arrays import Floats, Mask

_MOST = 24
_WIDE = 50
"""Values that span more than this ratio, as potencies do, are counted by their logarithms."""
_FENCE = 3
"""How far past the middle 90% of the values the axis reaches, in multiples of their range."""


@dataclass(frozen=True)
class Histogram:
    name: str
    median: float
    log: bool
    edges: list[float]
    """If `log`, these are powers of ten."""
    good: list[int]
    doubtful: list[int]
    outside: int
    """Values so far out that an axis which reached them would squeeze the rest into one bar."""


def histograms_of(table: Mapping[str, Any]) -> list[Histogram]:
    """Failed curves are left out, since their values are only where a fit stopped."""
    verdicts = np.asarray(table["verdict"])
    found = []
    for name, (values, *_) in quantities(table).items():
        usable = np.isfinite(values) & (verdicts != "failed")
        if usable.any() and np.ptp(values[usable]) > 0:
            found.append(_histogram(name, values[usable], verdicts[usable] == "good"))
    return found[:_MOST]


def _histogram(name: str, values: Floats, good: Mask) -> Histogram:
    median = float(np.median(values))
    typical = values[good] if good.mean() > 0.5 else values
    low, high = np.quantile(typical, (0.05, 0.95), method="nearest")
    if log := bool(values.min() > 0 and high / _WIDE > low):
        values, low, high = np.log10(values), np.log10(low), np.log10(high)
    reach = _FENCE * (high - low) or np.inf
    inside = values[(values >= low - reach) & (values <= high + reach)]
    bars = int(np.clip(2 * np.sqrt(len(inside)), 5, 40))
    # Values that differ only by rounding still need bars that have a width.
    margin = 1e-9 * np.abs(inside).max()
    edges = np.linspace(inside.min() - margin, inside.max() + margin, bars + 1)
    return Histogram(
        name=name,
        median=median,
        log=log,
        edges=edges.tolist(),
        good=np.histogram(values[good], edges)[0].tolist(),
        doubtful=np.histogram(values[~good], edges)[0].tolist(),
        outside=len(values) - len(inside),
    )
