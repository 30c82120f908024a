"""Columns of a request's data, as arrays of numbers, of text or of times."""

import datetime
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats
from fitq.solver.errors import InputError
from fitq.solver.limits import Limits
from fitq.solver.naming import quoted

_PLAIN_NUMBERS = {int, float, type(None)}


class WrittenNumbers(np.ndarray[Any, Any]):
    """Numbers that differ more as they were written, like 1.1 and 1.10, and so keep their text."""

    labels: Array | None = None
    """The text of each row. An array that is made from this one has none."""

    @classmethod
    def of(cls, numbers: Floats, labels: Array) -> "WrittenNumbers":
        column = numbers.view(cls)
        column.labels = labels
        return column


def labels_of(column: object) -> Array | None:
    return column.labels if isinstance(column, WrittenNumbers) else None


def read_columns(data: Any, limits: Limits, labelling: Sequence[str] = ()) -> dict[str, Array]:
    """Convert a mapping of columns, or a data frame, without copying what is already in form.

    The `labelling` columns are taken as they were written, where that is known.
    """
    if data is None:
        return {}
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if not hasattr(data, "keys"):
        raise InputError("data", 'Must map column names to lists, such as {"x": […], "y": […]}.')
    columns: dict[str, Array] = {}
    room, wanted = limits.values, {name.casefold() for name in labelling}
    for key in list(data.keys()):
        name, cells = str(key), data[key]
        if name.casefold() in wanted and (labels := labels_of(cells)) is not None:
            cells = labels
        column = columns[name] = _column(name, cells, room, limits)
        room -= column.size
        if room < 0:
            raise _too_many(limits)
    return columns


def split_complex(columns: Mapping[str, Array]) -> tuple[dict[str, Array], frozenset[str]]:
    """Make each complex column `z` into the columns `z` and `z_imag`, and name those that were."""
    split = dict(columns)
    names = [name for name, column in columns.items() if column.dtype.kind == "c"]
    for name in names:
        if f"{name}_imag" in columns:
            message = f"Column {quoted(name)} is complex, so there cannot also be {name}_imag."
            raise InputError(f"data.{name}", message, column=name)
        split[name], split[f"{name}_imag"] = columns[name].real.copy(), columns[name].imag.copy()
    return split, frozenset(names)


def has_unit(cells: Any) -> bool:
    """Whether a value is a quantity of pint, which the solver does not import."""
    return hasattr(type(cells), "m_as")


def _too_many(limits: Limits) -> InputError:
    return InputError("data", f"The data hold more than {limits.values:,} values: split the job.")


def _column(name: str, cells: Any, room: int, limits: Limits) -> Array:
    if type(cells) is np.ndarray and cells.dtype == np.float64 and cells.ndim in (1, 2):
        return cells
    if has_unit(cells):
        message = f"Column {quoted(name)} has a unit, and the fit knows none for it."
        advice = "Give its magnitude in the unit that was fitted, as .m_as(unit) does."
        raise InputError(f"data.{name}", f"{message} {advice}", column=name)
    if hasattr(cells, "__array__"):
        array = _unmasked(cells)
        if array.ndim in (1, 2) and array.dtype.kind in "fiu":
            return array.astype(np.float64, copy=False)
        if array.ndim in (1, 2) and array.dtype.kind == "c":
            return array.astype(np.complex128, copy=False)
        if array.ndim == 1 and array.dtype.kind in "Mm":
            return array.astype(f"{array.dtype.kind}8[us]", copy=False)
        cells = array.tolist()
    if isinstance(cells, str | bytes | Mapping) or not isinstance(cells, Sequence):
        raise InputError(f"data.{name}", f"Column {quoted(name)} must be a list.", column=name)
    if isinstance(
        next((cell for cell in cells if cell is not None), None), list | tuple | np.ndarray
    ):
        cells = [() if curve is None else curve for curve in cells]
        if not all(isinstance(curve, list | tuple | np.ndarray) for curve in cells):
            raise InputError(
                f"data.{name}", f"Column {quoted(name)} mixes lists with single values."
            )
        if len(cells) * max(len(curve) for curve in cells) > room:
            raise _too_many(limits)
        return _matrix(name, cells)
    return _vector(name, cells)


def _unmasked(cells: Any) -> Array:
    """An array with a missing value wherever a mask hides one."""
    if not (isinstance(cells, np.ma.MaskedArray) and cells.mask.any()):
        return np.asarray(cells)
    kind = cells.dtype.kind
    gap: Any = np.nan if kind in "fiuc" else np.array("NaT", cells.dtype) if kind in "Mm" else None
    return np.where(cells.mask, gap, cells.data)


def _matrix(name: str, curves: Sequence[Any]) -> Floats:
    """Curves that end early are padded with missing values."""
    matrix = np.full((len(curves), max(len(curve) for curve in curves)), np.nan)
    for index, curve in enumerate(curves):
        cells = _vector(name, curve.tolist() if isinstance(curve, np.ndarray) else curve)
        if cells.dtype.kind != "f":
            message = f"Curve {index} of column {quoted(name)} must hold only numbers and nulls."
            raise InputError(f"data.{name}", message)
        matrix[index, : len(cells)] = cells
    return matrix


def _vector(name: str, cells: Sequence[Any]) -> Array:
    kinds = set(map(type, cells))
    if type(np.ma.masked) in kinds:
        return _vector(name, [None if cell is np.ma.masked else cell for cell in cells])
    present = kinds - {type(None)}
    try:
        if kinds <= _PLAIN_NUMBERS or all(map(_is_number, present)):
            return np.array(cells, dtype=np.float64)
        if all(_is_number(kind) or issubclass(kind, complex) for kind in present):
            return np.array([np.nan if cell is None else cell for cell in cells], np.complex128)
    except OverflowError:
        message = f"Column {quoted(name)} holds a number that is too large."
        raise InputError(f"data.{name}", message, column=name) from None
    if all(issubclass(kind, datetime.timedelta) for kind in present):
        return np.array(cells, dtype="m8[us]")
    if present == {str}:
        return np.array(cells, dtype=object)
    return np.array([_as_text(name, row, cell) for row, cell in enumerate(cells)], dtype=object)


def _is_number(kind: type) -> bool:
    return issubclass(kind, Real | Decimal) and not issubclass(kind, bool | np.timedelta64)


def _is_missing(cell: object) -> bool:
    """Whether a cell is None, NaN or a mark of pandas, which the solver does not import."""
    return (
        cell is None
        or type(cell).__name__ in ("NAType", "NaTType")
        or (isinstance(cell, float) and math.isnan(cell))
    )


def _as_text(name: str, row: int, cell: object) -> str | None:
    if _is_missing(cell):
        return None
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, str | np.datetime64) or _is_number(type(cell)):
        return str(cell)
    message = f"Row {row + 1} of column {quoted(name)} is {quoted(cell)}, not a number or a label."
    raise InputError(f"data.{name}", message, column=name, rows=[row])
