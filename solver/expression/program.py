"""A graph compiled to a list of array operations.

Parameters arrive as (members, 1) arrays or single numbers, and variables as (1 or members, rows).
Results that need the full (members, rows) shape go into slots of a workspace that the caller owns.
Slots are reused as soon as they are free, so that the work stays in the processor's cache.
"""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.graph import NUMBER, PARAMETER, VARIABLE, Node, walk
from fitq.solver.expression.operations import KERNELS, Kernel

_Step = tuple[Kernel, int, int | None, int, int, tuple[int, ...]]
"""A kernel, its result's place and slot, and the places of its first, second (or -1) and further
operands. Nearly every step is thus run without making a list."""

_BYTES_A_STEP = 300
_OPERATORS: dict[str, Kernel] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "square": lambda value: value * value,
}


class Program:
    """Computes `stored` into the first slots of a workspace, and returns the values of `loose`."""

    def __init__(self, stored: Sequence[Node], loose: Sequence[Node] = ()) -> None:
        order = walk([*loose, *stored])
        place = {each: index for index, each in enumerate(order)}
        self._constants: list[Any] = [
            np.float64(each.value) if each.op == NUMBER else None for each in order
        ]
        self._inputs = [(place[e], e.value) for e in order if e.op == PARAMETER]
        self._variables = [(place[e], e.value) for e in order if e.op == VARIABLE]
        self._loose = [place[each] for each in loose]
        slots, self.slots = _assign_slots(order, stored)
        # NumPy's functions take an array of no dimensions sooner than they take a scalar.
        operand = place.copy()
        for each in order:
            if each.op == NUMBER:
                operand[each] = len(self._constants)
                self._constants.append(np.array(each.value, dtype=np.float64))
        self._steps = [
            _step(each, place[each], operand if each in slots else place, slots.get(each))
            for each in order
            if each.args
        ]
        self._copies = [
            (slot, place[each]) for slot, each in enumerate(stored) if slots.get(each) != slot
        ]

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def nbytes(self) -> int:
        return _BYTES_A_STEP * len(self._constants)

    def run(
        self, parameters: Mapping[str, Any], variables: Mapping[str, Floats], workspace: Floats
    ) -> list[Any]:
        values = self._constants.copy()
        for index, name in self._inputs:
            values[index] = parameters[name]
        for index, name in self._variables:
            values[index] = variables[name]
        for kernel, index, slot, a, b, rest in self._steps:
            if rest:
                operands = [values[arg] for arg in (a, b, *rest)]
                values[index] = kernel(*operands, out=None if slot is None else workspace[slot])
            elif slot is None:
                values[index] = kernel(values[a]) if b < 0 else kernel(values[a], values[b])
            elif b < 0:
                values[index] = kernel(values[a], out=workspace[slot])
            else:
                values[index] = kernel(values[a], values[b], out=workspace[slot])
        for slot, index in self._copies:
            workspace[slot] = values[index]
        return [values[index] for index in self._loose]


def _step(node: Node, index: int, place: Mapping[Node, int], slot: int | None) -> _Step:
    # Python's operators are ten times as quick as NumPy's functions on single numbers.
    kernel = KERNELS[node.op] if slot is not None else _OPERATORS.get(node.op, KERNELS[node.op])
    first, *others = (place[arg] for arg in node.args)
    return kernel, index, slot, first, others[0] if others else -1, tuple(others[1:])


def _assign_slots(order: list[Node], stored: Sequence[Node]) -> tuple[dict[Node, int], int]:
    slots: dict[Node, int] = {}
    for slot, each in enumerate(stored):
        if each.args and each.varies and each.parameters:
            slots.setdefault(each, slot)
    last_reader = {arg: each for each in order for arg in each.args}
    kept = set(stored)
    count = len(stored)
    free: list[int] = []
    for each in order:
        for arg in dict.fromkeys(each.args):
            if last_reader[arg] is each and arg in slots and arg not in kept:
                free.append(slots[arg])
        if each.varies and each.parameters and each not in slots:
            if not free:
                free.append(count)
                count += 1
            slots[each] = free.pop()
    return slots, count


def evaluate(
    roots: Sequence[Node], parameters: Mapping[str, Any], variables: Mapping[str, Any]
) -> list[Any]:
    """The values of `roots` by plain broadcasting, for small or occasional work."""
    values: dict[Node, Any] = {}
    order = walk(roots)
    last_reader = {arg: each for each in order for arg in each.args}
    for each in order:
        if each.args:
            values[each] = KERNELS[each.op](*(values[arg] for arg in each.args))
            for arg in set(each.args):
                if last_reader[arg] is each and arg not in roots:
                    del values[arg]
        elif each.op == NUMBER:
            values[each] = np.float64(each.value)
        else:
            values[each] = (parameters if each.op == PARAMETER else variables)[each.value]
    return [values[root] for root in roots]
