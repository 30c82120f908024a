"""Measures of a fitted curve, for derived values: its height, area, peak and crossings.

They ask the model only for values, so they serve formulas, systems and functions alike. Each looks
at the curve in panels that end at the data's rows and doses, and that widen by doubling beyond
them. Their derivatives are differences, with steps that move the curve by a set share.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats, Indices, spread
from fitq.solver.errors import InputError
from fitq.solver.expression.graph import CALL, Node, parameter, rebuild_all, walk
from fitq.solver.expression.program import evaluate
from fitq.solver.model import Block, Columns, Evaluator, Model
from fitq.solver.model.block import merged, of_curves, unlike_inputs
from fitq.solver.monitor import current_watch
from fitq.solver.naming import listed, quoted

CURVE = "curve"
"""The variable of a `Measured` model: which curve of a batch is meant."""

_MOST_EDGES = 400
_MOST_MEMBERS = 256
_DOUBLINGS = 2.0 ** np.arange(-3, 17)
_SHARES = np.concatenate([np.linspace(0, 1, 17), 2.0 ** -np.arange(5, 21)])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ZOOM = np.linspace(0, 1, 33)
_MOST_ZOOMS = 10
_STEP = 1e-4


class UnlikeSubjects(InputError):
    """The subjects of a group differ in their doses or inputs, and so have no one curve."""


def is_measure(each: Node) -> bool:
    """Say whether a node is a measure. No other call is left in a derived value."""
    return each.op.startswith(CALL)


class Measured(Model):
    """A derived value with measures in it, as the model of one row.

    The arguments of each measure are followed by its group's number, and that group's parameters.
    """

    variables = (CURVE,)
    accuracy = _STEP**2

    def __init__(self, root: Node, blocks: Mapping[int, Sequence[Block]]) -> None:
        """`blocks` has those of each group, by its number."""
        self.parameters = tuple(sorted(root.parameters))
        self._free = {name: place for place, name in enumerate(self.parameters)}
        measures = list(filter(is_measure, walk([root])))
        self._steps = []
        done: dict[Node, Node] = {}
        for each in measures:
            take, count = _MEASURES[each.op.removeprefix(CALL)]
            group, *own = (arg.value for arg in each.args[count:])
            block, *others = blocks[int(group)]
            if others and block.parent is not None:
                if unlike := unlike_inputs([block, *others]):
                    message = (
                        f"The subjects differ in {quoted(unlike[0])}, and so make no one curve."
                    )
                    raise UnlikeSubjects(
                        "derived", f"{message} Put like subjects in a columns.group."
                    )
                block = merged([b for b in (block, *others) if b.output == block.output])
            places = {n: self._free[e] for n, e in zip(block.parameters, own, strict=True)}
            block = replace(block, parameters=places)
            self._steps.append((take, _Curve(block), rebuild_all(each.args[:count], done)))
            done[each] = parameter(f"#{len(done)}")
        self._root = rebuild_all([root], done)

    def substituted(self, replacements: Mapping[str, Node]) -> Model:
        raise ValueError("A parameter of a measured value is neither fixed nor tied.")

    def evaluator(self, by: tuple[str, ...], guarded: bool) -> Evaluator:
        def run(values: Mapping[str, Any], places: Columns, _: Columns, out: Floats) -> list[Any]:
            x = np.zeros((out.shape[1], len(self._free)))
            for name in self.parameters:
                x[:, self._free[name]] = np.ravel(values[name])
            curves = np.broadcast_to(places[CURVE][:, 0], len(x)).astype(np.intp)
            for first in range(0, len(x), _MOST_MEMBERS):
                some = slice(first, first + _MOST_MEMBERS)
                out[:, some] = self._with_slopes(x[some], curves[some], by)[:, :, None]
            return [1.0] * len(by)

        return Evaluator(len(by) + 1, run)

    @np.errstate(all="ignore")
    def _with_slopes(self, x: Floats, curves: Indices, by: tuple[str, ...]) -> Floats:
        """Give the derivatives and then the value, as (derivatives + 1, members)."""
        places = [self._free[name] for name in by]
        moves = np.zeros((len(by), *x.shape))
        if by:
            steps = np.fmin.reduce([curve.steps(x, curves) for _, curve, _ in self._steps])
            steps = np.where(np.isfinite(steps), steps, _STEP * np.where(x, np.abs(x), 1.0))
            moves[range(len(by)), :, places] = steps[:, places].T
        points = np.concatenate([x + moves, x - moves, x[None]])
        values = self._values(points.reshape(-1, x.shape[1]), np.tile(curves, len(points)))
        values = values.reshape(len(points), len(x))
        ahead, behind = values[: len(by)] - values[-1], values[-1] - values[len(by) : -1]
        change = np.where(np.isnan(ahead), behind, ahead) + np.where(
            np.isnan(behind), ahead, behind
        )
        return np.vstack([change / (2 * moves.sum(axis=2)), values[-1]])

    def _values(self, x: Floats, curves: Indices) -> Floats:
        named, watch = (
            {name: x[:, self._free[name], None] for name in self.parameters},
            current_watch(),
        )
        for number, (take, curve, args) in enumerate(self._steps):
            if watch is not None and watch.expired():
                return np.full(len(x), np.nan)
            given = map(np.atleast_2d, evaluate(args, named, {}))
            named[f"#{number}"] = take(_Members(curve, x, curves), *given)
        return np.broadcast_to(evaluate(self._root, named, {})[0], (len(x), 1))[:, 0]


class _Curve:
    """The model of a block along the one variable that changes from row to row."""

    def __init__(self, block: Block) -> None:
        self.block = replace(block, compiler=None)
        columns = block.variables
        moving = [n for n, c in columns.items() if (np.nanmax(c, 1) > np.nanmin(c, 1)).any()]
        if len(moving) > 1:
            names = listed([quoted(name) for name in moving])
            message = f"A measure of the curve needs one variable, but {names} vary."
            raise InputError(
                "derived", f"{message} Make each level a group, or a curve of a batch."
            )
        self.axis = (moving or list(columns))[0]
        self.held = {n: np.nanmax(c, 1, keepdims=True) for n, c in columns.items()}
        rows = block.context.get(self.axis, columns[self.axis])
        rows = np.sort(np.where(np.isnan(rows), self.held[self.axis], rows), axis=1)
        low, high = rows[:, :1], rows[:, -1:]
        beyond = np.where(high > low, high - low, 1.0) * _DOUBLINGS
        rows = rows[:, spread(rows.shape[1], _MOST_EDGES)]
        self.edges = np.hstack([low - beyond[:, ::-1], rows, high + beyond])

    def steps(self, x: Floats, curves: Indices) -> Floats:
        """Size a step in each parameter that moves the curve a little. NaN where none does."""
        block = self.block
        by = tuple(name for name in block.parameters if name in block.model.parameters)
        slopes, high, low = np.zeros(x.shape), np.full(len(x), -np.inf), np.full(len(x), np.inf)
        for members, _, values, factors, _ in block.predictions(x, curves, by, guarded=True):
            high[members] = np.fmax(high[members], np.fmax.reduce(values[-1], axis=1))
            low[members] = np.fmin(low[members], np.fmin.reduce(values[-1], axis=1))
            for name, slope, factor in zip(by, values, factors, strict=False):
                own = slopes[members, block.parameters[name]]
                np.fmax(own, np.fmax.reduce(np.abs(slope * factor), axis=1), out=own)
        size = np.where(high > low, high - low, np.abs(high))[:, None]
        steps = max(_STEP, block.model.accuracy ** (1 / 3)) * size / slopes
        return np.where((slopes > 0) & (steps > 0), steps, np.nan)


class _Members:
    """A curve at the parameters of some members. Places are (members or 1, places)."""

    def __init__(self, curve: _Curve, x: Floats, curves: Indices) -> None:
        self._x, self._axis, self._edges = x, curve.axis, of_curves(curve.edges, curves)
        self._held = {name: of_curves(value, curves) for name, value in curve.held.items()}
        self._block = replace(
            curve.block, context={n: of_curves(c, curves) for n, c in curve.block.context.items()}
        )

    def at(self, places: Floats) -> Floats:
        size, known = places.shape[1], np.isfinite(places)
        variables = {n: np.repeat(value, size, axis=1) for n, value in self._held.items()}
        variables[self._axis] = np.where(known, places, self._held[self._axis])
        block = replace(self._block, size=size, variables=variables)
        return np.where(known, block.fitted(self._x, np.arange(len(self._x))), np.nan)

    def _panels(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Give Gauss's nodes from a to b, and the panels' edges. Infinity is the farthest edge."""
        far = self._edges[:, :1], self._edges[:, -1:]
        a, b = (np.where(np.isinf(end), np.clip(end, *far), end) for end in (a, b))
        sign = np.where(b < a, -1.0, 1.0)
        inside = np.clip(self._edges, np.minimum(a, b), np.maximum(a, b))
        even = np.broadcast_to(a + (b - a) * _SHARES, (len(inside), len(_SHARES)))
        edges = sign * np.sort(sign * np.hstack([inside, even]), axis=1)
        edges = edges[:, np.append(True, (np.diff(edges) != 0).any(axis=0))]
        edges = edges if edges.shape[1] > 1 else edges.repeat(2, axis=1)
        nodes = edges[:, :-1, None] + np.diff(edges)[:, :, None] * (_NODES + 1) / 2
        return nodes, edges

    def _grid(self, a: Floats, b: Floats) -> Floats:
        nodes, edges = self._panels(a, b)
        panels = np.concatenate([edges[:, :-1, None], nodes[:, :, 1::2]], axis=2)
        return np.hstack([panels.reshape(len(edges), -1), edges[:, -1:]])

    def area(self, a: Floats, b: Floats) -> Floats:
        """Integrate. To infinity, there is a value only if the farthest panel adds nothing."""
        nodes, edges = self._panels(a, b)
        values = self.at(nodes.reshape(len(nodes), -1)).reshape(len(self._x), -1, len(_NODES))
        parts = np.where(np.diff(edges) == 0, 0.0, values @ _WEIGHTS * np.diff(edges) / 2)
        tails = np.isinf(a) * np.abs(parts[:, :1]) + np.isinf(b) * np.abs(parts[:, -1:])
        total = parts.sum(axis=1, keepdims=True)
        return np.where(tails <= 1e-7 * np.abs(parts).sum(axis=1, keepdims=True), total, np.nan)

    def peak_at(self, a: Floats, b: Floats) -> Floats:
        """Narrow in on the greatest value until rounding hides its shape, and end by a parabola."""
        places, values = self._about_top(self._grid(a, b))
        endless = np.isinf(a) & (places[0] == places[1]) | np.isinf(b) & (places[1] == places[2])
        flat = np.zeros(places[0].shape, dtype=bool)
        for _ in range(_MOST_ZOOMS):
            closer = self._about_top(places[0] + (places[2] - places[0]) * _ZOOM)
            places, values = np.where(flat, (places, values), closer)
            drop = values[1] - np.minimum(values[0], values[2])
            flat = ~(drop > self._block.model.accuracy ** (2 / 3) * np.abs(values[1]))
            if flat.all():
                break
        shift = (values[2] - values[0]) / (2 * values[1] - values[0] - values[2])
        smooth = flat & (places[0] != places[1]) & (places[1] != places[2]) & np.isfinite(shift)
        top = places[1] + np.where(smooth, shift * (places[2] - places[0]) / 4, 0.0)
        return np.where(endless | np.isnan(values[1]), np.nan, top)

    def _about_top(self, places: Floats) -> tuple[Floats, Floats]:
        """Give the places and the values before, at and after the greatest, as (3, members, 1)."""
        values = self.at(places)
        places = np.broadcast_to(places, values.shape)
        top = np.argmax(np.where(np.isnan(values), -np.inf, values), axis=1)[:, None]
        # Members of a batch share a number of edges, so some of one member's may coincide.
        last = (places == np.take_along_axis(places, top, 1)).sum(axis=1, keepdims=True) + top
        near = np.clip(np.hstack([top - 1, top, last]), 0, values.shape[1] - 1)
        found = (np.take_along_axis(each, near, 1).T[:, :, None] for each in (places, values))
        return next(found), next(found)

    def crossing(self, level: Floats, a: Floats, b: Floats) -> Floats:
        """Find the first change of sign, narrow in on it, and end by a straight line."""
        places = self._grid(a, b)
        for _ in range(4):
            values = self.at(places) - level
            crosses = np.sign(values[:, :-1]) * np.sign(values[:, 1:]) <= 0
            pair = crosses.argmax(axis=1)[:, None] + np.arange(2)
            ends = np.take_along_axis(np.broadcast_to(places, values.shape), pair, 1)
            ends = np.where(crosses.any(axis=1, keepdims=True), ends, np.nan)
            places = np.hstack([ends[:, :1] + np.diff(ends) * _ZOOM[:-1], ends[:, 1:]])
        gaps = np.take_along_axis(values, pair, 1)
        share = np.where(gaps[:, :1] == 0, 0.0, -gaps[:, :1] / np.diff(gaps))
        return np.asarray(ends[:, :1] + share * np.diff(ends))


_MEASURES: dict[str, tuple[Callable[..., Floats], int]] = {
    "curve": (_Members.at, 1),
    "area": (_Members.area, 2),
    "peak_at": (_Members.peak_at, 2),
    "crossing": (_Members.crossing, 3),
}
"""Each measure, and the number of its arguments."""
