"""Strict JSON of values that hold arrays."""

from collections.abc import Iterator

import numpy as np
import orjson

_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z
_BLOCK = 1 << 18


def encode_json(value: object) -> bytes:
    """Write JSON, with arrays as lists, times in ISO 8601, and null for what is not finite."""
    return orjson.dumps(value, default=_listed, option=_OPTIONS)


def _listed(value: object) -> object:
    """Arrays that orjson does not write by itself: of text, or not contiguous."""
    if not isinstance(value, np.ndarray):
        raise TypeError(f"{type(value).__name__} has no JSON form")
    plain = value.dtype.kind in "fiub" and not value.flags.c_contiguous
    return np.ascontiguousarray(value) if plain else value.tolist()


def stream_json(value: object) -> Iterator[bytes]:
    """`encode_json` in pieces, for arrays whose text would take several times their memory."""
    buffer = bytearray()
    for piece in _pieces(value):
        buffer += piece
        if len(buffer) >= _BLOCK:
            yield bytes(buffer)
            buffer.clear()
    yield bytes(buffer)


def _pieces(value: object) -> Iterator[bytes]:
    if isinstance(value, dict) and value:
        for index, (name, inner) in enumerate(value.items()):
            yield (b"," if index else b"{") + encode_json(name) + b":"
            yield from _pieces(inner)
        yield b"}"
    elif isinstance(value, np.ndarray) and value.size > _BLOCK:
        rows = max(1, len(value) * _BLOCK // value.size)
        for start in range(0, len(value), rows):
            yield (b"," if start else b"[") + encode_json(value[start : start + rows])[1:-1]
        yield b"]"
    else:
        yield encode_json(value)
