"""`convolve` and `interp`, which read a column on all its rows, with exact derivatives.

Each call is cut out of the graph around it and stands there as one more parameter, whose own
derivatives are carried on by the chain rule.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import EPSILON, Floats
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.functions import ON_TABLES
from fitq.solver.expression.graph import VARIABLE, ZERO, Node, leaves, parameter, rebuild, walk
from fitq.solver.expression.operations import CORNERS
from fitq.solver.expression.program import evaluate
from fitq.solver.formula.programs import simplified
from fitq.solver.model import Columns

_FARTHEST = 8
"""A convolution is NaN more than so many times the range of the data beyond their ends."""
_SMOOTH_DEGREE = 7
"""The degree of the polynomial that follows a smooth convolution from one row to the next."""


class Jet(NamedTuple):
    """Values, and those of their derivatives that are not zero."""

    value: Any
    slopes: dict[str, Any]


def outer_nodes(root: Node) -> list[Node]:
    """List the nodes of a graph without those inside calls of `convolve` and `interp`."""
    order, outer = walk([root]), {root}
    for each in reversed(order):
        if each in outer and each.op not in ON_TABLES:
            outer.update(each.args)
    return [each for each in order if each in outer]


def row_variables(root: Node) -> list[str]:
    """List the columns that are read in the row at hand, apart from the x of a convolution."""
    found = []
    for each in outer_nodes(root):
        if each.op == VARIABLE:
            found.append(each.value)
        elif each.op == "interp":
            found += row_variables(each.args[1])
    return list(dict.fromkeys(found))


def whole_columns(root: Node) -> list[str]:
    """List the columns that are read on all rows."""
    calls = (each for each in walk([root]) if each.op in ON_TABLES)
    return leaves([each.args[each.op == "convolve"] for each in calls], VARIABLE)


class Table:
    """Columns in the order of x, with each x once. They are (1 or members, rows)."""

    def __init__(self, axis: str, context: Columns) -> None:
        x = context[axis][0]
        rows: Any = slice(None)
        if not (x[1:] > x[:-1]).all():
            distinct, rows = np.unique(x, return_index=True)
            rows = rows[np.isfinite(distinct)]
        self.axis, self.x = axis, x[rows]
        self.columns = {name: column[:, rows] for name, column in context.items()}
        self.columns[axis] = self.x[None]

    @cached_property
    def spacing(self) -> float:
        return float(self.x[-1] - self.x[0]) / max(len(self.x) - 1, 1)

    def positions(self, x: Floats) -> Floats:
        """Count rows from the first. A row's own x is a whole number, however it was rounded."""
        inside = np.clip(x, self.x[0], self.x[-1])
        rows = np.interp(inside, self.x, np.arange(len(self.x)))
        return np.asarray(rows + (x - inside) / self.spacing)

    def interpolated(self, name: str, at: Jet) -> Jet:
        column, x = self._bridged(self.columns[name]), self.x
        places = np.atleast_2d(at.value)
        # Interpolating the rows' numbers is several times as quick as a search for each place.
        rows = np.interp(places, x, np.arange(len(x)))
        left = np.fmin(rows, max(len(x) - 2, 0)).astype(np.intp)
        cells = left + len(x) * np.arange(len(column))[:, None]
        rises = np.diff(column, append=column[:, -1:]) / np.diff(x, append=np.inf)
        rise, inside = rises.take(cells), np.clip(places, x[0], x[-1])
        value = column.take(cells) + rise * (inside - x.take(left))
        rise = np.where(inside == places, rise, 0.0)
        return Jet(value, {by: rise * slope for by, slope in at.slopes.items()})

    def _bridged(self, column: Floats) -> Floats:
        known = np.isfinite(column)
        if known.all() or not known.any(axis=1).all():
            return column
        pairs = zip(column, known, strict=True)
        return np.array([np.interp(self.x, self.x[rows], each[rows]) for each, rows in pairs])


