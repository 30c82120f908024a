"""One pass over the rows of many members: the residuals, their derivatives, and [J r]ᵀ[J r].

Each lane of a vector is a row. What depends on parameters alone is computed once for a member, and
the products are summed in registers, so J never reaches memory unless it is asked for. The last
vector of a range overlaps the one before, with the rows that were already counted masked out.
"""

from collections.abc import Sequence
from enum import IntEnum
from functools import reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.compiled.emitter import emit, needed
from fitq.solver.compiled.engine import Native, lanes
from fitq.solver.compiled.ir import BOOLEAN, FLOAT, INTEGER, POINTER, Function, Operand, Type, Value
from fitq.solver.compiled.threads import in_parallel, in_shares
from fitq.solver.expression.graph import Node

_AHEAD = 256
"""Data are fetched so many rows ahead. The loop is too long for the processor to see that far."""


class Recipe(NamedTuple):
    """What a kernel computes, and from what."""

    parameters: tuple[Node, ...]
    numbers: tuple[Node, ...]
    """Constants are read from a table, so a formula with other fixed values has the same kernel."""
    data: tuple[Node, ...]
    derivatives: tuple[Node, ...]
    factors: tuple[Node, ...]
    """What multiplies each derivative, and is the same in all rows."""
    residual: Node
    deviance: Node | None
    """A row's share of twice the cost. Without it a kernel sums nothing."""

    def form(self) -> str:
        """Describe the arithmetic, without the names and the numbers, as a key for its code."""
        inputs = [*self.parameters, *self.numbers, *self.data]
        roots = [*self.derivatives, *self.factors, self.residual, self.deviance or self.residual]
        steps = needed(roots, inputs)
        place = {each: index for index, each in enumerate([*inputs, *steps])}
        written = [(e.op, *map(place.get, e.args)) if e.args else e.value for e in steps]
        counts = len(self.parameters), len(self.numbers), len(self.data), self.deviance is None
        return repr((counts, written, [place[each] for each in roots]))


class Output(IntEnum):
    """What one call writes."""

    DEVIANCE = 0
    """(members,)"""
    RESIDUALS = 1
    """(1, members, pitch)"""
    PRODUCTS = 2
    """(derivatives + 1, derivatives + 1, members), with the deviance in place of rᵀr."""
    COLUMNS = 3
    """(derivatives + 1, members, pitch)"""


class _Arguments(NamedTuple):
    table: Value
    """Each parameter's column in x, the numbers, and each datum's address and pitch."""
    x: Value
    """(columns, members)"""
    curves: Value
    members: Value
    first_member: Value
    last_member: Value
    first: Value
    last: Value
    """The range of rows, which is at least a vector long unless the arrays are padded to one."""
    output: Value
    out: Value
    pitch: Value


def write_kernel(recipe: Recipe, lanes: int) -> Function:
    code = Function(*[POINTER] * 3, *[INTEGER] * 6, POINTER, INTEGER)
    given = _Arguments(*code.arguments)
    with code.range(given.first_member, given.last_member) as member:
        _Member(code, recipe, lanes, given, member).write()
    return code


