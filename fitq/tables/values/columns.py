"""Name each column, and decide what it holds: numbers, times or labels."""

import re
import unicodedata
from collections import Counter
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from fitq.solver.arrays import Array
from fitq.solver.columns import WrittenNumbers, label_text
from fitq.solver.naming import quoted
from fitq.tables.finding.grid import Grid, TextColumn
from fitq.tables.values import Column, Flaw
from fitq.tables.values.marks import (
    LIMIT,
    MISSING,
    NO_LABEL,
    RANGE_MARKS,
    STORED,
    UNCALCULATED,
    is_censored,
)
from fitq.tables.values.numbers import (
    Convention,
    is_numeral,
    is_quantity,
    read_numbers,
    read_plain,
    read_quantities,
)
from fitq.tables.values.times import Calendar, is_time, join_moments, read_compact_dates, read_times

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

_LONGEST_NAME = 200
_WITHOUT_HEADER = {1: ["y"], 2: ["x", "y"]}


def read_columns(
    grid: Grid, convention: Convention, calendar: Calendar, group: int | None
) -> list[Column]:
    """Read every column. One that cannot tell its decimal mark takes that of the others."""

    columns: list[Column] = []

    def read(position: int, convention: Convention) -> Column:
        reader = _read_group if position == group else _read_keeping_text
        dated = position > 0 and columns[position - 1].values.dtype.kind == "M"
        known = replace(calendar, after_dates=True) if dated else calendar
        return reader(grid.columns[position], convention, known)

    for position in range(len(grid.columns)):
        columns.append(read(position, convention))
    marks = {column.decimal for column in columns} - {None}
    if convention.given or not marks:
        return columns
    informed = Convention(elsewhere=marks.pop() if len(marks) == 1 else None, trust_point=False)
    # Where the point is proved, only ambiguous columns can change; 1.234 was read rightly.
    point = informed.elsewhere == "."
    for position, column in enumerate(columns):
        if column.flaw is not None:
            undecided = column.flaw.option == "decimal"
        else:
            numbers = column.values.dtype.kind in "fO"
            undecided = numbers and not point and column.decimal is None
        if undecided:
            columns[position] = read(position, informed)
    return columns


def with_moments(columns: dict[str, Column]) -> dict[str, Column]:
    """Add a logger's columns 'Date' and 'Time' joined as one, 'Date Time'."""
    for (first, dates), (second, clocks) in pairwise(columns.items()):
        name = f"{first} {second}"
        moments = join_moments(dates.values, clocks.values)
        if moments is not None and len(columns) > 2 and name not in columns:
            note = f"{quoted(first)} and {quoted(second)} were joined"
            return columns | {name: Column(moments, (note,))}
    return columns


def _read_column(column: TextColumn, convention: Convention, calendar: Calendar) -> Column:
    cells = column.cells()
    # Most columns have no gaps and no ornament, and need no look at each cell.
    if (plain := read_plain(cells, convention)) and not np.isnan(plain.values).any():
        return read_codes(plain)
    if UNCALCULATED + STORED in column.text:
        rows = tuple(row for row, cell in enumerate(cells) if cell == UNCALCULATED + STORED)
        return Column(_labels(cells), flaw=Flaw(rows, _NEVER_CALCULATED, uncalculated=True))
    texts = [cell if cell.endswith(STORED) else cell.strip() for cell in cells]
    signs = _take_signs(texts)
    present = [text.lower() not in MISSING for text in texts]
    outcome = _read_values(list(compress(texts, present)), column.name, convention, calendar)
    if signs and isinstance(outcome, Column) and outcome.values.dtype.kind != "f":
        row = min(signs)
        complaint = f"{quoted(cells[row].strip())} is censored, which a time cannot be."
        return Column(_labels(cells), flaw=Flaw((row,), complaint))
    if isinstance(outcome, Flaw):
        faulty = np.flatnonzero(present)[list(outcome.rows)]
        return Column(_labels(cells), flaw=replace(outcome, rows=tuple(faulty.tolist())))
    if outcome.values.dtype.kind == "f":
        outcome = read_codes(outcome)
    if len(outcome.values) == len(cells) and not signs:
        return outcome
    gap = np.nan if outcome.values.dtype.kind == "f" else "NaT"
    values = np.full(len(cells), gap, dtype=outcome.values.dtype)
    values[present] = outcome.values
    absent = (texts[row] for row in np.flatnonzero(np.logical_not(present)))
    if mark := next((text for text in absent if text.lower() in RANGE_MARKS), None):
        outcome = outcome.noting(_out_of_range(mark))
    if signs:
        numerals = ("" if value != value else label_text(value) for value in values.tolist())
        written = [signs.get(row, "") + text or None for row, text in enumerate(numerals)]
        values = np.array(written, dtype=object)
    return replace(outcome, values=values)