class Stage:
    """Evaluates a graph with its derivatives by the parameters `by`."""

    def __init__(self, root: Node, by: Sequence[str]) -> None:
        calls = [each for each in outer_nodes(root) if each.op in ON_TABLES]
        self._calls = {f"#{n}": _Call(each, by) for n, each in enumerate(calls)}
        cut = dict(zip(calls, map(parameter, self._calls), strict=True))
        value = simplified(rebuild(root, cut))
        names = [*by, *self._calls] if by else []
        slopes = dict(zip(names, gradient(value, names, guarded=True), strict=True))
        self._names = [name for name, slope in slopes.items() if slope is not ZERO]
        self._roots = [value, *(slopes[name] for name in self._names)]

    def __call__(self, parameters: Mapping[str, Any], variables: Columns, table: Table) -> Jet:
        calls = {name: call(parameters, variables, table) for name, call in self._calls.items()}
        known = {**parameters, **{name: jet.value for name, jet in calls.items()}}
        value, *partials = evaluate(self._roots, known, variables)
        slopes: dict[str, Any] = {}
        for name, partial in zip(self._names, partials, strict=True):
            for by, inner in calls[name].slopes.items() if name in calls else [(name, 1.0)]:
                slopes[by] = slopes.get(by, 0.0) + partial * inner
        return Jet(value, slopes)


class _Call:
    def __init__(self, call: Node, by: Sequence[str]) -> None:
        self._column = call.args[0].value if call.op == "interp" else None
        self._first, self._second = (Stage(arg, by) for arg in call.args)
        jumps = any(each.op in CORNERS and each.varies for each in walk(call.args[:1]))
        # Between rows, the sum over a function with a jump would be a saw that the data never show.
        degree = 1 if jumps else _SMOOTH_DEGREE
        self._offsets = (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2

    def __call__(self, parameters: Mapping[str, Any], variables: Columns, table: Table) -> Jet:
        if self._column is not None:
            return table.interpolated(self._column, self._second(parameters, variables, table))
        rows = len(table.x)
        positions = table.positions(np.atleast_2d(variables[table.axis]))
        near = np.abs(positions - rows / 2) <= (_FARTHEST + 0.5) * rows
        cells = np.floor(np.where(near, positions, 0.0)).astype(np.intp)
        shares = np.where(near, positions - cells, np.nan)
        first = int(cells.min(initial=0))
        lags = np.arange(first - rows + 1, int(cells.max(initial=0)) + 1)[None]
        kernel = _normalised(self._second(parameters, table.columns, table), rows)
        value: Any = 0.0
        slopes: dict[str, Any] = {}
        for offset in self._offsets if shares.any() else self._offsets[:1]:
            others = self._offsets[self._offsets != offset]
            weight = np.prod((shares[..., None] - others) / (offset - others), axis=-1)
            signal = self._first(parameters, {table.axis: (lags + offset) * table.spacing}, table)
            jet = _convolved(signal, kernel, lags.size, cells - lags[0, 0])
            value = value + weight * jet.value
            for by, slope in jet.slopes.items():
                slopes[by] = slopes.get(by, 0.0) + weight * slope
        return Jet(value, slopes)


def _normalised(kernel: Jet, rows: int) -> Jet:
    value = _spread(kernel.value, rows)
    total = value.sum(axis=1, keepdims=True)
    value = value / total
    slopes = {by: _spread(slope, rows) for by, slope in kernel.slopes.items()}
    return Jet(
        value, {by: (s - value * s.sum(axis=1, keepdims=True)) / total for by, s in slopes.items()}
    )


def _spread(array: Any, width: int) -> Floats:
    array = np.atleast_2d(array)
    return np.asarray(array if array.shape[1] == width else array.repeat(width, axis=1))


def _convolved(signal: Jet, kernel: Jet, lags: int, places: Any) -> Jet:
    """Give the sums at these places among the lags, none of which wraps round."""
    size = min(base << max((lags - 1) // base, 0).bit_length() for base in (2, 3, 5))

    def forward(array: Any, width: int) -> Any:
        return np.fft.rfft(_spread(array, width), size)

    def back(spectrum: Any) -> Floats:
        sums = np.fft.irfft(spectrum, size)
        return sums[:, places[0]] if len(places) == 1 else np.take_along_axis(sums, places, axis=1)

    rows = kernel.value.shape[1]
    of_signal, of_kernel = forward(signal.value, lags), forward(kernel.value, rows)
    spectra = {by: forward(slope, lags) * of_kernel for by, slope in signal.slopes.items()}
    for by, slope in kernel.slopes.items():
        spectra[by] = spectra.get(by, 0.0) + of_signal * forward(slope, rows)
    value = back(of_signal * of_kernel)
    # Rounding leaves specks of either sign where the sum is zero, and a count's mean has one sign.
    value[np.abs(value) < 4 * EPSILON * np.abs(value).max(axis=1, keepdims=True, initial=0.0)] = 0.0
    return Jet(value, {by: back(spectrum) for by, spectrum in spectra.items()})
