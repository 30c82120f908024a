"""A formula with `convolve` or `interp` in it, as a model."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise, starmap
from typing import Any

import numpy as np

from fitq.solver.arrays import EPSILON, Floats, Mask
from fitq.solver.expression.algebra import build
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.functions import ON_TABLES
from fitq.solver.expression.graph import (
    PARAMETER,
    Node,
    leaves,
    node,
    parameter,
    rebuild,
    variable,
    walk,
)
from fitq.solver.expression.operations import CORNERS
from fitq.solver.expression.program import evaluate
from fitq.solver.formula.model import Formula, Guesses, largest_data_parts
from fitq.solver.formula.sampler import Sampler
from fitq.solver.formula.tables import Stage, Table, outer_nodes, row_variables, whole_columns
from fitq.solver.model import Columns, DataSummary, Evaluator, Flaw, Model
from fitq.solver.naming import quoted

_CELLS = 1 << 17
"""The members times rows that are worked on at once, however few of the rows are fitted."""
_UNEVEN = 0.1
"""The share of a step by which an x may miss its place, as it does when a file rounds it."""
_NEWTON_STEPS = 8


class Tabulated(Formula):
    """`axis` is the column of x, along which other columns are read whole."""

    _CORNERS = CORNERS | {"interp"}

    def __init__(
        self, written: Node, imaginary: bool = False, axis: str = "", guesses: Guesses | None = None
    ) -> None:
        super().__init__(written, imaginary, axis, guesses)
        self.independent_rows = "convolve" not in self.functions
        places = row_variables(written)
        along = [] if self.independent_rows and places else [axis]
        self.variables = tuple(dict.fromkeys([*along, *places]))
        self.context = tuple(dict.fromkeys([axis, *whole_columns(written)]))
        self.accuracy = EPSILON if self.independent_rows else 16 * EPSILON

    def evaluator(self, by: tuple[str, ...], guarded: bool) -> Evaluator:
        stage = _stage(self.root, by)

        def run(
            parameters: Mapping[str, Any], variables: Columns, context: Columns, space: Floats
        ) -> list[Any]:
            whole = {name: context[name] for name in self.context}
            for members in _alike(context[self.axis], space.shape[1]):
                table = Table(self.axis, _of_members(whole, members))
                point, places = (_of_members(each, members) for each in (parameters, variables))
                jet = stage(point, places, table)
                for slot, name in enumerate(by):
                    space[slot, members] = jet.slopes.get(name, 0.0)
                space[len(by), members] = jet.value
            return [1.0] * len(by)

        return Evaluator(len(by) + 1, run)

    def values(
        self, parameters: Mapping[str, Any], variables: Columns, context: Columns | None = None
    ) -> Floats:
        if "convolve" in self.functions or "interp" in self.functions:
            return Model.values(self, parameters, variables, context)
        return super().values(parameters, variables)

    def flaws(self, variables: Columns, context: Columns) -> Iterator[Flaw]:
        x = context[self.axis]
        for call in (each for each in self.nodes if each.op == "interp"):
            name = call.args[0].value
            empty = ~np.isfinite(context[name] + x).any(axis=1, keepdims=True) & np.isfinite(x)
            problem = f"Column {quoted(name)} has no value"
            yield Flaw(empty, name, problem, "interp needs one in at least one row.")
        if self.independent_rows:
            return
        problem = f"convolve needs an evenly spaced x, but the step of {quoted(self.axis)} changes"
        advice = "Give each x once, and keep a row that was not measured, with a null y."
        uneven = np.empty(x.shape, dtype=bool)
        for curves in _alike(x, len(x)):
            uneven[curves] = _uneven(x[curves.start])
        yield Flaw(uneven, self.axis, problem, advice)
        for call in (each for each in self.nodes if each.op == "convolve"):
            for name in row_variables(call.args[1]):
                problem = f"The kernel {quoted(name)} of convolve has no value"
                missing = np.isfinite(x) & ~np.isfinite(context[name])
                yield Flaw(missing, name, problem, "Give it in every row, as 0 where it has ended.")
            if not call.args[1].args and (name := call.args[1].value) != self.axis:
                nothing = np.isfinite(x) & (np.nansum(context[name], axis=1, keepdims=True) == 0)
                problem = f"The kernel {quoted(name)} of convolve sums to zero"
                yield Flaw(nothing, name, problem, "It is divided by its sum.")

    def draw(
        self,
        summary: DataSummary,
        bounds: Mapping[str, tuple[float, float]],
        known: Mapping[str, Floats],
        count: int,
        random: np.random.Generator,
    ) -> dict[str, Floats]:
        """Place each template on itself, draw each kernel, and then draw the rest as a formula.

        In that formula a convolution is its function, moved to where the kernel has its peak.
        """
        table = Table(self.axis, {name: summary.context[name][None] for name in self.context})
        drawn, columns = dict(known), dict(summary.variables)
        x = columns.setdefault(self.axis, table.x[len(table.x) // 2] + np.zeros(summary.size))
        for name, column in table.columns.items():
            columns.setdefault(name, np.interp(x, table.x, np.nan_to_num(column[0])))
        whole = DataSummary(
            summary.size, columns, summary.response, summary.signal, summary.context
        )
        stand_ins: dict[Node, Node] = {}
        for call in walk([self._shadow]):
            if call.op == "interp":
                if row_variables(call.args[1]) == [self.axis] and not whole_columns(call.args[1]):
                    drawn |= _aligned(call, table, bounds, drawn, count, random)
                stand_ins[call] = call.args[0]
            elif call.op == "convolve":
                kernel = rebuild(call.args[1], stand_ins)
                own = {name: bounds[name] for name in kernel.parameters}
                if own.keys() - drawn.keys():
                    plain = DataSummary(summary.size, columns, None, summary.signal, {})
                    drawn |= Sampler(plain, own, drawn, count, random).draw(kernel)
                origin = f"#{len(drawn)}"
                values = {name: np.reshape(drawn[name], (-1, 1)) for name in kernel.parameters}
                shape = np.atleast_2d(evaluate([kernel], values, table.columns)[0])
                drawn[origin] = table.x[np.nan_to_num(shape).argmax(axis=1)] + np.zeros(count)
                lag = node("sub", variable(self.axis), parameter(origin))
                stand_ins[call] = rebuild(call.args[0], {**stand_ins, variable(self.axis): lag})
        return Sampler(whole, bounds, drawn, count, random).draw(rebuild(self._shadow, stand_ins))

    def _at_rows(self, root: Node) -> list[Node]:
        return outer_nodes(root)

    @cached_property
    def _outline(self) -> Node:
        """A convolution stands as the sum of its function and its kernel, which are drawn apart."""
        return rebuild(
            self._shadow, {}, lambda op, *args: node(op.replace("convolve", "add"), *args)
        )

    @cached_property
    def rugged(self) -> bool:
        """A kernel that is read between its rows has corners, but its sum smooths them away."""
        kernels = {each.args[1] for each in self.nodes if each.op == "convolve"}
        corners = (each for each in self.nodes if each.op in self._CORNERS and each.parameters)
        return any(each.op != "interp" or each not in kernels for each in corners)

    @cached_property
    def phases(self) -> Mapping[str, float]:
        return {}

    @cached_property
    def data_parts(self) -> Sequence[Model]:
        outer = [each for each in outer_nodes(self.root) if each.op not in ON_TABLES]
        parts = largest_data_parts(outer)
        return [Formula(each) for each in parts if not whole_columns(each)]


@cached
def _stage(root: Node, by: tuple[str, ...]) -> Stage:
    return Stage(root, by)


def _alike(x: Floats, members: int) -> Iterator[slice]:
    """Yield runs of members that have the same x, and are few enough to be evaluated together."""
    same = ((x[1:] == x[:-1]) | (np.isnan(x[1:]) & np.isnan(x[:-1]))).all(axis=1)
    edges = {
        *range(0, members, max(_CELLS // x.shape[1], 1)),
        *(np.flatnonzero(~same) + 1).tolist(),
    }
    yield from starmap(slice, pairwise([*sorted(edges), members]))


def _of_members(arrays: Mapping[str, Any], members: slice) -> dict[str, Any]:
    return {n: a[members] if np.ndim(a) and len(a) > 1 else a for n, a in arrays.items()}


def _uneven(x: Floats) -> Mask:
    """Mark the rows that an unusual step leads to, or else those that have drifted off the grid."""
    rows = np.argsort(x, kind="stable")[: np.count_nonzero(~np.isnan(x))]
    marked, steps = np.zeros(len(x), dtype=bool), np.diff(x[rows])
    if len(steps):
        usual = np.median(steps)
        marked[rows[1:]] = ~(np.abs(steps - usual) < _UNEVEN * usual)
    if len(steps) and not marked.any():
        grid = np.linspace(x[rows[0]], x[rows[-1]], len(rows))
        marked[rows] = np.abs(x[rows] - grid) > _UNEVEN * steps.mean()
    return marked


def _aligned(
    call: Node,
    table: Table,
    bounds: Mapping[str, tuple[float, float]],
    known: Mapping[str, Floats],
    count: int,
    random: np.random.Generator,
) -> dict[str, Floats]:
    """Draw the parameters of where a template is read, so that it is shifted and stretched a bit.

    They are solved for by Gauss-Newton steps, since they may enter in any way and in any unit.
    """
    at = rebuild(call.args[1], {}, build)
    names = [name for name in leaves([at], PARAMETER) if name not in known]
    if not names:
        return {}
    x = table.x[[0, len(table.x) // 2, -1]][None]
    reach = 0.4 * len(table.x) ** -(random.random((count, 2)) ** 2) * random.normal(size=(count, 2))
    target = x + reach[:, :1] * (x[0, 2] - x[0, 0]) + 0.5 * reach[:, 1:] * (x - x[0, 1])
    point = random.lognormal(0, 0.3, (count, len(names))) * random.choice([1, 0.01], (count, 1))
    held = {name: np.reshape(known[name], (-1, 1)) for name in at.parameters & known.keys()}
    roots = [at, *gradient(at, names)]
    for _ in range(_NEWTON_STEPS):
        values = held | dict(zip(names, point.T[:, :, None], strict=True))
        value, *slopes = (each + 0 * target for each in evaluate(roots, values, {table.axis: x}))
        jacobian = np.nan_to_num(np.stack(slopes, axis=2), posinf=0, neginf=0)
        sizes = np.abs(jacobian).max(axis=1, keepdims=True) + 1e-300
        step = np.linalg.pinv(jacobian / sizes) @ np.nan_to_num(target - value)[:, :, None]
        point = point + step[:, :, 0] / sizes[:, 0]
    return {name: np.clip(point[:, n], *bounds[name]) for n, name in enumerate(names)}
