"""One pass over the rows of many members: the residuals, their derivatives, and [J r]ᵀ[J r].

Each lane of a vector is a row. What depends on parameters alone is computed once for a member, and
the products are summed in registers, so J never reaches memory unless it is asked for. The last
vector of a range overlaps the one before, with the rows that were already counted masked out.
"""

from collections.abc import Sequence
from enum import IntEnum
from itertools import combinations_with_replacement
from typing import NamedTuple

from solver.compiled.emitter import emit, needed
from solver.compiled.ir import FLOAT, INTEGER, POINTER, Function, Local, Value
from solver.expression.graph import Node

WIDEST_REDUCED = 16
"""The most derivatives whose products a kernel sums. BLAS is quicker for more."""


class Recipe(NamedTuple):
    """What a kernel computes, and from what."""

    parameters: tuple[Node, ...]
    data: tuple[Node, ...]
    derivatives: tuple[Node, ...]
    factors: tuple[Node, ...]
    """What multiplies each derivative, and is the same in all rows."""
    residual: Node
    squared: Node
    """A row's share of twice the cost, which is the last entry of the products."""


class Output(IntEnum):
    """What one call writes. The members are `pitch` apart, or in products, the entries are."""

    SQUARES = 0
    """(members,)"""
    RESIDUALS = 1
    """(members, rows)"""
    COLUMNS = 2
    """(derivatives + 1, members, rows)"""
    PRODUCTS = 3
    """(derivatives + 1, derivatives + 1, members)"""


class _Arguments(NamedTuple):
    table: Value
    """Each parameter's column in x, then the address and pitch of each (curves, rows) datum."""
    x: Value
    """(columns, members)"""
    curves: Value
    members: Value
    first: Value
    last: Value
    """The range of rows, which is at least a vector long unless the arrays are padded to one."""
    output: Value
    out: Value
    pitch: Value


def write_kernel(recipe: Recipe, lanes: int) -> Function:
    code = Function(POINTER, POINTER, POINTER, INTEGER, INTEGER, INTEGER, INTEGER, POINTER, INTEGER)
    given = _Arguments(*code.arguments)
    with code.range(0, given.members) as member:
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
        roots = [recipe.residual, recipe.squared, *recipe.derivatives, *recipe.factors]
        steps = needed(roots, [*recipe.parameters, *recipe.data])
        emit(code, [each for each in steps if not each.varies], self.known)
        self.factors = emit(code, recipe.factors, self.known)
        width = len(recipe.derivatives) + 1
        pairs = list(combinations_with_replacement(range(width), 2))
        self.pairs = pairs[:-1] if width <= WIDEST_REDUCED + 1 else []

    def write(self) -> None:
        code, given, lanes = self.code, self.given, self.vector.lanes
        curve = given.curves.offset(self.member).load(INTEGER)
        sources = [
            given.table.offset(place).load(POINTER).offset(self._entry(place + 1) * curve)
            for place in range(len(self.recipe.parameters), self._table_size, 2)
        ]
        squares, *sums = (code.local(0.0, self.vector) for _ in range(len(self.pairs) + 1))
        latest = given.last - lanes
        latest = code.select(latest < 0, 0, latest)
        with code.range(given.first, given.last, lanes) as row:
            start = code.select(row < latest, row, latest)
            self._rows(sources, start, self._fresh(row, start), squares, sums)
        with code.when(given.output.equals(Output.SQUARES)):
            given.out[self.member] = _totals([squares.get()])[0]
        with code.when(given.output.equals(Output.PRODUCTS)):
            self._store_products(_totals([each.get() for each in (*sums, squares)]))

    @property
    def _table_size(self) -> int:
        return len(self.recipe.parameters) + 2 * len(self.recipe.data)

    def _entry(self, place: int) -> Value:
        return self.given.table.offset(place).load(INTEGER)

    def _fresh(self, row: Value, start: Value) -> Value:
        """The lanes of the vector at `start` that lie in the range and have not been counted."""
        lanes = self.vector.lanes
        listed = ", ".join(f"i64 {lane}" for lane in range(lanes))
        rows = Value(self.code, INTEGER.times(lanes), f"<{listed}>") + start
        return (rows >= row) & (rows < self.given.last)

    def _rows(
        self, sources: list[Value], start: Value, fresh: Value, squares: Local, sums: list[Local]
    ) -> None:
        code, given, recipe = self.code, self.given, self.recipe
        lanes = self.vector.lanes
        loaded = (source.offset(start).load(self.vector) for source in sources)
        known = self.known | dict(zip(recipe.data, loaded, strict=True))
        residual, squared = emit(code, [recipe.residual, recipe.squared], known)
        squares.set(squares.get() + code.select(fresh, squared, 0.0))
        out = given.out.offset(self.member * given.pitch + (start - given.first))
        with code.when(given.output.equals(Output.RESIDUALS)):
            out.store(residual.spread(lanes))
        with code.when(given.output >= Output.COLUMNS):
            columns = [*emit(code, recipe.derivatives, known), residual]
            with code.when(given.output.equals(Output.COLUMNS)):
                for column, factor in zip(columns, [*self.factors, 1.0], strict=True):
                    out.store(column.spread(lanes) * factor)
                    out = out.offset(given.members * given.pitch)
            if self.pairs:
                masked = [code.select(fresh, column, 0.0) for column in columns]
                for total, (i, j) in zip(sums, self.pairs, strict=True):
                    total.set(code.multiply_add(masked[i], masked[j], total.get()))

    def _store_products(self, totals: list[Value]) -> None:
        given, last = self.given, len(self.factors)
        out = given.out.offset(self.member)
        for total, (i, j) in zip(totals, [*self.pairs, (last, last)], strict=True):
            for place in (i, j):
                total = total if place == last else total * self.factors[place]
            for entry in {i * (last + 1) + j, j * (last + 1) + i}:
                out[given.pitch * entry] = total


def _totals(vectors: Sequence[Value]) -> list[Value]:
    """The sum of each vector's lanes. Folding two vectors into one halves each round's work."""
    count, lanes = len(vectors), vectors[0].type.lanes
    even, odd = range(0, 2 * lanes, 2), range(1, 2 * lanes, 2)
    for _ in range(lanes.bit_length() - 1):
        pairs = zip(vectors[::2], [*vectors[1::2], vectors[-1]], strict=False)
        vectors = [a.shuffled(even, b) + a.shuffled(odd, b) for a, b in pairs]
    return [vectors[index // lanes].lane(index % lanes) for index in range(count)]
