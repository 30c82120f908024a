"""The controls for a stack of arrays: its axis, its mask, and its maps of constants and starts."""

import re
from collections.abc import Mapping
from typing import Any

from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.service.dashboard.form.options import Control
from fitq.solver.request import Stack

_EMPTY = {
    "axis": "the last",
    "mask": "one called mask",
    "constants": "such as B1",
    "starts": "such as k = k_map",
    "shape": "that of the arrays",
}
CONTROLS = [
    Control(f"stack.{name}", str, empty, (), Stack.declarations()[name].description)
    for name, empty in _EMPTY.items()
]


def stack_of(entries: Entries, faults: Faults) -> dict[str, Any]:
    """Make a request's `stack`."""

    def items(name: str) -> list[str]:
        return [each.strip() for each in entries.text(f"stack.{name}").split(",") if each.strip()]

    given: dict[str, Any] = {"mask": entries.text("stack.mask"), "constants": items("constants")}
    for name in ("axis", "shape"):
        if all(re.fullmatch(r"-?[0-9]{1,9}", each) for each in items(name)):
            given[name] = [int(each) for each in items(name)]
        else:
            faults.note(f"stack.{name}", "Give whole numbers, with commas between them.")
    pairs = (each.partition("=") for each in items("starts"))
    given["starts"] = {name.strip(): column.strip() for name, _, column in pairs}
    return {name: part for name, part in given.items() if part}


def texts_of(stack: Mapping[str, Any]) -> dict[str, str]:
    """Give the entries from which `stack_of` makes this stack again."""
    starts = [f"{name} = {column}" for name, column in stack.get("starts", {}).items()]
    return {
        f"stack.{name}": part if isinstance(part, str) else ", ".join(map(str, part))
        for name, part in {**stack, "starts": starts}.items()
    }
