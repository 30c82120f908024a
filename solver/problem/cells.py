"""The columns that a model reads, as numbers. Times count from the earliest, in a stated unit."""

import datetime
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, spread
from fitq.solver.errors import InputError
from fitq.solver.naming import listed, quoted, rows_phrase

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
        if column.dtype.kind != "f":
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
