"""Array types, and selection along the leading batch axis.

Arrays of one entry a member and parameter are laid out with the batch axis fastest in memory
(Fortran order). NumPy then runs its inner loops over thousands of members instead of a handful
of parameters, which is several times quicker.
"""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Array = NDArray[Any]

EPSILON = float(np.finfo(np.float64).eps)
MANY = 64
"""From this many members on, it is quicker to loop over them innermost."""


def filled(size: int, value: float) -> Array:
    """`np.full`, at a third of the cost for the short arrays of a single fit."""
    array = np.empty(size, np.intp if isinstance(value, IntEnum) else type(value))
    array.fill(value)
    return array


def take(array: Array, rows: Indices) -> Array:
    """Select members, keeping the batch axis fastest in memory."""
    return array.T.take(rows, axis=-1).T


def put(array: Array, rows: Indices, values: Array) -> None:
    """Assign to some members. For many, NumPy is quicker an entry at a time."""
    if len(rows) < 200 or array.ndim == 1 or not array.flags.f_contiguous or not array.size:
        array[rows] = values
        return
    entries = array.T.reshape(-1, len(array)), values.T.reshape(-1, len(rows))
    for entry, new in zip(*entries, strict=True):
        entry[rows] = new


def dot(a: Floats, b: Floats) -> Floats:
    """Multiply each member's two vectors. The quickest way depends on their layout in memory."""
    along = len(a) < MANY or a.strides[1] == a.itemsize
    product: Floats = np.vecdot(a, b) if along else np.einsum("bi,bi->b", a, b)
    return product


def indices(positions: Indices | range) -> Indices:
    """Write out a range, which stands for all the rows of a long curve until they are needed."""
    if isinstance(positions, range):
        return np.arange(positions.start, positions.stop)
    return positions


def as_range(positions: Indices) -> Indices | slice:
    """Give a slice for consecutive positions, which NumPy copies several times as fast."""
    first = int(positions[0]) if len(positions) else -1
    if first >= 0 and (len(positions) == 1 or every(positions[1:] - positions[:-1] == 1)):
        return slice(first, first + len(positions))
    return positions


def once_if_alike(array: Array) -> Array:
    """Keep one row of many that are all the same, such as a common start. It is then read-only."""
    if len(array) > MANY and every(array[-1] == array[0]) and every(array == array[0]):
        return np.broadcast_to(array[:1].copy(), array.shape)
    return array


def spread(count: int, most: int) -> Indices:
    """At most `most` evenly spaced positions out of `count`."""
    if count <= most:
        return np.arange(count)
    return np.linspace(0, count - 1, most).round().astype(np.intp)


def plain(array: Array) -> Any:
    """Nested lists for JSON, with `None` for what is not finite."""
    finite = np.isfinite(array)
    return (array if every(finite) else np.where(finite, array, np.array(None))).tolist()


def some(mask: Array) -> bool:
    """`mask.any()`, at a fifth of the cost for the short arrays of a single fit."""
    return bool(mask if mask.size == 1 else np.count_nonzero(mask))


def between(array: Floats, low: float, high: float) -> bool:
    """Whether every entry is strictly so. A handful are compared quickest one by one."""
    if array.size > 48:
        return bool(array.min() > low and array.max() < high)
    for entry in (array if array.ndim == 1 else array.ravel()).tolist():
        if not low < entry < high:
            return False
    return True


def every(mask: Array) -> bool:
    """`mask.all()`, likewise."""
    return bool(mask if mask.size == 1 else np.count_nonzero(mask) == mask.size)
