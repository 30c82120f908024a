"""The columns of a request's data: as arrays, and then as numbers, times or labels."""

import datetime
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, spread
from fitq.solver.censoring import has_censored, is_censored
from fitq.solver.errors import InputError, OverLimit
from fitq.solver.limits import Limits
from fitq.solver.naming import listed, quoted, rows_phrase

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


def read_columns(
    data: Any, limits: Limits, labelling: Sequence[str] = (), stacked: bool = False
) -> dict[str, Array]:
    """Convert a mapping of columns, or a data frame, without copying what is already in form.

    The `labelling` columns are taken as they were written, where that is known. If the data may
    be `stacked`, arrays of several dimensions are left as they are, to be `widened` later.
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
        whole = stacked and getattr(cells, "ndim", 0) > 1 and not has_unit(cells)
        if not (whole and (column := _unmasked(cells)).dtype.kind in "fiubc"):
            column = _column(name, cells, room, limits)
        columns[name] = column
        room -= column.size
        if room < 0:
            raise _too_many(limits)
    return columns


def widened(column: Array) -> Array:
    """Give numbers of any type in double precision, and any other column as it is."""
    wide = np.complex128 if column.dtype.kind == "c" else np.float64
    return column.astype(wide, copy=False) if column.dtype.kind in "fiubc" else column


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
    return OverLimit("data", f"The data hold more than {limits.values:,} values: split the job.")


def _column(name: str, cells: Any, room: int, limits: Limits) -> Array:
    if type(cells) is np.ndarray and cells.dtype == np.float64 and cells.ndim in (1, 2):
        return cells
    if has_unit(cells):
        message = f"Column {quoted(name)} has a unit, and the fit knows none for it."
        advice = "Give its magnitude in the unit that was fitted, as .m_as(unit) does."
        raise InputError(f"data.{name}", f"{message} {advice}", column=name)
    if hasattr(cells, "__array__"):
        array = _unmasked(cells)
        if array.ndim in (1, 2) and array.dtype.kind in "fiuc":
            return widened(array)
        if array.ndim == 1 and array.dtype.kind in "Mm":
            return array.astype(f"{array.dtype.kind}8[us]", copy=False)
        if array.ndim > 2 and has_censored(texts := array.astype(object)):
            return _vector(name, texts.ravel().tolist()).reshape(array.shape)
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


def _matrix(name: str, curves: Sequence[Any]) -> Array:
    """Curves that end early are padded with missing values. Censored values make all of it text."""
    matrix, texts = np.full((len(curves), max(len(curve) for curve in curves)), np.nan), {}
    for index, curve in enumerate(curves):
        cells = _vector(name, curve.tolist() if isinstance(curve, np.ndarray) else curve)
        if cells.dtype.kind == "f":
            matrix[index, : len(cells)] = cells
        else:
            texts[index] = cells
    if not texts:
        return matrix
    if not any(map(has_censored, texts.values())) or any(c.dtype != object for c in texts.values()):
        message = f"Curve {min(texts)} of column {quoted(name)} must hold only numbers and nulls."
        raise InputError(f"data.{name}", message)
    written = np.array([_as_text(name, 0, cell) for cell in matrix.ravel().tolist()], dtype=object)
    written = written.reshape(matrix.shape)
    for index, cells in texts.items():
        written[index, : len(cells)] = cells
    return written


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


_SECONDS = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}
_MOST_SPARE = 50
_NUMERAL = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_DURATION = re.compile(r"(-?)PT(\d{1,12}(?:\.\d+)?)S")


@dataclass(frozen=True)
class TimeAxis:
    """How a column of times is counted: dates in days from the first, durations in seconds.

    The unit never depends on the span, so that the rates of any two fits can be compared.
    """

    column: str
    origin: np.datetime64 | None
    unit: str

    @classmethod
    def of(cls, column: str, times: Array, unit: str | None) -> "TimeAxis":
        known = times[~np.isnat(times)]
        origin = known.min() if times.dtype.kind == "M" and len(known) else None
        return cls(column, origin, unit or ("days" if times.dtype.kind == "M" else "seconds"))

    def numbers(self, times: Array) -> Floats:
        if (times.dtype.kind == "M") != (self.origin is not None):
            wanted = "durations" if self.origin is None else "dates or times"
            message = f"Column {quoted(self.column)} must hold {wanted}, or numbers of {self.unit}."
            raise InputError(f"data.{self.column}", message, column=self.column)
        elapsed = times if self.origin is None else times - self.origin
        return np.asarray(elapsed / np.timedelta64(_SECONDS[self.unit], "s"), dtype=np.float64)

    def to_dict(self) -> dict[str, str | None]:
        origin = None if self.origin is None else str(self.origin).removesuffix(".000000")
        return {"column": self.column, "origin": origin, "unit": self.unit}


def read_numbers(
    data: Mapping[str, Array], names: Iterable[str], variables: Iterable[str], unit: str | None
) -> tuple[dict[str, Floats], TimeAxis | None]:
    """The named columns. One of the `variables` may hold times."""
    numbers, axis = {}, None
    for name in names:
        column = numbers_or_times(name, data[name])
        if column.dtype.kind in "Mm":
            if axis is not None or name not in variables:
                message = f"Column {quoted(name)} holds times, which only one variable may do."
                raise InputError(f"data.{name}", f"{message} Give it as numbers.", column=name)
            axis = TimeAxis.of(name, column, unit)
            column = axis.numbers(column)
        numbers[name] = column
    if unit is not None and axis is None:
        raise InputError("options.time_unit", "time_unit means nothing with no column of times.")
    return numbers, axis


def numbers_or_times(name: str, column: Array) -> Array:
    """Text is read only if all of it is ISO 8601 times, or all durations."""
    if column.dtype.kind == "c":
        raise InputError(f"data.{name}", f"Column {quoted(name)} must be real.", column=name)
    if column.dtype.kind != "O":
        return column
    if has_censored(column):
        rows = np.unique(np.vectorize(is_censored)(column).nonzero()[-1])
        message = f"Column {quoted(name)} is censored in {rows_phrase(rows)}, but is no response."
        raise InputError(f"data.{name}", f"{message} Give it numbers.", column=name, rows=rows)
    cells = [_time(cell) for cell in column]
    kinds = {type(cell) for cell in cells} - {type(None)}
    if kinds in ({datetime.datetime}, {datetime.timedelta}):
        return np.array(cells, dtype="M8[us]" if datetime.datetime in kinds else "m8[us]")
    text = [row for row, cell in enumerate(cells) if isinstance(cell, str)]
    text = text or [row for row, cell in enumerate(cells) if cell is not None]
    if not text:
        return np.full(len(column), np.nan)
    words = [row for row in text if not _NUMERAL.fullmatch(column[row])]
    rows = np.array(words or text)
    advice = (
        "Correct it, or leave a missing value empty" if words else "Write numbers without quotes"
    )
    message = (
        f"Column {quoted(name)} must hold numbers, but has text such as {quoted(column[rows[0]])} "
        f"in {rows_phrase(rows)}. {advice}."
    )
    if kinds & {datetime.datetime, datetime.timedelta}:
        cell = f"{quoted(column[rows[0]])} in {rows_phrase(rows)}"
        message = f"Column {quoted(name)} holds times, but {cell} is no valid ISO 8601 time."
    raise InputError(f"data.{name}", message, column=name, rows=rows)


def _time(cell: str | None) -> datetime.datetime | datetime.timedelta | str | None:
    if cell is None:
        return None
    if duration := _DURATION.fullmatch(cell):
        return datetime.timedelta(seconds=float(duration[1] + duration[2]))
    try:
        time = datetime.datetime.fromisoformat(cell if cell[4:5] == "-" else "")
        return time.astimezone(datetime.UTC).replace(tzinfo=None) if time.tzinfo else time
    except (ValueError, OverflowError):
        return cell


def read_labels(name: str, column: Array) -> tuple[list[str], Indices]:
    """The labels in order of appearance, and the number of each row's label, or -1 for none."""
    if column.ndim != 1:
        raise InputError(f"data.{name}", f"Column {quoted(name)} must be one list of labels.")
    if column.dtype.kind == "O":
        places: dict[str, int] = {}
        codes = [places.setdefault(cell, len(places)) if cell else -1 for cell in column.tolist()]
        return list(places), np.array(codes, dtype=np.intp)
    present = np.flatnonzero(~np.isnan(column))
    values, firsts, inverse = np.unique(column[present], return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    numbers = np.full(len(column), -1)
    numbers[present] = np.argsort(order)[inverse]
    return [label_text(value) for value in values[order].tolist()], numbers


def repeating_labels(
    data: Mapping[str, Array], used: Collection[str], rows: int
) -> Iterator[tuple[str, Indices]]:
    """Yield the unused columns of texts, dates or whole numbers that repeat, with their codes."""
    spare = (name for name in data if name not in used and data[name].shape == (rows,))
    for name in islice(spare, _MOST_SPARE):
        column = data[name]
        if column.dtype.kind != "f" or not (column[spread(rows, 20)] % 1 > 0).any():
            labels, codes = read_labels(name, column)
            if 1 < len(labels) <= rows / 2:
                yield name, codes


def coded(name: str, column: Array, texts: Sequence[str]) -> Floats:
    """Give 1 for the first of the texts, 2 for the second, 0 for any other and NaN for none."""
    labels, places = read_labels(name, column)
    codes = {text: code for code, text in enumerate(texts, 1)}
    return np.array([*(codes.get(label, 0) for label in labels), np.nan])[places]


def label_text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def check_lengths(lengths: Mapping[str, int]) -> int:
    """Give the number of rows that all these columns have."""
    if len(set(lengths.values())) > 1:
        firsts: dict[int, str] = {}
        for name, size in lengths.items():
            firsts.setdefault(size, name)
        sizes = listed([f"{quoted(name)} has {size:,}" for size, name in firsts.items()])
        raise InputError("data", f"The columns differ in length: {sizes}. Use null for a gap.")
    return next(iter(lengths.values()), 1)


def reading_work(columns: Iterable[Array]) -> int:
    """Estimate the work of a pass over some columns, in additions. Text is the dearest."""
    return sum(each.size * (200 if each.dtype.kind == "O" else 30) for each in columns)
