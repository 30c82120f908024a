"""Censored values, such as "<0.05", ">2000" and "BLQ", in a column that is kept as text."""

import re

import numpy as np

from fitq.solver.arrays import Array, Floats
from fitq.solver.errors import InputError
from fitq.solver.naming import quoted, rows_phrase

SIDES = "\0sides of "
"""What begins the name of the column that has −1 below a limit, 1 above it, and 0 if measured."""
UNDETECTED = re.compile(
    r"n[./]?d\.?|not detected|b[lq]{2}|bloq|bdl|< ?(l{1,2}o[dq]|m?dl)", re.IGNORECASE
)
"""A value below a limit that it does not give."""
_VALUE = re.compile(r"(|[<>]=?|[≤≥]) ?([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_SIGNS = {"": 0, "<": -1, ">": 1, "<=": -1, ">=": 1, "≤": -1, "≥": 1}


def is_censored(cell: object) -> bool:
    if not isinstance(cell, str):
        return False
    value = _VALUE.fullmatch(text := cell.strip())
    return bool(value[1] if value else UNDETECTED.fullmatch(text))


def has_censored(column: Array) -> bool:
    return column.dtype.kind == "O" and any(map(is_censored, set(column.flat)))


def read_censored(
    name: str, column: Array, detection_limit: float | None, counted: bool = False
) -> tuple[Floats, Floats]:
    """Give each cell's value or limit, and its side. If `counted`, ≤5 is read as <6."""

    def read(cell: str | None) -> tuple[float, float]:
        if cell is None:
            return np.nan, np.nan
        if value := _VALUE.fullmatch(cell.strip()):
            number, side = float(value[2]), _SIGNS[value[1]]
            inclusive = counted and value[1] not in "<>" and number.is_integer()
            return number - side * inclusive, side
        if detection_limit is not None and UNDETECTED.fullmatch(cell.strip()):
            return detection_limit, -1
        rows = np.unique(np.nonzero(column == cell)[-1])
        problem = f"Column {quoted(name)} has {quoted(cell)} in {rows_phrase(rows)}"
        if is_censored(cell):
            advice = "Give the limit as detection_limit, or write it in the cell, as in <0.05."
            message = (
                f"{problem}, which is below a limit. {advice} If not measured, leave it empty."
            )
            raise InputError("options.detection_limit", message, column=name, rows=rows)
        message = f"{problem}, which is neither a number nor a limit such as <0.05."
        raise InputError(f"data.{name}", message, column=name, rows=rows)

    values, sides = np.array([read(cell) for cell in column.flat]).T.reshape(2, *column.shape)
    return values, sides
