"""Tables that make equal things one object, which is then compared by identity."""

import threading
from collections.abc import Hashable
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

_T = TypeVar("_T")


class Interned(Generic[_T]):
    """Holds an object for as long as anything else does."""

    def __init__(self) -> None:
        self._objects: WeakValueDictionary[Hashable, _T] = WeakValueDictionary()
        self._lock = threading.Lock()
        self.get = self._objects.get

    def add(self, key: Hashable, made: _T) -> _T:
        """Give the object to use. It is another thread's if that one came first."""
        with self._lock:
            return self._objects.setdefault(key, made)
