"""What planning made of a request's texts and columns, kept so that a stored job never changes.

A stored request is planned again at every read. Whatever planning has to interpret, such as the
graph of a text, the definition of a catalogue model or the roles of columns, goes through
`Resolution.resolve`, which answers from the stored record if there is one.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

_T = TypeVar("_T")


class Resolution:
    """The record of one request. It fills as the request is planned."""

    def __init__(self, stored: Mapping[str, Any] | None = None) -> None:
        self.is_stored = stored is not None
        """Whether the request was accepted before, so that no new limit may refuse it."""
        self._stored: dict[str, Any] = dict((stored or {}).get("resolved", ()))
        self._made: dict[str, Callable[[], Any]] = {}

    def resolve(
        self,
        key: str,
        make: Callable[[], _T],
        to_json: Callable[[_T], Any],
        from_json: Callable[[Any], _T],
    ) -> _T:
        """Give what is stored under `key`, or else make it and note it."""
        if key in self._stored:
            return from_json(self._stored[key])
        made = make()
        self._made[key] = partial(to_json, made)
        return made

    def pinned(self, key: str, default: float) -> float:
        """Give a constant of the method, unless the job was stored with a value of its own."""
        return float(self._stored.get(key, default))

    def to_json(self) -> dict[str, Any]:
        """Give the record so far. All that has an order is a list, since a database sorts keys."""
        entries = self._stored | {key: to_json() for key, to_json in self._made.items()}
        return {"resolved": [list(entry) for entry in entries.items()]}
