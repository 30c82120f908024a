"""Strict JSON of values that hold arrays."""

import numpy as np
import orjson

_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z


def encode_json(value: object) -> bytes:
    """Arrays become lists, times ISO 8601, and a number that is not finite null."""
    return orjson.dumps(value, default=_listed, option=_OPTIONS)


def _listed(value: object) -> object:
    """Arrays that orjson does not write by itself: of text, or not contiguous."""
    if not isinstance(value, np.ndarray):
        raise TypeError(f"{type(value).__name__} has no JSON form")
    plain = value.dtype.kind in "fiub" and not value.flags.c_contiguous
    return np.ascontiguousarray(value) if plain else value.tolist()