def _take_signs(texts: list[str]) -> dict[int, str]:
    """Leave only the limit in each censored cell, and give what was taken from it, by row."""
    signs, marked = {}, set(filter(is_censored, set(texts)))
    for row, text in enumerate(texts) if marked else ():
        if text in marked:
            signs[row], texts[row] = m.groups() if (m := LIMIT.fullmatch(text)) else (text, "")
    return signs


def read_codes(numbers: Column) -> Column:
    """Read the numbers that are codes: dates such as 20240131, or an instrument's overload."""
    if dates := read_compact_dates(numbers.values):
        return dates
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
) -> Column | Flaw:
    """Read cells, none of them missing, as whatever most of them are."""
    if not texts:
        return Column(np.empty(0))
    first = texts[0].strip()
    if is_numeral(first) and is_numeral(texts[-1].strip()):
        return read_numbers(texts, convention)
    sample = [text.strip() for text in texts[:: max(1, len(texts) // _SAMPLE)]]
    numbers, times, quantities = (sum(map(f, sample)) for f in (is_numeral, is_time, is_quantity))
    if times > numbers:
        return read_times([text.strip() for text in texts], name, calendar)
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


def _read_keeping_text(column: TextColumn, convention: Convention, calendar: Calendar) -> Column:
    """Read a column that may yet be made the group, where 1.1 and 1.10 would be two labels."""
    read = _read_column(column, convention, calendar)
    if read.values.dtype.kind != "f":
        return read
    distinct = np.unique(read.values[~np.isnan(read.values)])
    if 2 * len(distinct) > len(read.values):
        return read
    cells = column.cells()
    if sum(text.lower() not in MISSING for text in {*map(str.strip, set(cells))}) <= len(distinct):
        return read
    return replace(read, values=WrittenNumbers.of(read.values, _labels(cells)))


def _read_group(column: TextColumn, convention: Convention, calendar: Calendar) -> Column:
    """Read group labels as they were typed, unless they are plain numbers such as doses."""
    read, cells = _read_column(column, convention, calendar), column.cells()
    values = read.values
    if values.dtype.kind == "f":
        spellings = {text for cell in set(cells) if (text := cell.strip()).lower() not in NO_LABEL}
        distinct = len(np.unique(values[~np.isnan(values)]))
        plain = all(is_numeral(text) and not _CODE.fullmatch(text) for text in spellings)
        if len(spellings) == distinct and plain:
            return read
    return read if read.flaw and read.flaw.uncalculated else Column(_labels(cells))


def _labels(cells: list[str]) -> Array:
    """The cells as labels. Those that look the same are, whatever their spaces and accents."""
    tidy = {cell: " ".join(unicodedata.normalize("NFC", cell).split()) for cell in set(cells)}
    labels = {cell: None if text.lower() in NO_LABEL else text for cell, text in tidy.items()}
    return np.array([labels[cell] for cell in cells], dtype=object)


def tidy_name(cell: str) -> str:
    """A name as one would type it: on one line, with composed accents and nothing unseen."""
    words = " ".join(unicodedata.normalize("NFC", cell).split())
    return "".join(filter(str.isprintable, words[:_LONGEST_NAME])).strip()


def name_columns(given: list[str]) -> list[str]:
    """Fill in empty names and tell equal ones apart.

    Every one of several equal names is numbered, the first too: were one left as 'y', it
    would be fitted without a word about the others.
    """
    if not any(given) and len(given) in _WITHOUT_HEADER:
        return list(_WITHOUT_HEADER[len(given)])
    counts = Counter(given)
    taken = set(given)
    last: Counter[str] = Counter()
    names = []
    for position, name in enumerate(given, 1):
        if not name or counts[name] > 1:
            last[name] += 1
            name = f"{name}_{last[name]}" if name else f"column_{position}"
            while name in taken:
                name += "_"
            taken.add(name)
        names.append(name)
    return names


def find_name(names: list[str], wanted: str) -> int | None:
    """The position of a name, in another letter case if need be."""
    if wanted in names:
        return names.index(wanted)
    folded = tidy_name(wanted).casefold()
    return next((at for at, name in enumerate(names) if name.casefold() == folded), None)
