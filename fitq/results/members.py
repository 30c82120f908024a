"""The way to the results of a batch's curves, or of a comparison's models."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

Steps = Iterable[dict[str, Any]]


class Members(NamedTuple):
    """Each takes a member's number, and is called only for the members that are asked about."""

    result: Callable[[int], Mapping[str, Any] | None]
    history: Callable[[int], Steps]
