"""NumPy's .npz, a ZIP archive of named arrays. Nothing in one is ever unpickled."""

import math
import zipfile
import zlib
from collections.abc import Mapping
from io import BytesIO
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy

from fitq.solver.arrays import Array
from fitq.solver.declaration import check_characters
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted
from fitq.tables.errors import TableTooLarge, too_many_values

MOST_ARRAYS = 10_000
_ENDING = ".npy"
_NAME_LENGTH, _NAME = slice(26, 28), 30
"""Where an archive has the name of its first member."""
_HEADERS = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
"""Python unpacks the others without regard to the size that a member declares."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, TokenError)
_DAMAGE_IN_NUMPY = (ValueError, TypeError, OverflowError, SyntaxError, SystemError)


def is_npz(content: bytes) -> bool:
    name = content[_NAME : _NAME + int.from_bytes(content[_NAME_LENGTH], "little")]
    return content.startswith(b"PK\x03\x04") and name.endswith(_ENDING.encode())


def read_npz(content: bytes, max_bytes: int, max_values: int) -> dict[str, Array]:
    """Read the arrays, with text as objects. The limits are checked before any is unpacked."""
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            members = archive.infolist()
            if len(members) > MOST_ARRAYS:
                message = f"The file has more than {MOST_ARRAYS:,} arrays."
                raise TableTooLarge("file", f"{message} Give the curves as one matrix.")
            if sum(each.file_size for each in members) > max_bytes:
                message = f"Unpacked, the file is larger than the limit of {max_bytes:,} bytes."
                raise TableTooLarge("file", f"{message} Split it.")
            if sum(_count_values(archive, each) for each in members) > max_values:
                raise too_many_values(max_values)
            arrays = {e.filename.removesuffix(_ENDING): _read(archive, e) for e in members}
    except InputError:
        raise
    except (*_DAMAGE, *_DAMAGE_IN_NUMPY):
        message = "The file is not a whole .npz of plain arrays. Save it again with numpy.savez."
        raise InputError("file", message) from None
    if len(arrays) < len(members):
        raise InputError("file", "Two arrays of the file have one name.")
    return arrays


def _count_values(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """Count a member's values from its header, and refuse an array that is no column."""
    if member.compress_type not in _METHODS or not member.filename.endswith(_ENDING):
        raise zipfile.BadZipFile
    with archive.open(member) as file:
        shape, _, kind = _HEADERS[npy.read_magic(file)](file)
    name = quoted(member.filename.removesuffix(_ENDING))
    if kind.kind not in ("fiubcMmUS" if len(shape) == 1 else "fiubc"):
        message = f"The array {name} holds neither numbers nor one list of times or text."
        raise InputError("file", f"{message} Objects are never unpickled: use .astype(str).")
    if not shape or min(shape) < 1:
        raise InputError("file", f"The array {name} has no rows. Leave it out, or repeat it.")
    if math.prod(shape) * kind.itemsize > member.file_size:
        raise zipfile.BadZipFile
    return math.prod(shape)


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as file:
        array: Array = npy.read_array(file, allow_pickle=False)
    if array.dtype.kind not in "US":
        return array
    texts = [each.decode() if isinstance(each, bytes) else each for each in array.tolist()]
    check_characters("".join(texts), "file")
    return np.array([each or None for each in texts], dtype=object)


def npz_of(arrays: Mapping[str, Array], max_bytes: float = math.inf) -> bytes:
    """Write arrays under any names. Text takes a fixed width, which `max_bytes` bounds."""
    output = BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        for name, array in arrays.items():
            written: Any = array
            if array.dtype.kind == "O":
                texts = [each or "" for each in array.ravel().tolist()]
                if 4 * len(texts) * max(map(len, texts), default=0) > max_bytes:
                    message = f"The texts of {quoted(name)} are too long for an array."
                    raise InputError("file", f"{message} Take the table as CSV.")
                written = np.array(texts, dtype=str).reshape(array.shape)
            with archive.open(name + _ENDING, "w", force_zip64=True) as file:
                npy.write_array(file, written, allow_pickle=False)
    return output.getvalue()
