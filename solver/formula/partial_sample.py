"""Candidates whose parameters are being given values, one after another."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.graph import NUMBER, VARIABLE, Node, walk
from fitq.solver.expression.operations import KERNELS
from fitq.solver.model.summary import ANCHOR, PROBE, DataSummary

_CONVENTIONAL = 0.6
"""The share of candidates that take models to be written for positive parameters, as most are."""


class PartialSample:
    """The values so far of `count` candidates, within `bounds`, and each one's anchor rows."""

    def __init__(
        self,
        summary: DataSummary,
        bounds: Mapping[str, tuple[float, float]],
        known: Mapping[str, Any],
        count: int,
        random: np.random.Generator,
    ) -> None:
        self._summary, self._bounds, self._count, self._random = summary, bounds, count, random
        self._values = dict(known)
        self._cache: dict[Node, Any] = {}
        self._rows = summary.draw(count, random)
        self._conventional = self._chance(_CONVENTIONAL)

    def _new_anchors(self) -> None:
        """Each term of a sum gets a place of its own."""
        self._rows = self._summary.draw(self._count, self._random)
        self._cache = {}

    def _scatter(self, width: float) -> Floats:
        return self._random.lognormal(0.0, width, self._count)

    def _chance(self, share: float) -> Any:
        return self._random.random(self._count) < share

    def _signs(self, positive: float) -> Floats:
        return np.where(self._chance(positive), 1.0, -1.0)

    def _open(self, part: Node) -> bool:
        return not part.parameters <= self._values.keys()

    def _value(self, part: Node) -> Floats:
        """Evaluate a part at each candidate's four anchor rows."""
        cache = self._cache
        for each in () if part in cache else walk([part]):
            if each in cache:
                continue
            if each.args:
                cache[each] = KERNELS[each.op](*(cache[arg] for arg in each.args))
            elif each.op == VARIABLE:
                cache[each] = self._summary.variables[each.value][self._rows]
            else:
                cache[each] = np.float64(
                    each.value if each.op == NUMBER else self._values.get(each.value, 1.0)
                )
        return np.broadcast_to(cache[part], self._rows.shape)

    def _set(self, name: str, value: Floats) -> None:
        value = np.where(np.isfinite(value) & (value != 0), value, self._scatter(2.0))
        lower, upper = self._bounds[name]
        if lower > -np.inf or upper < np.inf:
            value = np.where((value < lower) | (value > upper), -value, value)
            inside = lower + np.abs(value) if upper == np.inf else upper - np.abs(value)
            stray = (value < lower) | (value > upper)
            if np.isfinite(upper - lower):
                share = self._random.random(self._count)
                geometric = self._chance(0.5 if lower > 0 else 0.0)
                inside = np.where(
                    geometric,
                    lower * (upper / (lower or 1)) ** share,
                    lower + (upper - lower) * share,
                )
                stray |= self._chance(0.15)
            value = np.where(stray, inside, value)
        self._values[name] = value
        self._cache = {each: v for each, v in self._cache.items() if name not in each.parameters}

    def _direction(self) -> Floats:
        """The sign of the step from anchor to probe, so that widths come out positive."""
        for column in self._summary.variables.values():
            return np.where(column[self._rows[PROBE]] < column[self._rows[ANCHOR]], -1.0, 1.0)
        return np.ones(self._count)
