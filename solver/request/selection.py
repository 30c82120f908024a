"""Which rows a request asks to have fitted."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.solver import checks
from fitq.solver.errors import InputError


@dataclass(frozen=True)
class Selection:
    """`exclude` counts rows from 1."""

    where: str | None = None
    exclude: tuple[int, ...] = ()

    @classmethod
    def read(cls, value: object) -> "Selection":
        if value is None:
            return _EVERY_ROW
        if isinstance(value, str):
            raise InputError("select", 'Give a condition as {"where": "2 < x < 12"}.')
        given = checks.present(value, "select", cls.__dataclass_fields__)
        rows = given.get("exclude", ())
        if not isinstance(rows, list | tuple | range | np.ndarray):
            raise InputError("select.exclude", "Must be a list of row numbers, counted from 1.")
        return cls(
            checks.text(given["where"], "select.where") if "where" in given else None,
            tuple(_row(row) for row in rows),
        )

    def __bool__(self) -> bool:
        return self.where is not None or bool(self.exclude)

    def to_json(self) -> dict[str, Any]:
        parts = {"where": self.where, "exclude": list(self.exclude)}
        return {key: part for key, part in parts.items() if part}


_EVERY_ROW = Selection()


def _row(value: object) -> int:
    row = checks.whole(value, "select.exclude", -sys.maxsize, sys.maxsize)
    if row < 1:
        raise InputError("select.exclude", f"Rows count from 1, so there is no row {row}.")
    return row
