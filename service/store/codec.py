"""Named arrays as bytes. JSON is slow and loses NaN, and pickle would run what it is given.

Format 1 is `FITQ`, the version and the header's length (little-endian 32-bit), a JSON header,
and then each array's little-endian bytes. Header and arrays are padded to 8 bytes. The header
lists `{name, shape, dtype}`, or `{name, shape, text}` for labels, which have no bytes after it.
Numbers that keep the text in which they were written have that as `labels`.
"""

import math
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from fitq.solver.columns import WrittenNumbers, labels_of

Arrays = dict[str, NDArray[Any]]

FORMAT_VERSION = 1
_MAGIC = b"FITQ"
_PREFIX = struct.Struct("<4sIQ")
_PLAIN_KINDS = "biufmMU"


def pack_arrays(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """Encode arrays of numbers, times or text (objects that are `str` or None), in order."""
    entries: list[dict[str, Any]] = []
    buffers: list[Any] = []
    for name, array in arrays.items():
        if array.dtype.kind == "O":
            entries.append({"name": name, "shape": array.shape, "text": array.ravel().tolist()})
        elif array.dtype.kind in _PLAIN_KINDS:
            dtype = array.dtype.newbyteorder("<")
            entries.append({"name": name, "shape": array.shape, "dtype": dtype.str})
            if (labels := labels_of(array)) is not None:
                entries[-1]["labels"] = labels.tolist()
            content = np.ascontiguousarray(array, dtype).reshape(-1).view(np.uint8)
            buffers += [content, bytes(-content.size % 8)]
        else:
            raise TypeError(f"array {name!r} has the type {array.dtype}, which cannot be stored")
    header = orjson.dumps(entries)
    header += b" " * (-len(header) % 8)
    return b"".join([_PREFIX.pack(_MAGIC, FORMAT_VERSION, len(header)), header, *buffers])


def unpack_arrays(content: bytes) -> Arrays:
    """Decode what `pack_arrays` wrote. Numeric arrays are read-only views of `content`."""
    magic, version, header_size = _PREFIX.unpack_from(content)
    if magic != _MAGIC:
        raise ValueError("these bytes are not arrays stored by fitq")
    if version != FORMAT_VERSION:
        raise ValueError(f"these arrays are in format {version}, from a newer fitq: upgrade")
    offset = _PREFIX.size + header_size
    arrays: Arrays = {}
    for entry in orjson.loads(content[_PREFIX.size : offset]):
        if "text" in entry:
            flat = np.array(entry["text"], dtype=object)
        else:
            flat = np.frombuffer(content, entry["dtype"], math.prod(entry["shape"]), offset)
            offset += flat.nbytes + -flat.nbytes % 8
        array = flat.reshape(entry["shape"])
        if "labels" in entry:
            array = WrittenNumbers.of(array, np.array(entry["labels"], dtype=object))
        arrays[entry["name"]] = array
    return arrays