class _Member:
    """Writes the code for one member."""

    def __init__(
        self, code: Function, recipe: Recipe, lanes: int, given: _Arguments, member: Value
    ) -> None:
        self.code, self.recipe, self.given, self.member = code, recipe, given, member
        self.vector = FLOAT.times(lanes)
        self.known = {
            leaf: given.x[self._entry(place) * given.members + member]
            for place, leaf in enumerate(recipe.parameters)
        }
        for place, number in enumerate(recipe.numbers, len(recipe.parameters)):
            self.known[number] = given.table[place]
        roots = [recipe.residual, recipe.deviance or recipe.residual, *recipe.derivatives]
        steps = needed(roots, [*self.known, *recipe.data])
        emit(code, [each for each in steps if not each.varies], self.known)
        self.factors = emit(code, recipe.factors, self.known)
        width = 0 if recipe.deviance is None else len(recipe.derivatives) + 1
        self.pairs = list(combinations_with_replacement(range(width), 2))
        self.sums = [code.local(0.0, self.vector) for _ in self.pairs]

    def write(self) -> None:
        code, given, lanes = self.code, self.given, self.vector.lanes
        curve = given.curves.offset(self.member).load(INTEGER)
        sources = {}
        for number, datum in enumerate(self.recipe.data):
            place = len(self.recipe.parameters) + len(self.recipe.numbers) + 2 * number
            address = given.table.offset(place).load(POINTER)
            sources[datum] = address.offset(self._entry(place + 1) * curve)
        short = given.last < lanes
        latest = code.select(short, 0, given.last - lanes)
        present = code.select(short, (code.constant(1, INTEGER) << given.last) - 1, -1)
        with code.range(given.first, given.last, lanes) as row:
            start = code.select(row < latest, row, latest)
            loaded = {datum: at.offset(start).load(self.vector) for datum, at in sources.items()}
            for at in sources.values():
                at.offset(start).offset(_AHEAD).prefetch()
            self._rows(self.known | loaded, start, self._lanes(present << (row - start)))
        if self.sums:
            totals = _totals([each.get() for each in self.sums])
            with code.when(given.output.equals(Output.DEVIANCE)):
                given.out[self.member] = totals[-1]
            with code.when(given.output.equals(Output.PRODUCTS)):
                self._store_products(totals)

    def _entry(self, place: int) -> Value:
        return self.given.table.offset(place).load(INTEGER)

    def _lanes(self, bits: Value) -> Value:
        """Turn the lowest bits of an integer into a condition for each lane."""
        lanes = self.vector.lanes
        short = self.code.pure(Type(f"i{lanes}"), f"trunc {bits} to i{lanes}")
        return self.code.pure(BOOLEAN.times(lanes), f"bitcast {short} to {BOOLEAN.times(lanes)}")

    def _rows(self, known: dict[Node, Value], start: Value, fresh: Value) -> None:
        code, output, recipe = self.code, self.given.output, self.recipe
        (residual,) = emit(code, [recipe.residual], known)
        if recipe.deviance is not None:
            (deviance,) = emit(code, [recipe.deviance], known)
            self.sums[-1].set(self.sums[-1].get() + code.select(fresh, deviance, 0.0))
            with code.when(output.equals(Output.RESIDUALS)):
                self._store([residual], [1.0], start)
        with code.when(output >= Output.PRODUCTS):
            columns = [*emit(code, recipe.derivatives, known), residual]
            for total, pair in zip(self.sums[:-1], self.pairs, strict=False):
                a, b = (code.select(fresh, columns[place], 0.0) for place in pair)
                total.set(code.multiply_add(a, b, total.get()))
            with code.when(output.equals(Output.COLUMNS)):
                self._store(columns, [*self.factors, 1.0], start)

    def _store(self, columns: list[Value], factors: list[Operand], start: Value) -> None:
        given = self.given
        out = given.out.offset(self.member * given.pitch + (start - given.first))
        for column, factor in zip(columns, factors, strict=True):
            out.store(column.spread(self.vector.lanes) * factor)
            out = out.offset(given.members * given.pitch)

    def _store_products(self, totals: list[Value]) -> None:
        scaled, width = {}, len(self.factors) + 1
        for total, (i, j) in zip(totals, self.pairs, strict=True):
            for place in (i, j):
                total = total * self.factors[place] if place < width - 1 else total
            scaled[i, j] = scaled[j, i] = total
        out = self.given.out.offset(self.member)
        for _, total in sorted(scaled.items()):
            out.store(total)
            out = out.offset(self.given.members)


