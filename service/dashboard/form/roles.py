"""Which column plays which role."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import orjson

from service.dashboard.form.entries import Entries
from solver.arrays import Array

OPTIONAL = ("sigma", "weight", "group")
ROLES = ("x", "y", *OPTIONAL)
LABELS = {
    "x": "Column for x",
    "x2": "Column for x2",
    "y": "Column for y",
    "sigma": "Standard deviation",
    "weight": "Weight",
    "group": "Group",
}
ALL_OTHERS = "\u2217"
"""The choice of y that makes a curve of every column that has no other role."""
_MOST_LISTED = 500


@dataclass(frozen=True)
class Headings:
    """A table's columns. They travel in the form, so that choosing a model needs no upload."""

    names: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Mapping[str, Array]) -> "Headings":
        numeric = (name for name, column in data.items() if column.dtype.kind == "f")
        return cls(tuple(data), tuple(numeric))

    @classmethod
    def carried(cls, entries: Entries) -> "Headings":
        try:
            names, numeric = orjson.loads(entries.text("headings"))
            return cls(tuple(map(str, names)), tuple(map(str, numeric)))
        except (ValueError, TypeError):
            return cls()

    @cached_property
    def listed(self) -> set[str]:
        """Those to offer in a list. A wide batch can have far more, with x at one end."""
        return {*self.names[:_MOST_LISTED], *self.names[-_MOST_LISTED:]}

    @property
    def text(self) -> str:
        return orjson.dumps([self.names, self.numeric]).decode()


def choose_roles(entries: Entries, headings: Headings) -> dict[str, str]:
    """The choices made for these very columns, or else those that their names suggest."""
    chosen = {role: entries.texts.get(f"columns.{role}", "") for role in LABELS}
    valid = {role: name for role, name in chosen.items() if name in (*headings.names, ALL_OTHERS)}
    if Headings.carried(entries).names == headings.names:
        return valid
    own = {name.casefold(): name for name in headings.names}
    # A column called weight is as often a measurement, so it has that role only if given it.
    usual = ("x", "y", "sigma", "group") if len(headings.names) > 2 else ("x", "y")
    roles = {role: own[role] for role in usual if role in own}
    if len(headings.names) == 2:
        free = (name for name in headings.names if name not in roles.values())
        for role in ("x", "y"):
            roles[role] = roles.get(role) or next(free, "")
    return {role: name for role, name in (roles | valid).items() if name}


def columns_of(roles: Mapping[str, str], headings: Headings, variables: int) -> dict[str, Any]:
    """The `columns` of a request, for a model of so many variables."""
    columns: dict[str, Any] = {role: roles[role] for role in ROLES if role in roles}
    if variables > 1 and "x" in roles and "x2" in roles:
        columns["x"] = [roles["x"], roles["x2"]]
    if roles.get("y") == ALL_OTHERS:
        columns["y"] = [name for name in headings.numeric if name not in roles.values()]
    return columns


def unchosen(headings: Headings, chosen: Collection[str], model: str) -> list[str]:
    """Columns that a request would give a role by their names alone, such as `sigma`."""
    if len(headings.names) <= 2:
        return []
    named = (name for name in headings.names if name.strip().casefold() in OPTIONAL)
    return [name for name in named if name not in chosen and not _mentions(model, name)]


def _mentions(model: str, name: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", model))
