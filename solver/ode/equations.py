"""Graphs as functions of rows: each value in lane 0, and by the chain rule its derivatives.

A partial derivative that is not finite, as that of √y at zero, counts as zero.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.compiled.emitter import emit
from fitq.solver.compiled.engine import Native, native
from fitq.solver.compiled.ir import FLOAT, POINTER, Function, Value
from fitq.solver.compiled.translation import LANES, ROW, Rows
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import PARAMETER, Node, leaves, parameter, walk
from fitq.solver.expression.program import Program
from fitq.solver.ode.lowering import PARAMETERS, SCALARS, STATES, leaf
from fitq.solver.ode.tableaux import EXPLICIT
from fitq.solver.ode.workspace import SINCE, STEP

_ARRAYS = (STATES, PARAMETERS, SCALARS)
_ARITHMETIC = ("add", "sub", "mul", "div", "square")
_MOST_NODES_UNROLLED = 60
_NODES_A_STATE = 5
"""These keep the compiling of the stages under a twentieth of a second."""
_MOST_ROOTS = 64
"""More go into several functions, since compiling one takes time as the square of its stores."""


def _place(name: str) -> tuple[int, int]:
    return _ARRAYS.index(name[0]), int(name[1:])


@cached
def _is_rational(root: Node) -> bool:
    """Say whether the graphs are rational functions.

    A rational function's derivatives are finite wherever it is, so they need no guards.
    """
    return all(each.op in _ARITHMETIC for each in walk([root]) if each.args)


@cached
def _partials(root: Node) -> dict[str, Node]:
    names = [name for name in leaves([root], PARAMETER) if not name.startswith(SCALARS)]
    return dict(zip(names, gradient(root, names, guarded=not _is_rational(root)), strict=True))


def compiled(roots: tuple[Node, ...]) -> Native | None:
    return native((compiled, roots), lambda: _written(roots))


def compiled_stages(rates: tuple[Node, ...]) -> Native | None:
    """The slopes of all explicit stages after the first, for a system small enough to gain by it.

    Its states then stay in registers from stage to stage, which about halves the time of a step.
    """
    small = len(walk(rates)) + _NODES_A_STATE * len(rates) <= _MOST_NODES_UNROLLED
    return native((compiled_stages, rates), lambda: _stages(rates)) if small else None


def _written(roots: Sequence[Node]) -> Function:
    code = Function(*[POINTER] * 4)
    *arrays, out = code.arguments
    if len(roots) <= _MOST_ROOTS:
        for index, row in enumerate(_rows(code, roots, _loaded(code, roots))):
            out.offset(index * LANES).store(row)
        return code
    for first in range(0, len(roots), _MOST_ROOTS):
        part = _written(roots[first : first + _MOST_ROOTS])
        code.invoke(part, *arrays, out.offset(first * LANES))
    return code


def _stages(rates: Sequence[Node]) -> Function:
    """Write the loop over stages of `explicit_step`, with the same arithmetic."""
    code = Function(*[POINTER] * 4)
    states, _, scalars, out = code.arguments
    size, since, h, given = len(rates), scalars[SINCE], scalars[STEP], _loaded(code, rates)
    y, first = ([each.offset(i * LANES).load(ROW) for i in range(size)] for each in (states, out))
    slopes = [first]
    for stage, node, terms in EXPLICIT:
        given[leaf(SCALARS, SINCE)] = code.multiply_add(node, h, since)
        for i in range(size):
            total = code.constant(0.0, ROW)
            for earlier, weight in terms:
                total = code.multiply_add(weight, slopes[earlier][i], total)
            given[leaf(STATES, i)] = code.multiply_add(h, total, y[i])
        slopes.append(_rows(code, rates, given))
        for i, row in enumerate(slopes[-1]):
            out.offset((stage * size + i) * LANES).store(row)
    return code


def _loaded(code: Function, roots: Sequence[Node]) -> dict[Node, Value]:
    """The row of each state and parameter that is read, and the value of each scalar."""
    given = {}
    for name in leaves(roots, PARAMETER):
        array, place = _place(name)
        type = FLOAT if name.startswith(SCALARS) else ROW
        given[parameter(name)] = code.arguments[array].offset(place * type.lanes).load(type)
    return given


def _rows(code: Function, roots: Sequence[Node], given: Mapping[Node, Value]) -> list[Value]:
    known = {each: value.lane(0) if value.type == ROW else value for each, value in given.items()}
    rows = []
    for root in roots:
        partials = _partials(root)
        value, *slopes = emit(code, [root, *partials.values()], known)
        if not _is_rational(root):
            slopes = [code.select((slope - slope).is_nan(), 0.0, slope) for slope in slopes]
        row = code.constant(0.0, ROW)
        for name, slope in zip(partials, slopes, strict=True):
            row = code.multiply_add(slope, given[parameter(name)], row)
        rows.append(value.spread(LANES).shuffled([0, *range(LANES + 1, 2 * LANES)], row))
    return rows


class Interpreted:
    """The equations as evaluated by NumPy, where they cannot be compiled."""

    def __init__(self, roots: Sequence[Node], check_time: Callable[[], None]) -> None:
        self._check_time = check_time
        partials = [_partials(root) for root in roots]
        self._leaves = {name: _place(name) for name in leaves(roots, PARAMETER)}
        self._moving = [name for name in self._leaves if not name.startswith(SCALARS)]
        self._program = Program([], [*roots, *(e for own in partials for e in own.values())])
        self._count = len(roots)
        self._cells = [
            index * len(self._moving) + self._moving.index(name)
            for index, own in enumerate(partials)
            for name in own
        ]

    def __call__(self, states: Rows, parameters: Rows, scalars: Floats, out: Rows) -> None:
        self._check_time()
        arrays = (states, parameters, scalars[:, None])
        rows = {name: arrays[array][place] for name, (array, place) in self._leaves.items()}
        found = self._program.run({name: row[0] for name, row in rows.items()}, {}, scalars[:0])
        partials = np.zeros((self._count, len(self._moving)))
        partials.flat[self._cells] = found[self._count :]
        partials[~np.isfinite(partials)] = 0.0
        moving = np.array([rows[name] for name in self._moving]).reshape(-1, out.shape[1])
        out[: self._count] = partials @ moving
        out[: self._count, 0] = found[: self._count]
