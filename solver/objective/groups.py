"""A global fit of many groups, whose cost in time and memory is linear in the groups.

Groups that have the same model and shape are evaluated together, as the curves of a batch are. JᵀJ
is kept as one small matrix for each group, over the shared parameters and then its own, so that a
step can eliminate the own parameters group by group (a Schur complement).
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices
from fitq.solver.model import Block
from fitq.solver.noise import NORMAL, Noise
from fitq.solver.objective.block_cost import cost_of

_FEWEST = 6
"""Fewer groups are as quick one at a time."""
MOST_DENSE = 200
"""With more parameters in all, no matrix of a global fit has a column for each."""
SAMPLED = 8
"""The groups on which a search, or a check that needs such a matrix, is then run."""
_DATA = ("variables", "context", "response", "root_weight", "sigma_x", "censored", "scales")


def is_large(parameters: int, groups: int) -> bool:
    return parameters > MOST_DENSE and groups > SAMPLED


@dataclass(frozen=True, eq=False)
class Arrow:
    """Where each group's matrix stands in JᵀJ, which is their sum and has the shape of an arrow.

    The matrices of some members are (members, groups, width, width).
    """

    columns: Indices
    """(groups, width): the columns of J that each group has, of which the first are `shared`.

    A group that has fewer than another is padded with `size`, where its matrix is zero.
    """
    shared: int
    size: int

    @property
    def own(self) -> Indices:
        return self.columns[:, self.shared :]

    @cached_property
    def owners(self) -> Indices:
        """The group of each column, or −1 if it is shared."""
        return self.joined(np.full((1, self.shared), -1), np.indices(self.own.shape)[:1]).ravel()

    @property
    def is_large(self) -> bool:
        """Whether JᵀJ is too large ever to be made whole."""
        return is_large(self.size, len(self.columns))

    def gathered(self, vectors: Array, padding: Any = False) -> Array:
        """Give each group's part of (members, columns) vectors, as (members, groups, width)."""
        return np.append(vectors, np.full((len(vectors), 1), padding), axis=1)[:, self.columns]

    def joined(self, shared: Array, own: Array) -> Array:
        """Undo `gathered`, from the shared entries and the groups' own."""
        total = np.empty((len(own), self.size + 1), shared.dtype)
        total[:, self.columns[0, : self.shared]], total[:, self.own] = shared, own
        return total[:, :-1]

    def summed(self, vectors: Array) -> Array:
        """Add up (members, groups, width) vectors, as (members, columns)."""
        return self.joined(vectors[:, :, : self.shared].sum(axis=1), vectors[:, :, self.shared :])

    def times(self, matrices: Floats, vectors: Floats) -> Floats:
        return self.summed(np.matvec(matrices, self.gathered(vectors)))

    def whole(self, matrices: Floats) -> Floats:
        """Give the sum as a dense matrix, whose size is the square of all the parameters."""
        size, first = self.size + 1, self.columns[0, : self.shared]
        dense = np.zeros((len(matrices), size, size))
        dense[:, self.columns[:, :, None], self.columns[:, None, :]] = matrices
        dense[:, first[:, None], first] = matrices[:, :, : self.shared, : self.shared].sum(axis=1)
        return dense[:, :-1, :-1]

    def split(self, dense: Floats) -> Floats:
        """Undo `whole`. The first group gets all that the groups have in common."""
        dense = np.pad(dense, ((0, 0), (0, 1), (0, 1)))
        matrices = dense[:, self.columns[:, :, None], self.columns[:, None, :]]
        matrices[:, 1:, : self.shared, : self.shared] = 0.0
        return matrices


class _Stack:
    """Like blocks of different groups, as the curves of one block."""

    def __init__(
        self, placed: Sequence[tuple[Block, int, int]], noise: Noise, slot: Mapping[int, int]
    ) -> None:
        """Each block comes with its group and its first row among all.

        `slot` is the place in its group's matrix of each parameter that has a derivative.
        """
        blocks, groups, firsts = zip(*placed, strict=True)
        names = blocks[0].model.parameters
        local = {name: index for index, name in enumerate(names)}
        self.groups, self.firsts = np.array(groups), np.array(firsts)
        self._positions = np.array([[b.parameters[n] for n in names] for b in blocks], np.intp)
        column = {n: slot[index] for n, index in enumerate(self._positions[0]) if index in slot}
        noise = noise.select(np.zeros(len(blocks), np.intp))
        self.cost = cost_of(replace(stacked(blocks), parameters=local), noise, 0, column)

    def members(self, x: Floats) -> tuple[Floats, Indices]:
        """Give the parameters and the curve of a member for each row of `x` and each group."""
        curves = np.tile(np.arange(len(self.groups)), len(x))
        return x[:, self._positions].reshape(len(curves), self._positions.shape[1]), curves


