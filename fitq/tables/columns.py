"""Decide what each column holds: numbers, times or labels."""

import re
import unicodedata
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitq.tables.cells import MISSING, NO_LABEL, RANGE_MARKS, STORED, UNCALCULATED
from fitq.tables.errors import Flaw, quoted
from fitq.tables.grid import Grid, TextColumn
from fitq.tables.number_columns import Convention, read_numbers, read_plain, read_quantities
from fitq.tables.numerals import is_numeral
from fitq.tables.quantities import is_quantity
from fitq.tables.reading import Reading
from fitq.tables.time_columns import Calendar, join_moments, read_compact_dates, read_times
from fitq.tables.timestamps import is_time

_SAMPLE = 20
_OVERLOADS = (9.9e37, 9.91e37)
"""What instruments that follow the SCPI standard send for infinity and for not a number."""
_NEVER_CALCULATED = (
    "a formula has no result, because the program that wrote the workbook did not calculate it. "
    "Open the workbook in a spreadsheet, recalculate it and save it."
)
# Spellings that mark a name rather than a quantity: 007, 1e3, and more digits than a float holds.
_CODE = re.compile(r"0\d+|\d+[eE]\d+|\d{16,}")
_NUMBER_AND_MORE = re.compile(r"[-+−]?[\d.,]+ ?(±|\+/?-|[×x*·] ?10|[^\W\d]{1,5}(/\w+)?$)")


@dataclass(frozen=True)
class Column:
    reading: Reading
    flaw: Flaw | None = None
    """Why the reading is text, unless the column is meant to be labels."""


def read_columns(
    grid: Grid, convention: Convention, calendar: Calendar, group: int | None
) -> list[Column]:
    """Read every column. One that cannot tell its decimal mark takes that of the others."""

    def read(position: int, convention: Convention) -> Column:
        reader = _read_group if position == group else _read_column
        return reader(grid.columns[position], convention, calendar)

    columns = [read(position, convention) for position in range(len(grid.columns))]
    marks = {column.reading.decimal for column in columns} - {None}
    if convention.given or not marks:
        return columns
    informed = Convention(elsewhere=marks.pop() if len(marks) == 1 else None, trust_point=False)
    # Where the point is proved, only ambiguous columns can change; 1.234 was read rightly.
    point = informed.elsewhere == "."
    for position, column in enumerate(columns):
        if column.flaw is not None:
            undecided = column.flaw.option == "decimal"
        else:
            numbers = column.reading.values.dtype.kind == "f"
            undecided = numbers and not point and column.reading.decimal is None
        if undecided:
            columns[position] = read(position, informed)
    return columns


def with_moments(columns: dict[str, Column]) -> dict[str, Column]:
    """A logger's columns 'Date' and 'Time' are also offered as one, 'Date Time'."""
    for (first, dates), (second, clocks) in pairwise(columns.items()):
        name = f"{first} {second}"
        moments = join_moments(dates.reading.values, clocks.reading.values)
        if moments is not None and len(columns) > 2 and name not in columns:
            note = f"{quoted(first)} and {quoted(second)} were joined"
            return columns | {name: Column(Reading(moments, (note,)))}
    return columns


