"""A global fit of many groups, whose cost in time and memory is linear in the groups.

Groups that have the same model and shape are evaluated together, as the curves of a batch are. JᵀJ
is kept as one small matrix for each group, over the shared parameters and then its own, so that a
step can eliminate the own parameters group by group (a Schur complement).
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.model import Block
from fitq.solver.noise import NORMAL, Noise
from fitq.solver.objective.block_cost import cost_of

_FEWEST = 6
"""Fewer groups are as quick one at a time."""
_DATA = ("variables", "context", "response", "root_weight", "sigma_x", "censored", "scales")


class Arrow(NamedTuple):
    """Where each group's matrix stands in JᵀJ, which is their sum and has the shape of an arrow.

    The matrices of some members are (members, groups, width, width).
    """

    columns: Indices
    """(groups, width): the columns of J that each group has, of which the first are `shared`."""
    shared: int

    @property
    def own(self) -> Indices:
        return self.columns[:, self.shared :]

    def summed(self, vectors: Floats) -> Floats:
        """Add up (members, groups, width) vectors, as (members, columns)."""
        total = np.empty((len(vectors), self.shared + self.own.size))
        total[:, self.columns[0, : self.shared]] = vectors[:, :, : self.shared].sum(axis=1)
        total[:, self.own] = vectors[:, :, self.shared :]
        return total

    def times(self, matrices: Floats, vectors: Floats) -> Floats:
        return self.summed(np.matvec(matrices, vectors[:, self.columns]))

    def whole(self, matrices: Floats) -> Floats:
        """Give the sum as a dense matrix, whose size is the square of all the parameters."""
        size, first = self.shared + self.own.size, self.columns[0, : self.shared]
        dense = np.zeros((len(matrices), size, size))
        dense[:, self.columns[:, :, None], self.columns[:, None, :]] = matrices
        dense[:, first[:, None], first] = matrices[:, :, : self.shared, : self.shared].sum(axis=1)
        return dense

    def split(self, dense: Floats) -> Floats:
        """Undo `whole`. The first group gets all that the groups have in common."""
        matrices = dense[:, self.columns[:, :, None], self.columns[:, None, :]]
        matrices[:, 1:, : self.shared, : self.shared] = 0.0
        return matrices


class _Stack:
    """Like blocks of different groups, as the curves of one block."""

    def __init__(
        self, blocks: Sequence[Block], noise: Noise, groups: list[int], slot: Mapping[int, int]
    ) -> None:
        """`slot` is the place in its group's matrix of each parameter that has a derivative."""

        def stacked(arrays: list[Any]) -> Any:
            if isinstance(arrays[0], Mapping):
                return {name: stacked([each[name] for each in arrays]) for name in arrays[0]}
            return None if arrays[0] is None else np.concatenate(arrays)

        names = blocks[0].model.parameters
        local = {name: index for index, name in enumerate(names)}
        data = {key: stacked([getattr(block, key) for block in blocks]) for key in _DATA}
        self.groups = np.array(groups)
        self._positions = np.array([[b.parameters[n] for n in names] for b in blocks], np.intp)
        column = {n: slot[index] for n, index in enumerate(self._positions[0]) if index in slot}
        noise = noise.select(np.zeros(len(blocks), np.intp))
        self.cost = cost_of(replace(blocks[0], parameters=local, **data), noise, 0, column)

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
        """Stack the blocks of one curve, if many groups each own equally many of `by`."""
        if len(blocks) < _FEWEST:
            return None
        users: dict[int, set[int]] = defaultdict(set)
        number = {group: n for n, group in enumerate(dict.fromkeys(b.group for b in blocks))}
        for block in blocks:
            for name in block.model.parameters:
                users[block.parameters[name]].add(number[block.group])
        owner = {index: min(users[index]) for index in by if len(users[index]) == 1}
        shared = [column for column, index in enumerate(by) if index not in owner]
        columns, slot = [list(shared) for _ in number], {by[c]: n for n, c in enumerate(shared)}
        for column, index in enumerate(by):
            if index in owner:
                slot[index] = len(columns[owner[index]])
                columns[owner[index]].append(column)
        if len(number) < _FEWEST or len(set(map(len, columns))) > 1:
            return None

        alike: dict[tuple[Any, ...], list[Block]] = defaultdict(list)
        for block in blocks:
            slots = [slot.get(block.parameters[name]) for name in block.model.parameters]
            alike[_shapes(block), block.model, block.output, *slots].append(block)
        if any(shape[0] > 1 for shapes, *_ in alike for shape in shapes):
            return None
        stacks = [
            _Stack(each, noise, [number[block.group] for block in each], slot)
            for each in alike.values()
        ]
        for prior in priors:
            (index,) = prior.parameters.values()
            stacks.append(_Stack([prior], NORMAL, [owner.get(index, 0)], slot))
        return cls(Arrow(np.array(columns, np.intp), len(shared)), stacks)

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


def _shapes(block: Block) -> tuple[tuple[int, ...], ...]:
    measured = block.response, block.root_weight, block.sigma_x
    arrays = *block.variables.values(), *block.context.values(), *measured
    return tuple([(0,) if array is None else array.shape for array in arrays])
