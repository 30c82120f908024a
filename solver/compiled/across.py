"""Arithmetic on each member's few numbers, with a member in each lane of a vector.

The arithmetic is written once, with Python's operators. Run on NumPy's rows it gives the answer,
and run on symbols it writes a kernel that takes the same steps, and so gives the very same bits.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.compiled.engine import Native, lanes, native
from fitq.solver.compiled.ir import FLOAT, INTEGER, POINTER, Function, Value

Arithmetic = Callable[..., Sequence[Any]]
"""Takes vectors and matrices that it may index, and gives some numbers."""
Shapes = tuple[tuple[int, ...], ...]
"""The shape of one member's share of each array."""


class _Kernel(NamedTuple):
    native: Native
    results: int


class Across:
    """Applies some arithmetic to each member of (members, ...) arrays, giving (results, members).

    The arithmetic sees a member's matrix transposed.
    """

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        self._kernels: dict[Shapes, _Kernel | None] = {}

    def compile(self, *shapes: tuple[int, ...]) -> None:
        """Use machine code for these shapes from now on, if there can be any."""
        if shapes not in self._kernels:
            self._kernels[shapes] = _compiled(self._arithmetic, shapes)

    def __call__(self, *arrays: Floats) -> Floats:
        members = len(arrays[0])
        kernel = self._kernels.get(tuple(array.shape[:0:-1] for array in arrays))
        if kernel is None or members < lanes() or any(len(each) != members for each in arrays):
            return np.array(self._arithmetic(*(array.T for array in arrays)))
        results = np.empty((kernel.results, members))
        kernel.native(members, results, *(np.asfortranarray(each, np.float64) for each in arrays))
        return results


def _compiled(arithmetic: Arithmetic, shapes: Shapes) -> _Kernel | None:
    # So little arithmetic waits on memory, however well it is compiled.
    code = Function(INTEGER, *[POINTER] * (len(shapes) + 1), hasty=True)
    members, out, *sources = code.arguments
    with code.range(0, members, lanes()) as member:
        # The last vector overlaps the one before.
        first = code.select(member + lanes() > members, members - lanes(), member)
        pairs = zip(sources, shapes, strict=True)
        results = arithmetic(*(_Entries(at.offset(first), members, shape) for at, shape in pairs))
        for place, result in enumerate(results):
            out.offset(first).offset(members * place).store(result)
    made = native((arithmetic, shapes), lambda: code)
    return None if made is None else _Kernel(made, len(results))


class _Entries:
    """Stands for a (..., members) array. An entry is loaded when it is asked for."""

    def __init__(self, address: Value, members: Value, shape: tuple[int, ...]) -> None:
        self._address, self._members, self._shape = address, members, shape

    def __len__(self) -> int:
        return self._shape[0]

    def __getitem__(self, index: int | tuple[int, ...]) -> Value:
        place = int(np.ravel_multi_index(np.atleast_1d(index).tolist(), self._shape))
        return self._address.offset(self._members * place).load(FLOAT.times(lanes()))
