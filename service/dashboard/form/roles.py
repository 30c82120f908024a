"""Which column plays which role."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import orjson

from service.dashboard.form.entries import Entries
from service.tables import Table

ROLES = ("x", "y", "sigma", "weight", "group")
ALL_OTHERS = "\u2217"
"""The choice of y that makes a curve of every column that has no other role."""


@dataclass(frozen=True)
class Headings:
    """A table's columns. They travel in the form, so that choosing a model needs no upload."""

    names: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()

    @classmethod
    def of(cls, table: Table) -> "Headings":
        numeric = (name for name, column in table.columns.items() if column.dtype.kind == "f")
        return cls(tuple(table.columns), tuple(numeric))

    @classmethod
    def carried(cls, entries: Entries) -> "Headings":
        try:
            names, numeric = orjson.loads(entries.text("headings"))
            return cls(tuple(map(str, names)), tuple(map(str, numeric)))
        except (ValueError, TypeError):
            return cls()

    @property
    def text(self) -> str:
        return orjson.dumps([self.names, self.numeric]).decode()


def choose_roles(entries: Entries, headings: Headings) -> dict[str, str]:
    """The choices made for these very columns, or else those that a request has by default."""
    chosen = {role: entries.texts.get(f"columns.{role}", "") for role in (*ROLES, "x2")}
    valid = {role: name for role, name in chosen.items() if name in (*headings.names, ALL_OTHERS)}
    if Headings.carried(entries).names == headings.names:
        return valid
    own = {name.casefold(): name for name in headings.names}
    roles = {role: own[role] for role in ROLES if role in own}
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
