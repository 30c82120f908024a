"""What a search needs to know of one curve's data, to draw starts that suit them.

A feature of a curve has a place and an extent. The *anchor* row is the place, and the *probe* row
is as far from it as the feature extends. Both are drawn at random, the distance on a log scale.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.spectrum import strongest_frequencies

ANCHOR, PROBE, FIRST, LAST = range(4)
_FREQUENCIES = 8
"""In sparse data the true period is often not the highest peak, but it is among the first few."""
_KEEN = 0.6
"""The share of anchors that go where the data stand out, which a narrow peak needs."""


class DataSummary:
    """One curve's columns, each of one dimension.

    `signal` is what a new term should explain: the response, or else some residuals.
    """

    def __init__(
        self,
        size: int,
        variables: Mapping[str, Floats],
        response: Floats | None,
        signal: Floats | None,
        context: Mapping[str, Floats],
    ) -> None:
        self.size = size
        self.variables = variables
        self.response = response
        self.signal = response if signal is None else signal
        self.context = context
        self._frequencies: dict[str, Floats] = {}

    @cached_property
    def _orders(self) -> Indices:
        orders = [np.argsort(column, kind="stable") for column in self.variables.values()]
        return np.array(orders or [np.arange(self.size)])

    @cached_property
    def _interest(self) -> Floats:
        """The running share, along each order, of the signal's departure from its usual level."""
        departure = np.ones(self._orders.shape)
        if self.signal is not None:
            level = self.signal[self._orders] - np.median(self.signal)
            level[:, 1:-1] = (level[:, :-2] + level[:, 1:-1] + level[:, 2:]) / 3
            departure = np.nan_to_num(np.square(level / np.abs(level).max())) + 1e-9
        running: Floats = np.cumsum(departure, axis=1)
        return running / running[:, -1:]

    def frequencies(self, name: str) -> Floats:
        if name not in self._frequencies:
            x, y = self.variables[name], self.signal
            found = [] if y is None else strongest_frequencies(x, y, _FREQUENCIES)
            if len(found) > 1:  # A product of two waves shows as their sum and their difference.
                found[4:4] = (found[0] + found[1]) / 2, abs(found[0] - found[1]) / 2
            self._frequencies[name] = np.array(found)
        return self._frequencies[name]

    def draw(self, count: int, random: np.random.Generator) -> Indices:
        """Draw rows as (4, count): the anchor, the probe, and both ends of the data."""
        axis = random.integers(len(self._orders), size=count)
        anchor = random.integers(self.size, size=count)
        shares = random.random(count)
        keen = random.random(count) < _KEEN
        for index, running in enumerate(self._interest):
            chosen = keen & (axis == index)
            anchor[chosen] = np.minimum(running.searchsorted(shares[chosen]), self.size - 1)
        reach = np.maximum(self.size ** np.sqrt(random.random(count)) * 0.6, 1).astype(np.intp)
        reach *= np.where(random.random(count) < 0.5, 1, -1)
        probe = anchor + reach
        probe = np.where((probe < 0) | (probe >= self.size), anchor - reach, probe)
        places = np.array([anchor, probe.clip(0, self.size - 1), 0 * anchor, 0 * anchor - 1])
        rows: Indices = self._orders[axis, places]
        for column in list(self.variables.values())[:1]:
            for _ in range(3):  # A replicate of the anchor spans nothing.
                tied = np.flatnonzero(column[rows[ANCHOR]] == column[rows[PROBE]])
                rows[PROBE, tied] = random.integers(self.size, size=len(tied))
        return rows

    def magnitudes(self, count: int, random: np.random.Generator) -> Floats:
        """Draw sizes that a parameter may have: a place, an extent, a rate, a height, or 1."""
        anchor, probe = self.draw(count, random)[[ANCHOR, PROBE]]
        sizes = [random.lognormal(0, 1.0, count)]
        if self.response is not None:
            sizes.append(self.response[anchor])
        for column in self.variables.values():
            extent = np.abs(column[probe] - column[anchor])
            sizes += [column[anchor], extent, 1 / extent]
        chosen = np.array(sizes)[random.integers(len(sizes), size=count), np.arange(count)]
        return np.where(np.isfinite(chosen) & (chosen != 0), chosen, sizes[0])
