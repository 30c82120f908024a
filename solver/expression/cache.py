"""One cache for all that is worked out from expressions, bounded by its size in memory.

A count of entries would bound nothing, since one graph may be a thousand times the size of
another. Entries live in two generations. When the young one is full it becomes the old one, and an
entry that is used again moves back, so a hit takes no lock and no bookkeeping.
"""

import sys
from collections.abc import Callable, Hashable
from functools import wraps
from types import FunctionType, ModuleType
from typing import Any, ParamSpec, TypeVar, cast

_P = ParamSpec("_P")
_T = TypeVar("_T")

_GENERATION_BYTES = 24 << 20
"""Enough for all the programs of a search on the longest expression allowed."""
_OVERHEAD = 64
"""The bytes that allocation and interning add to an object's own, on average."""
_COLLECTIONS = (tuple, list, frozenset)
_SHARED = (type, FunctionType, ModuleType)


class _Generations:
    def __init__(self) -> None:
        self.young: dict[Any, tuple[Any, int]] = {}
        self.old: dict[Any, tuple[Any, int]] = {}
        self.bytes = 0

    def keep(self, key: Any, entry: tuple[Any, int]) -> None:
        if self.bytes > _GENERATION_BYTES:
            self.young, self.old, self.bytes = {}, self.young, 0
        self.young[key] = entry
        self.bytes += entry[1]


_CACHE = _Generations()


def cached(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Remember the results of a pure function of hashable arguments.

    A result that holds memory out of Python's sight, such as machine code, states it as `nbytes`.
    """

    @wraps(function)
    def remembering(*args: _P.args, **keywords: _P.kwargs) -> _T:
        key = (function, args, *keywords.items()) if keywords else (function, args)
        if (entry := _CACHE.young.get(key)) is not None:
            return cast(_T, entry[0])
        return remembered(key, lambda: function(*args, **keywords))

    return remembering


def remembered(key: Hashable, make: Callable[[], _T]) -> _T:
    """Give the value that is kept under a key, or else make it and keep it."""
    if (entry := _CACHE.young.get(key)) is None:
        if (entry := _CACHE.old.pop(key, None)) is None:
            result = make()
            entry = result, footprint((key, result))
        _CACHE.keep(key, entry)
    return cast(_T, entry[0])


def footprint(value: object) -> int:
    """Roughly the bytes that `value` keeps alive."""
    total, seen, stack = 0, set(), [value]
    while stack:
        each = stack.pop()
        if (identity := id(each)) in seen:
            continue
        seen.add(identity)
        if isinstance(size := getattr(each, "nbytes", None), int):
            total += size
            stack += getattr(each, "args", ())
            continue
        if isinstance(each, _COLLECTIONS):
            stack += each
        elif isinstance(each, dict):
            stack += [*each, *each.values()]
        elif hasattr(each, "__dict__") and not isinstance(each, _SHARED):
            stack.append(vars(each))
        total += sys.getsizeof(each) + _OVERHEAD
    return total
