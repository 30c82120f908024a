"""A kernel bound to its data. This is the one place where arrays become addresses."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.compiled.engine import Native, lanes
from fitq.solver.compiled.kernel import Output
from fitq.solver.compiled.threads import in_parallel, in_shares

_SLAB = 1 << 17
"""The rows that one thread takes at a time. The number is fixed, so that the sums are too."""
_SHARED_CELLS = 60_000
"""Fewer cells take less time than waking a thread for them."""


class Sweep:
    """`positions` are the columns of x that hold the kernel's parameters.

    Each datum is (curves, rows), or (1, rows) where all curves share it.
    """

    def __init__(
        self, native: Native, positions: Sequence[int], data: Sequence[Floats], rows: int
    ) -> None:
        self._native = native
        self._rows = rows
        self._width = max(positions, default=-1) + 1
        self._data = [_addressable(each, rows) for each in data]
        self._curves = min((len(each) for each in data if len(each) > 1), default=None)
        table = list(positions)
        for each in self._data:
            table += each.ctypes.data, each.strides[0] // each.itemsize if len(each) > 1 else 0
        self._table = np.array(table, dtype=np.int64)
        self._address = self._table.ctypes.data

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
        # NumPy would refuse these, and machine code would read what it should not.
        if x.shape[1] < self._width or len(curves) != len(x):
            raise ValueError("The members do not match the kernel.")
        if self._curves and curves.view(np.uint64).max(initial=0) >= self._curves:
            raise IndexError("There is no such curve.")

        def share(start: int, stop: int) -> None:
            given = self._address, x.ctypes.data, curves.ctypes.data, len(x), start, stop
            self._native.run(*given, first, last, output, out.ctypes.data, pitch)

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
