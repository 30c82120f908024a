"""One expression over one set of rows, evaluated in tiles that stay in the processor's cache."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from solver.arrays import Floats, Indices
from solver.expression.graph import Node
from solver.objective.formula import compiled

_WORKSPACE = 110_000
"""Numbers in a workspace: a little under a megabyte."""
_SMALLEST_TILE = 2048


class Tile(NamedTuple):
    members: slice
    rows: slice
    values: Floats
    """(derivatives + 1, members, rows), the residuals last. The next tile overwrites it."""
    factors: list[Any]
    """What each derivative is still to be multiplied by: a number, or one a member."""


@dataclass(frozen=True)
class Block:
    """The residuals `root_weight * (root - response)`.

    The data are (curves, rows) arrays, or (1, rows) where all curves share them. `parameters`
    gives the position, among all free parameters, of each that the expression uses.
    """

    root: Node
    parameters: Mapping[str, int]
    size: int
    variables: Mapping[str, Floats]
    response: Floats | None = None
    root_weight: Floats | None = None

    def select(self, curves: Indices | slice, rows: Indices | slice) -> "Block":
        def part(array: Floats) -> Floats:
            return (array if len(array) == 1 else array[curves])[:, rows]

        return replace(
            self,
            size=len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows),
            variables={name: part(array) for name, array in self.variables.items()},
            response=None if self.response is None else part(self.response),
            root_weight=None if self.root_weight is None else part(self.root_weight),
        )

    def tiles(
        self, x: Floats, curves: Indices, names: tuple[str, ...], guarded: bool
    ) -> Iterator[Tile]:
        """The residuals of member `i`, at `x[i]` on the data of `curves[i]`, with derivatives."""
        program = compiled(self.root, names, guarded)
        room = max(_WORKSPACE // (program.slots + 1), _SMALLEST_TILE)
        width = min(self.size, room)
        height = min(room // width, len(x))
        workspace = np.empty((program.slots, height, width))
        for first in range(0, len(x), height):
            members = slice(first, first + height)
            chosen = curves[members]
            points = x[0] if len(x) == 1 else x[members].T[:, :, None]
            parameters = {name: points[index] for name, index in self.parameters.items()}
            for start in range(0, self.size, width):
                rows = slice(start, start + width)
                slots = workspace[:, : len(chosen), : self.size - start]
                variables = {name: _cut(v, chosen, rows) for name, v in self.variables.items()}
                factors = program.run(parameters, variables, slots)
                values = slots[: len(names) + 1]
                if self.response is not None:
                    residuals = values[-1]
                    residuals -= _cut(self.response, chosen, rows)
                if self.root_weight is not None:
                    values *= _cut(self.root_weight, chosen, rows)
                yield Tile(members, rows, values, factors)


def _cut(array: Floats, curves: Indices, rows: slice) -> Floats:
    if len(array) == 1:
        return array[:, rows]
    return (
        array.take(curves, axis=0)
        if rows.stop - rows.start >= array.shape[1]
        else array[curves, rows]
    )
