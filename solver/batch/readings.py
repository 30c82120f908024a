"""The fitted curves of a whole batch: at its data, at new places, and read backwards."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.batch.chunks import chunks
from fitq.solver.batch.plan import BatchPlan
from fitq.solver.batch.result import SolvedBatch
from fitq.solver.errors import InputError
from fitq.solver.fitted import SolvedFit
from fitq.solver.model import Block
from fitq.solver.model.block import of_curves
from fitq.solver.naming import listed, quoted
from fitq.solver.problem.resolved import ModelKind

_INSIDE = np.linspace(0, 1, 129)
_BEYOND = np.geomspace(1e-2, 1e4, 25)
"""The places at which a curve is looked up to be read backwards, in spans of its data."""
_HALVINGS = 56


class Readings:
    """Arrays have a row for each curve, which is NaN for one that was not fitted."""

    def __init__(self, batch: SolvedBatch) -> None:
        plan, figures = batch.plan, batch.figures
        assert isinstance(plan, BatchPlan)
        if plan.model.kind is not ModelKind.CURVE:
            raise InputError("model", "A residuals model has no curves to read.")
        self._plan = plan
        self._x = np.column_stack([figures["values"][name] for name in plan.layout.names])
        # The table withholds a potency that is undetermined, but its curve has one.
        for curve in np.flatnonzero(np.isnan(self._x).any(axis=1) & np.isfinite(figures["rss"])):
            if isinstance(fit := batch.fit(int(curve)), SolvedFit):
                self._x[curve] = fit.x

    def _curves(self, output: int) -> Iterator["_Curves"]:
        for curves, problem, _ in chunks(self._plan, 0, self._plan.count):
            yield _Curves(curves, problem.objective.blocks[output], self._x[curves])

    @np.errstate(all="ignore")
    def at_data(self, output: int, residuals: bool) -> Floats:
        """Give the fitted values or the residuals, as (curves, replicates, rows)."""
        plan, lengths = self._plan, self._plan.series[0].lengths
        found = np.full((plan.count, len(plan.series), lengths.max()), np.nan)
        for curves, block, x in self._curves(output):
            values, size = block.fitted(x, np.arange(len(x))), int(lengths[curves].max())
            values = np.asarray(block.response) - values if residuals else values
            series = [each.cells(curves) for each in plan.series]
            if (usable := plan.screened(series, size, 0, output, {}).usable) is not None:
                usable = np.broadcast_to(usable, (len(x), usable.shape[1]))
                packed, values = values, np.full(usable.shape, np.nan)
                values[usable] = packed[np.arange(block.size) < usable.sum(axis=1)[:, None]]
            found[curves, :, :size] = values.reshape(len(x), len(series), size)
        return found

    @property
    def variables(self) -> list[str]:
        """The variables that are not a constant of each curve."""
        stack = self._plan.request.stack
        return [n for n in self._plan.model.variables if not (stack and n in stack.constants)]

    @np.errstate(all="ignore")
    def predict(self, places: Mapping[str, Floats], output: int) -> Floats:
        """Evaluate each curve at `places`, which have one row, or a row for each curve."""
        if missing := [quoted(name) for name in self.variables if name not in places]:
            raise InputError("x", f"Give a table with the values of {listed(missing)}.")
        found = np.full((self._plan.count, max(c.shape[1] for c in places.values())), np.nan)
        for each in self._curves(output):
            own = {name: of_curves(c, each.curves) for name, c in places.items()}
            found[each.curves] = each.at(own)
        return found

    @np.errstate(all="ignore")
    def invert(self, y: Floats, output: int) -> Floats:
        """Find where each curve has the responses `y`: at one place of its data, or else beyond."""
        if len(self.variables) > 1:
            raise InputError("y", "A model of several variables has no single x for a response.")
        y = np.broadcast_to(y, (self._plan.count, y.shape[1]))
        found = np.full(y.shape, np.nan)
        for each in self._curves(output):
            found[each.curves] = each.roots(self.variables[0], y[each.curves])
        return found


class _Curves(NamedTuple):
    curves: Indices
    block: Block
    x: Floats

    def at(self, places: Mapping[str, Floats]) -> Floats:
        """A variable that is not among the places is a constant, and keeps its value."""
        size = max(column.shape[1] for column in places.values())
        columns = {name: column[:, :1] for name, column in self.block.variables.items()} | {
            **places
        }
        whole = {name: np.broadcast_to(c, (len(c), size)) for name, c in columns.items()}
        return self.block.placed(whole).fitted(self.x, np.arange(len(self.x)))

    def roots(self, name: str, y: Floats) -> Floats:
        column = self.block.variables[name]
        first, span = column.min(axis=1, keepdims=True), np.ptp(column, axis=1, keepdims=True)
        grid = first + span * np.concatenate([-_BEYOND[::-1], _INSIDE, 1 + _BEYOND])
        grid = np.where(first < 0, grid, np.maximum(grid, 0))  # Doses stay positive.
        values, each = self.at({name: grid}), np.arange(len(y))
        grid, inside = np.broadcast_to(grid, values.shape), slice(len(_BEYOND), -len(_BEYOND))
        low, high = np.full((2, *y.shape), np.nan)
        for number, level in enumerate(y.T):
            gaps = values - level[:, None]
            crossed = ((gaps[:, 1:] > 0) != (gaps[:, :-1] > 0)) & np.isfinite(np.diff(gaps))
            within = crossed[:, inside].any(axis=1)
            crossed[within, : inside.start] = crossed[within, inside.stop :] = False
            cell, single = crossed.argmax(axis=1), crossed.sum(axis=1) == 1
            ends = np.where(single, [grid[each, cell], grid[each, cell + 1]], np.nan)
            low[:, number], high[:, number] = np.where(gaps[each, cell] > 0, ends[::-1], ends)
        found = np.isfinite(low)
        low, high = np.where(found, [low, high], first)
        before = self.at({name: high}) - self.at({name: low})
        for _ in range(_HALVINGS):  # The curve is above the response at `high`.
            middle = (low + high) / 2
            above = self.at({name: middle}) > y
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        # At a jump or a pole, the curve passes the response without having it.
        met = self.at({name: high}) - self.at({name: low}) <= 1e-3 * before
        return np.where(found & met, low, np.nan)
