"""Graphs as functions of rows: each value in lane 0, and by the chain rule its derivatives.

A partial derivative that is not finite, as that of √y at zero, counts as zero.
"""

from collections.abc import Sequence

import numpy as np

from solver.arrays import Floats
from solver.compiled.emitter import emit
from solver.compiled.engine import Native, native
from solver.compiled.ir import POINTER, Function
from solver.expression.derivatives import gradient
from solver.expression.graph import PARAMETER, Node, leaves, parameter, walk
from solver.expression.program import Program
from solver.ode.lowering import PARAMETERS, SCALARS, STATES
from solver.ode.records import LANES, Rows
from solver.ode.translation import ROW

_ARRAYS = (STATES, PARAMETERS, SCALARS)
_ARITHMETIC = ("add", "sub", "mul", "div", "square")


def _place(name: str) -> tuple[int, int]:
    return _ARRAYS.index(name[0]), int(name[1:])


def _is_rational(root: Node) -> bool:
    """A rational function's derivatives are finite wherever it is, so they need no guards."""
    return all(each.op in _ARITHMETIC for each in walk([root]) if each.args)


def _partials(root: Node) -> dict[str, Node]:
    names = [name for name in leaves([root], PARAMETER) if not name.startswith(SCALARS)]
    return dict(zip(names, gradient(root, names, guarded=not _is_rational(root)), strict=True))


def compiled(roots: tuple[Node, ...]) -> Native | None:
    return native((compiled, roots), lambda: _written(roots))


def _written(roots: Sequence[Node]) -> Function:
    code = Function(*[POINTER] * 4)
    *arrays, out = code.arguments
    known, rows = {}, {}
    for name in leaves(roots, PARAMETER):
        array, place = _place(name)
        if name.startswith(SCALARS):
            known[parameter(name)] = arrays[array][place]
        else:
            rows[name] = arrays[array].offset(place * LANES).load(ROW)
            known[parameter(name)] = rows[name].lane(0)
    for index, root in enumerate(roots):
        partials = _partials(root)
        value, *slopes = emit(code, [root, *partials.values()], known)
        if not _is_rational(root):
            slopes = [code.select((slope - slope).is_nan(), 0.0, slope) for slope in slopes]
        row = code.constant(0.0, ROW)
        for name, slope in zip(partials, slopes, strict=True):
            row = code.multiply_add(slope, rows[name], row)
        merged = value.spread(LANES).shuffled([0, *range(LANES + 1, 2 * LANES)], row)
        out.offset(index * LANES).store(merged)
    return code


class Interpreted:
    """The same function by NumPy."""

    def __init__(self, roots: Sequence[Node]) -> None:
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
        arrays = (states, parameters, scalars[:, None])
        rows = {name: arrays[array][place] for name, (array, place) in self._leaves.items()}
        found = self._program.run({name: row[0] for name, row in rows.items()}, {}, scalars[:0])
        partials = np.zeros((self._count, len(self._moving)))
        partials.flat[self._cells] = found[self._count :]
        partials[~np.isfinite(partials)] = 0.0
        moving = np.array([rows[name] for name in self._moving]).reshape(-1, out.shape[1])
        out[: self._count] = partials @ moving
        out[: self._count, 0] = found[: self._count]
