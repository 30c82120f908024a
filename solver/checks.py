"""Checks of single values in a request, each raising `InputError` for the field at fault.

A built-in type is named before the abstract one that covers it, which is slow to ask.
"""

import math
import sys
from collections.abc import Collection, Mapping
from numbers import Integral, Real
from typing import Any

from fitq.solver.errors import InputError
from fitq.solver.naming import choices, quoted


def mapping(value: object, field: str, keys: Collection[str] | None = None) -> Mapping[str, Any]:
    """An object with text keys, limited to `keys` if those are given. `None` is an empty one."""
    if value is None:
        return {}
    if not isinstance(value, (dict, Mapping)) or not all(isinstance(key, str) for key in value):
        raise InputError(field or "request", "Must be an object with names as its keys.")
    for key in value if keys is not None else ():
        if key not in (keys or ()):
            advice = choices(key, keys or (), "fields")
            raise InputError(f"{field}.{key}".lstrip("."), f"Unknown field {quoted(key)}. {advice}")
    return value


def number(value: object, field: str, *, infinite: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, int, Real)):
        raise InputError(field, f"Must be a number, not {quoted(value)}.")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(field, "The number is too large.") from None
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise InputError(field, "Must be a finite number.")
    return result


def whole(value: object, field: str, lowest: int, highest: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):
        raise InputError(field, f"Must be a whole number, not {quoted(value)}.")
    if not lowest <= int(value) <= highest:
        raise InputError(field, f"Must be from {lowest:,} to {highest:,}.")
    return int(value)


def flag(value: object, field: str) -> bool:
    # NumPy's own is known by name, so that the options can be listed without loading NumPy.
    if type(value).__name__ not in ("bool", "bool_"):
        raise InputError(field, f"Must be true or false, not {quoted(value)}.")
    return bool(value)


def text(value: object, field: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(field, "Must be text that is not empty.")
    return value


def texts(value: object, field: str, most: int) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= most:
        wanted = "one name" if most == 1 else f"a list of 1 to {most:,} texts"
        wanted = "a list of one or more texts" if most >= sys.maxsize else wanted
        raise InputError(field, f"Must be {wanted}.")
    return tuple(text(item, field) for item in value)


def present(value: object, field: str, keys: Collection[str]) -> dict[str, Any]:
    """The fields of an object that are not null."""
    return {key: item for key, item in mapping(value, field, keys).items() if item is not None}