def _totals(vectors: Sequence[Value]) -> list[Value]:
    """The sum of each vector's lanes. Folding two vectors into one halves each round's work."""
    count, lanes = len(vectors), vectors[0].type.lanes
    even, odd = range(0, 2 * lanes, 2), range(1, 2 * lanes, 2)
    for _ in range(lanes.bit_length() - 1):
        pairs = zip(vectors[::2], [*vectors[1::2], vectors[-1]], strict=False)
        vectors = [a.shuffled(even, b) + a.shuffled(odd, b) for a, b in pairs]
    return [vectors[index // lanes].lane(index % lanes) for index in range(count)]


_SLAB = 1 << 17
"""The rows that one thread takes at a time. The number is fixed, so that the sums are too."""
_SHARED_CELLS = 60_000
"""Fewer cells take less time than waking a thread for them."""


class Sweep:
    """A kernel bound to its data. `positions` are the columns of x that hold its parameters.

    Each datum is (curves, rows), or (1, rows) where all curves share it.
    """

    def __init__(
        self,
        native: Native,
        positions: Sequence[int],
        numbers: Sequence[Node],
        data: Sequence[Floats],
        rows: int,
    ) -> None:
        self.native = native
        self._rows = rows
        self._width = max(positions, default=-1) + 1
        self._data = [_addressable(each, rows) for each in data]
        self._curves = min((len(each) for each in data if len(each) > 1), default=None)
        table = [*positions, *np.array([each.value for each in numbers], float).view(np.int64)]
        for each in self._data:
            table += each.ctypes.data, each.strides[0] // each.itemsize if len(each) > 1 else 0
        self._table = np.array(table, dtype=np.int64)
        self.address = self._table.ctypes.data

    def sums(self, output: Output, shape: tuple[int, ...], x: Floats, curves: Indices) -> Floats:
        """Sum the deviance or the products over all rows, as (*shape, members)."""

        def slab(first: int) -> Floats:
            out = np.empty((*shape, len(x)))
            self._run(output, x, curves, first, min(first + _SLAB, self._rows), out, 0)
            return out

        if self._rows <= _SLAB:
            return slab(0)
        return reduce(np.add, in_parallel(slab, range(0, self._rows, _SLAB)))

    def cells(self, output: Output, width: int, x: Floats, curves: Indices, rows: slice) -> Floats:
        """Compute the residuals or all columns in some rows, as (width, members, rows)."""
        first, last, _ = rows.indices(self._rows)
        # A range shorter than a vector is widened, backwards if there are rows before it.
        start = max(min(first, last - lanes()), 0)
        out = np.empty((width, len(x), max(last - start, lanes())))
        self._run(output, x, curves, start, last, out, out.shape[2])
        return out[:, :, first - start : last - start]

    def fill(self, out: Floats, x: Floats, curves: Indices) -> None:
        """Write the columns of all rows into an array that has just their shape."""
        if out.flags.c_contiguous and self._rows >= lanes():
            self._run(Output.COLUMNS, x, curves, 0, self._rows, out, self._rows)
        else:
            out[...] = self.cells(Output.COLUMNS, len(out), x, curves, slice(None))

    def check(self, shape: tuple[int, ...], curves: Indices) -> None:
        """Refuse a shape of x, or curves, for which the code would read what it should not."""
        if shape[1] < self._width or len(curves) != shape[0]:
            raise ValueError("The members do not match the kernel.")
        if self._curves and curves.view(np.uint64).max(initial=0) >= self._curves:
            raise IndexError("There is no such curve.")

    def _run(
        self,
        output: Output,
        x: Floats,
        curves: Indices,
        first: int,
        last: int,
        out: Floats,
        pitch: int,
    ) -> None:
        x = np.asfortranarray(x, dtype=np.float64)
        curves = np.ascontiguousarray(curves, dtype=np.int64)
        self.check(x.shape, curves)

        def share(start: int, stop: int) -> None:
            given = self.address, x.ctypes.data, curves.ctypes.data, len(x), start, stop
            self.native.run(*given, first, last, output, out.ctypes.data, pitch)

        in_shares(share, len(x), len(x) * (last - first) // _SHARED_CELLS)


def _addressable(array: Floats, rows: int) -> Floats:
    """Give the array with the rows of a curve side by side, and at least a vector of them."""
    if array.shape[1] != rows:
        array = np.broadcast_to(array, (len(array), rows))
    if rows < lanes():
        padded = np.ones((len(array), lanes()))
        padded[:, :rows] = array
        return padded
    in_place = array.dtype == np.float64 and array.flags.aligned
    if in_place and array.strides[1] == array.itemsize:
        return array
    return np.array(array, dtype=np.float64, order="C")
