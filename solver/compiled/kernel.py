"""One pass over the rows of many members: the residuals, their derivatives, and [J r]ᵀ[J r].

Each lane of a vector is a row. What depends on parameters alone is computed once for a member, and
the products are summed in registers, so J never reaches memory unless it is asked for. The last
vector of a range overlaps the one before, with the rows that were already counted masked out.
"""

from collections.abc import Sequence
from enum import IntEnum
from itertools import combinations_with_replacement
from typing import NamedTuple

from fitq.solver.compiled.emitter import emit, needed
from fitq.solver.compiled.ir import BOOLEAN, FLOAT, INTEGER, POINTER, Function, Operand, Type, Value
from fitq.solver.expression.graph import Node

_AHEAD = 256
"""Data are fetched so many rows ahead. The loop is too long for the processor to see that far."""


class Recipe(NamedTuple):
    """What a kernel computes, and from what."""

    parameters: tuple[Node, ...]
    data: tuple[Node, ...]
    derivatives: tuple[Node, ...]
    factors: tuple[Node, ...]
    """What multiplies each derivative, and is the same in all rows."""
    residual: Node
    deviance: Node | None
    """A row's share of twice the cost. Without it a kernel sums nothing."""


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
    """Each parameter's column in x, then the address and pitch of each (curves, rows) datum."""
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
        roots = [recipe.residual, recipe.deviance or recipe.residual, *recipe.derivatives]
        steps = needed(roots, [*recipe.parameters, *recipe.data])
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
            place = len(self.recipe.parameters) + 2 * number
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
