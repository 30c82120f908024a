"""A large request's columns of numbers, read into arrays with no Python object for each value.

That takes less than half the time. Whatever is unusual is left to the ordinary parser, which
therefore decides what is valid and words every refusal.
"""

import threading
from typing import Any

import numpy as np
import orjson
import simdjson

from fitq.solver.arrays import Floats

EXACT_BELOW = 2.0**53
"""From here on a float cannot hold every whole number."""
# Looking up a name takes as long as there are names, so a wider table would gain nothing.
_MOST_NAMES = 1000
# Mapping a new parser's memory takes as long as parsing. These limits keep this one's under 50 MB.
_KEPT_PARSER, _KEPT_LOCK = simdjson.Parser(), threading.Lock()
_KEPT_BYTES, _KEPT_VALUES = 16 << 20, 1_000_000


def parse_with_arrays(text: bytes, commas: int, brackets: int) -> dict[str, Any] | None:
    """The object, with arrays for the plain columns of its `data`; None if it is not that simple.

    `commas` and `brackets` are the numbers of `,` and of `[` in the text.
    """
    if len(text) > _KEPT_BYTES or commas + brackets > _KEPT_VALUES or not _KEPT_LOCK.acquire(False):
        return _parsed(simdjson.Parser(), text, brackets)
    try:
        return _parsed(_KEPT_PARSER, text, brackets)
    finally:
        _KEPT_LOCK.release()


def _parsed(parser: simdjson.Parser, text: bytes, brackets: int) -> dict[str, Any] | None:
    try:
        body = _members(parser.parse(text))
        columns = _members(body["data"])
        arrays = {name: a for name, column in columns.items() if (a := _array(column)) is not None}
        data = {name: None if name in arrays else _plain(each) for name, each in columns.items()}
        rest = {name: data if name == "data" else _plain(part) for name, part in body.items()}
        lists = orjson.dumps(rest).count(b"[")
    except (KeyError, RuntimeError, TypeError, ValueError):
        return None
    # simdjson flattens lists within lists, so each one must be accounted for.
    lists += sum(1 + len(array) * (array.ndim - 1) for array in arrays.values())
    return rest | {"data": data | arrays} if lists == brackets else None


def _members(value: Any) -> dict[str, Any]:
    if not isinstance(value, simdjson.Object) or len(value) > _MOST_NAMES:
        raise TypeError("not a small object")
    members = {name: value[name] for name in value}
    if len(members) != len(value):
        raise ValueError("a name is repeated")
    return members


def _plain(value: Any) -> Any:
    if isinstance(value, simdjson.Object):
        return value.as_dict()
    return value.as_list() if isinstance(value, simdjson.Array) else value


def _array(column: Any) -> Floats | None:
    """A list of numbers, or of equally long lists of numbers."""
    if not (isinstance(column, simdjson.Array) and len(column)):
        return None
    rows: Any = column
    try:
        numbers = np.frombuffer(column.as_buffer(of_type="d"))
        is_matrix = isinstance(column[0], simdjson.Array)
        widths = set(map(len, rows)) if is_matrix else set()
    except TypeError:
        return None
    if len(widths) > 1 or not numbers.size or max(numbers.max(), -numbers.min()) >= EXACT_BELOW:
        return None
    return numbers.reshape(len(column), *widths)
