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

_GENERATION_BYTES = 7 << 20
"""Two generations hold all the programs of a search on the longest expression allowed."""
_OVERHEAD = 256
"""The bytes that are added to an object's own, on average: by allocation, interning and counting,
and by what it works out and keeps later."""
_ABSENT = object()
_PLAIN = frozenset({str, float, int, bool, type(None)})
_COLLECTIONS = (tuple, list, frozenset)
_SHARED = (type, FunctionType, ModuleType)


class _Generations:
    def __init__(self) -> None:
        self.young: dict[Any, Any] = {}
        self.old: dict[Any, Any] = {}
        self.bytes = 0
        self.counted: set[int] = set()
        """The objects that the young entries keep alive. Most of them are shared by several."""

    def keep(self, key: Any, value: Any) -> None:
        if self.bytes > _GENERATION_BYTES:
            self.young, self.old, self.bytes, self.counted = {}, self.young, 0, set()
        self.young[key] = value
        self.bytes += _footprint([key, value], self.counted)


_CACHE = _Generations()


def cached(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """Remember the results of a pure function of hashable arguments.

    A result that holds memory out of Python's sight, such as machine code, states it as `nbytes`.
    """

    @wraps(function)
    def remembering(*args: _P.args, **keywords: _P.kwargs) -> _T:
        key = (function, args, *keywords.items()) if keywords else (function, args)
        if (value := _CACHE.young.get(key, _ABSENT)) is not _ABSENT:
            return cast(_T, value)
        return remembered(key, lambda: function(*args, **keywords))

    return remembering


def remembered(key: Hashable, make: Callable[[], _T]) -> _T:
    """Give the value that is kept under a key, or else make it and keep it."""
    if (value := _CACHE.young.get(key, _ABSENT)) is _ABSENT:
        if (value := _CACHE.old.pop(key, _ABSENT)) is _ABSENT:
            value = make()
        _CACHE.keep(key, value)
    return cast(_T, value)


def footprint(value: object) -> int:
    """Roughly the bytes that `value` keeps alive."""
    return _footprint([value], set())


def _footprint(stack: list[Any], seen: set[int]) -> int:
    """Count only the objects that are not among those `seen`, and add them to those."""
    total = 0
    while stack:
        each = stack.pop()
        if (identity := id(each)) in seen:
            continue
        seen.add(identity)
        if type(each) in _PLAIN:
            total += sys.getsizeof(each) + _OVERHEAD
            continue
        if isinstance(size := getattr(each, "nbytes", None), int):
            total += size + _OVERHEAD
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