def _read_column(column: TextColumn, convention: Convention, calendar: Calendar) -> Column:
    cells = column.cells()
    # Most columns have no gaps and no ornament, and need no look at each cell.
    if (plain := read_plain(cells, convention)) and not np.isnan(plain.values).any():
        return Column(read_compact_dates(plain.values) or _without_overloads(plain))
    if UNCALCULATED + STORED in column.text:
        rows = tuple(row for row, cell in enumerate(cells) if cell == UNCALCULATED + STORED)
        return Column(Reading(_labels(cells)), Flaw(rows, _NEVER_CALCULATED, uncalculated=True))
    texts = [cell if cell.endswith(STORED) else cell.strip() for cell in cells]
    present = [text.lower() not in MISSING for text in texts]
    outcome = _read_values(list(compress(texts, present)), column.name, convention, calendar)
    if isinstance(outcome, Flaw):
        faulty = np.flatnonzero(present)[list(outcome.rows)]
        return Column(Reading(_labels(cells)), replace(outcome, rows=tuple(faulty.tolist())))
    if outcome.values.dtype.kind == "f":
        outcome = read_compact_dates(outcome.values) or _without_overloads(outcome)
    if len(outcome.values) == len(cells):
        return Column(outcome)
    gap = np.nan if outcome.values.dtype.kind == "f" else "NaT"
    values = np.full(len(cells), gap, dtype=outcome.values.dtype)
    values[present] = outcome.values
    absent = (texts[row] for row in np.flatnonzero(np.logical_not(present)))
    if mark := next((text for text in absent if text.lower() in RANGE_MARKS), None):
        outcome = outcome.noting(_out_of_range(mark))
    return Column(replace(outcome, values=values))


def _without_overloads(numbers: Reading) -> Reading:
    """The same numbers without an instrument's code for an overload, unless all are so large."""
    sizes = np.abs(numbers.values)
    if sizes.max(initial=0) not in _OVERLOADS:
        return numbers
    overloads = np.isin(sizes, _OVERLOADS)
    if sizes[~overloads].max(initial=0) > 1e30:
        return numbers
    values = np.where(overloads, np.nan, numbers.values)
    return replace(numbers, values=values).noting(_out_of_range("9.9E+37"))


def _out_of_range(mark: str) -> str:
    return f"the instrument's mark {quoted(mark)} for no reading in range was read as missing"


def _read_values(
    texts: list[str], name: str, convention: Convention, calendar: Calendar
) -> Reading | Flaw:
    if not texts:
        return Reading(np.empty(0))
    first = texts[0].strip()
    if is_numeral(first) and is_numeral(texts[-1].strip()):
        return read_numbers(texts, convention)
    sample = [text.strip() for text in texts[:: max(1, len(texts) // _SAMPLE)]]
    numbers, times, quantities = (sum(map(f, sample)) for f in (is_numeral, is_time, is_quantity))
    if times > numbers:
        return read_times(texts, name, calendar)
    if 2 * quantities > len(sample):
        return read_quantities(texts, convention)
    if numbers or is_numeral(first):
        return read_numbers(texts, convention)
    if _NUMBER_AND_MORE.match(first):
        mend = "Write it like 1.5e-3, with a unit in the header and an error in its own column."
        return Flaw((0,), f"{quoted(first)} is more than a number. {mend}", throughout=True)
    return Flaw(
        (0,),
        f"{quoted(first)} is not a number or a date, and the column holds text. "
        "Choose another column, or leave only numbers in this one.",
        throughout=True,
    )


def _read_group(column: TextColumn, convention: Convention, calendar: Calendar) -> Column:
    """Group labels stay as they were typed, unless they are plain numbers such as doses."""
    read, cells = _read_column(column, convention, calendar), column.cells()
    values = read.reading.values
    if values.dtype.kind == "f":
        spellings = {text for cell in set(cells) if (text := cell.strip()).lower() not in NO_LABEL}
        distinct = len(np.unique(values[~np.isnan(values)]))
        plain = all(is_numeral(text) and not _CODE.fullmatch(text) for text in spellings)
        if len(spellings) == distinct and plain:
            return read
    return read if read.flaw and read.flaw.uncalculated else Column(Reading(_labels(cells)))


def _labels(cells: list[str]) -> NDArray[Any]:
    """Labels that look the same are made the same, whatever their spaces and accents."""
    tidy = {cell: " ".join(unicodedata.normalize("NFC", cell).split()) for cell in set(cells)}
    labels = {cell: None if text.lower() in NO_LABEL else text for cell, text in tidy.items()}
    return np.array([labels[cell] for cell in cells], dtype=object)