class Groups(NamedTuple):
    """The blocks of one global fit, stacked."""

    arrow: Arrow
    stacks: list[_Stack]

    @classmethod
    def of(
        cls, blocks: Sequence[Block], priors: Sequence[Block], noise: Noise, by: Sequence[int]
    ) -> "Groups | None":
        """Stack the blocks of one curve, if it has enough groups."""
        if len(blocks) < _FEWEST:
            return None
        users: dict[int, set[int]] = defaultdict(set)
        number = {group: n for n, group in enumerate(dict.fromkeys(b.group for b in blocks))}
        for block in blocks:
            for index in block.parameters.values():
                users[index].add(number[block.group])
        owner = {index: min(users[index]) for index in by if len(users[index]) == 1}
        shared = [column for column, index in enumerate(by) if index not in owner]
        columns, slot = [list(shared) for _ in number], {by[c]: n for n, c in enumerate(shared)}
        for column, index in enumerate(by):
            if index in owner:
                slot[index] = len(columns[owner[index]])
                columns[owner[index]].append(column)
        alike: dict[tuple[Any, ...], list[tuple[Block, int, int]]] = defaultdict(list)
        for block, first in zip(
            blocks, accumulate((b.size for b in blocks), initial=0), strict=False
        ):
            slots = [slot.get(block.parameters[name]) for name in block.model.parameters]
            key = shapes_of(block), block.model, block.output, *slots
            alike[key].append((block, number[block.group], first))
        if len(number) < _FEWEST or any(shape[0] > 1 for shapes, *_ in alike for shape in shapes):
            return None
        stacks = [_Stack(each, noise, slot) for each in alike.values()]
        for prior in priors:
            (index,) = prior.parameters.values()
            stacks.append(_Stack([(prior, owner.get(index, 0), -1)], NORMAL, slot))
        width = max(map(len, columns))
        padded = np.array([each + [len(by)] * (width - len(each)) for each in columns], np.intp)
        return cls(Arrow(padded, len(shared), len(by)), stacks)

    def deviance(self, x: Floats) -> Floats:
        total = np.zeros(len(x))
        for stack in self.stacks:
            total += stack.cost.deviance(*stack.members(x)).reshape(len(x), -1).sum(axis=1)
        return total

    def products(self, x: Floats, guarded: bool) -> Floats:
        """Compute each group's [J r]ᵀ[J r], with the deviance in place of rᵀr."""
        count, width = self.arrow.columns.shape
        total = np.zeros((len(x), count, width + 1, width + 1))
        for stack in self.stacks:
            slots = np.array([*stack.cost.columns[:-1], width])
            products = stack.cost.products(*stack.members(x), guarded).T
            shape = len(x), len(stack.groups), len(slots), len(slots)
            total[:, stack.groups[:, None, None], slots[:, None], slots] += products.reshape(shape)
        return total

    def residuals(self, x: Floats, rows: int) -> Floats:
        """Compute what `Objective.residuals` does, for the rows of the data."""
        total = np.empty((len(x), rows))
        for stack in (each for each in self.stacks if each.firsts[0] >= 0):
            cells = (stack.firsts[:, None] + np.arange(stack.cost.block.size)).ravel()
            total[:, cells] = stack.cost.residuals(*stack.members(x)).reshape(len(x), -1)
        return total

    def columns(self, x: Floats, rows: int, guarded: bool) -> Floats:
        """Compute [J r]ᵀ at one point, with each group's columns in its own rows alone."""
        total = np.zeros((self.arrow.columns.shape[1] + 1, rows))
        for stack in (each for each in self.stacks if each.firsts[0] >= 0):
            slots, places = [*stack.cost.columns[:-1], -1], np.arange(stack.cost.block.size)
            for tile in stack.cost.tiles(*stack.members(x), guarded):
                cells = stack.firsts[tile.members, None] + places[tile.rows]
                for slot, column, factor in zip(
                    slots, tile.values, [*tile.factors, 1.0], strict=True
                ):
                    total[slot, cells] = column * factor
        return total


def stacked(blocks: Sequence[Block]) -> Block:
    """Join like blocks of one curve each, as the curves of the first."""

    def joined(arrays: list[Any]) -> Any:
        if isinstance(arrays[0], Mapping):
            return {name: joined([each[name] for each in arrays]) for name in arrays[0]}
        return None if arrays[0] is None else np.concatenate(arrays)

    data = {key: joined([getattr(block, key) for block in blocks]) for key in _DATA}
    return replace(blocks[0], labels={}, **data)


def shapes_of(block: Block) -> tuple[tuple[int, ...], ...]:
    measured = block.response, block.root_weight, block.sigma_x, block.censored, block.scales
    arrays = *block.variables.values(), *block.context.values(), *measured
    return tuple([(0,) if array is None else array.shape for array in arrays])
