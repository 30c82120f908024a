"""From a file's bytes to a table: rows, then the header, then each column's values."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, dropwhile, islice, takewhile
from pathlib import Path
from typing import IO, Any

import numpy as np

from fitq.tables.cells import Kind, Row
from fitq.tables.columns import Column, read_columns, with_moments
from fitq.tables.delimited import choose_delimiter, split_rows
from fitq.tables.encoding import choose_encoding, read_lines
from fitq.tables.errors import TableTooLarge, name_lines, quoted, too_many_values
from fitq.tables.grid import Grid
from fitq.tables.header import Header, find_header, header_at, with_row_names
from fitq.tables.names import find_name, name_columns, tidy_name
from fitq.tables.number_columns import Convention
from fitq.tables.options import DELIMITERS, ReadOptions
from fitq.tables.outline import ChooseTable, Outline
from fitq.tables.shape import Shape, learn_shape, positions, take_sample
from fitq.tables.table import Layout, Table
from fitq.tables.workbook import is_workbook, read_sheet
from solver.errors import InputError

_DETECT = ReadOptions()
_DELIMITER_NAMES = {mark: name for name, mark in DELIMITERS.items()}
_SPARE_LINES = 1000
_MOST_BYTES = 1 << 32
_MOST_VALUES = 200_000_000


@dataclass(frozen=True)
class _Source:
    rows: Iterator[Row]
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None


def read_table(
    source: str | os.PathLike[str] | bytes | IO[bytes] | IO[str],
    options: ReadOptions = _DETECT,
    /,
    *,
    group: str | None = None,
    max_bytes: int = _MOST_BYTES,
    max_values: int = _MOST_VALUES,
    **choices: Any,
) -> Table:
    """Read a table from a path, from a file's bytes or from an open file.

    `choices` are fields of ReadOptions, such as `table=2` or `decimal="comma"`. `group` names the
    column of group labels (by default 'group'), so that labels such as 007 stay as typed.

    Raises InputError: ChooseTable where several tables could be meant, and TableTooLarge past a
    limit. A column with a mistyped or ambiguous cell is given as text rather than refused, since
    the fit may not use it; if it does, Table.explain says what is wrong.
    """
    options = replace(options, **choices)
    if isinstance(source, str | os.PathLike):
        source = Path(source).read_bytes()
    content = source if isinstance(source, bytes) else source.read()
    if isinstance(content, str):
        content, options = content.encode(), replace(options, encoding="utf-8")
    return _read(content, options, max_bytes, max_values, group)


def _read(
    content: bytes, options: ReadOptions, max_bytes: int, max_values: int, group: str | None
) -> Table:
    source = _open(content, options, max_bytes, max_values)
    if options.transpose:
        raise InputError("file.transpose", "A table that runs across cannot be read yet.")
    if last := options.last_line:
        source = replace(source, rows=takewhile(lambda row: row[0] <= last, source.rows))
    header, shape, sample = _find_table(source, options.header_line)
    grid = Grid(header, shape, source.delimiter, max_values)
    grid.fill(chain(sample[header.first_row :], source.rows))
    if not grid.lines:
        raise _no_numbers()
    names = name_columns([tidy_name(cell) for cell in grid.drop_unnamed_blanks()])
    # Semicolons come from countries where 1.234 is a thousand and more.
    convention = Convention(options.decimal_mark, trust_point=source.delimiter != ";")
    read = read_columns(grid, convention, options.date_order, find_name(names, group or "group"))
    columns = with_moments(dict(zip(names, read, strict=True)))
    marks = {options.decimal_mark, *(column.reading.decimal for column in read)}
    shown = range(min(grid.width, 12))
    first_rows = zip(*([cell.strip() for cell in grid.cells(at)[:3]] for at in shown), strict=True)
    outline = Outline(
        number=1,
        title=None,
        first_line=header.line or grid.lines[0],
        last_line=grid.lines[-1],
        rows=len(grid.lines),
        width=grid.width,
        columns=tuple(names[:12]),
        first_rows=tuple(first_rows),
    )
    if (options.table or 1) > 1:
        raise ChooseTable(f"The file has no table {options.table}.", [outline])
    layout = Layout(
        table=1,
        last_line=grid.lines[-1],
        transpose=False,
        tables=(outline,),
        encoding=source.encoding,
        delimiter=_DELIMITER_NAMES.get(source.delimiter or ""),
        decimal="comma" if "," in marks else "point",
        sheet=source.sheet,
        header_line=header.line or 0,
        rows=len(grid.lines),
        notes=(*_header_notes(header, sample), *grid.notes, *_interpretations(columns)),
    )
    return Table(
        columns={name: column.reading.values for name, column in columns.items()},
        layout=layout,
        lines=np.array(grid.lines, dtype=np.int64),
        flaws={name: column.flaw for name, column in columns.items() if column.flaw},
    )


def _open(content: bytes, options: ReadOptions, max_bytes: int, max_values: int) -> _Source:
    if len(content) > max_bytes:
        raise TableTooLarge("file", f"The file is larger than the limit of {max_bytes:,} bytes.")
    if is_workbook(content):
        sheet, rows = read_sheet(content, options.sheet, max_bytes, max_values)
        return _Source(rows, sheet=sheet)
    if options.sheet is not None:
        raise InputError("file.sheet", "The file is text and has no sheets. Leave out sheet.")
    # Empty lines hold no values, but they take as long to read.
    if max(content.count(b"\n"), content.count(b"\r")) > max_values + _SPARE_LINES:
        raise too_many_values(max_values)
    encoding = choose_encoding(content, options.encoding)
    skipped = min(max(0, (options.header_line or 0) - 1), len(content))
    delimiter = options.delimiter_mark or choose_delimiter(
        islice(read_lines(content, encoding), skipped, None)
    )
    return _Source(split_rows(read_lines(content, encoding), delimiter), encoding, delimiter)


def _find_table(source: _Source, header_line: int | None) -> tuple[Header, Shape, list[Row]]:
    """The header, the shape of the data, and the rows that were consumed to find them."""
    spaced = source.delimiter == " "
    given = _row_at(source.rows, header_line) if header_line else None
    sample = take_sample(source.rows)
    if not sample and not given:
        raise InputError("file", "The file is empty. Export or save the table again.")
    shape = learn_shape(sample)
    if shape is None:
        raise _no_numbers()
    if given:
        return header_at(given, sample, spaced), shape, sample
    header = find_header(sample, shape, spaced)
    # Among commas, a cell too many is more likely a comma inside a number.
    if header_line is None and source.delimiter not in (None, ","):
        header = with_row_names(header, sample, shape)
    if header_line == 0:
        # The user says that what looked like a header of numbers is data.
        numbered = [i for i, row in enumerate(sample) if row[0] == header.line]
        is_data = numbered and shape.values(sample[numbered[0]][1])
        header = Header(None, [], numbered[0] if is_data else header.first_row)
    return header, shape, sample


def _row_at(rows: Iterator[Row], line: int) -> Row:
    row = next(dropwhile(lambda row: row[0] < line, rows), None)
    if row is None or row[0] != line:
        raise InputError(
            "file.header_line",
            f"Line {line} is empty or past the end of the file, so it cannot be the header. "
            "Count lines from 1, empty ones included.",
        )
    return row


def _no_numbers() -> InputError:
    return InputError(
        "file",
        "No rows of numbers were found. If the file has some, say where its table starts with "
        "the option header_line, or what separates its columns with the option delimiter.",
    )


def _header_notes(header: Header, sample: list[Row]) -> list[str]:
    lines = [line for line, _ in sample[: header.first_row] if line != header.line]
    notes = [f"Skipped {name_lines(lines)}, above the data."] if lines else []
    if positions(header.cells, Kind.VALUE):
        notes.append(f"Line {header.line} was read as the columns' names, though it has numbers.")
    return notes


def _interpretations(columns: dict[str, Column]) -> list[str]:
    """One sentence for each interpretation, however many columns it applies to."""
    names = defaultdict(list)
    for name, column in columns.items():
        if column.reading.note:
            names[column.reading.note].append(name)
    return [
        f"In column {quoted(first)}{f' and {len(rest):,} more' if rest else ''}, {note}."
        for note, (first, *rest) in names.items()
    ]
