"""The figures of a batch's part in half the room, for a service to store."""

from collections.abc import Mapping

from fitq.solver.arrays import Array
from fitq.solver.inference.fits import Fits

_SHAREABLE = Fits.__dataclass_fields__.keys() - {"rss"}
"""The rss is always whole, and so tells the number of curves."""


def compacted(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Keep a figure that all curves share only once, and leave out values that are just x."""
    kept = {
        name: array[:1] if name in _SHAREABLE and _same_bits(array[1:], array[:-1]) else array
        for name, array in arrays.items()
    }
    if _same_bits(arrays["values"], arrays["x"]):
        del kept["values"]
    return kept


def expanded(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Undo `compacted`. Arrays that are whole already, as earlier releases stored them, stay so."""
    count = len(arrays["rss"])
    return {
        name: array.repeat(count, axis=0) if name in _SHAREABLE and len(array) == 1 else array
        for name, array in {"values": arrays["x"], **arrays}.items()
    }


def _same_bits(a: Array, b: Array) -> bool:
    return a.shape == b.shape and a.tobytes() == b.tobytes()
