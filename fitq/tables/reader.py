"""From a file to a table: its rows, then its tables, then the chosen one's values."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from fitq.solver.errors import InputError
from fitq.tables.choice import likely_tables, titles_of
from fitq.tables.columns import read_columns, with_moments
from fitq.tables.encoding import lines_in
from fitq.tables.finding import Found, find_tables
from fitq.tables.jcamp import is_jcamp, read_spectra
from fitq.tables.names import find_name
from fitq.tables.notes import interpretations, notes_above, notes_below, restarts
from fitq.tables.number_columns import Convention
from fitq.tables.options import DELIMITERS, ReadOptions
from fitq.tables.outline import (
    COLUMNS_SHOWN,
    ROWS_SHOWN,
    Outline,
    choose_table,
    first_rows,
    notes_on_others,
)
from fitq.tables.sheet import Sheet
from fitq.tables.source import (
    File,
    Source,
    content_of,
    open_text,
    open_workbook,
    text_encoding,
    text_of_file,
)
from fitq.tables.spectra import table_of_spectra
from fitq.tables.table import Layout, Table
from fitq.tables.time_columns import Calendar
from fitq.tables.workbook import is_workbook

_DETECT = ReadOptions()
_DELIMITER_NAMES = {mark: name for name, mark in DELIMITERS.items()}
# A caller of the library spends their own memory, so these only stop a file that is absurd.
_MOST_BYTES = 1 << 32
_MOST_VALUES = 200_000_000
_SNIFFED = 1000


def read_table(
    file: File,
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
    options = options.updated(choices)
    content, encoding = content_of(file, max_bytes)
    if is_workbook(content):
        source = open_workbook(content, options, max_bytes, max_values)
        return _read_rows(source, options, group, max_values)
    encoding = text_encoding(
        content, replace(options, encoding=encoding or options.encoding), max_values
    )
    if is_jcamp(content[:_SNIFFED].decode(encoding, "ignore").lstrip("\ufeff")) and (
        spectra := read_spectra(lines_in(text_of_file(content, encoding, options)), max_values)
    ):
        return table_of_spectra(spectra, options, encoding)
    return _read_rows(open_text(content, encoding, options), options, group, max_values)


def _read_rows(source: Source, options: ReadOptions, group: str | None, max_values: int) -> Table:
    sheet = Sheet(source.chunks, max_values)
    tables = find_tables(sheet, options, source.delimiter, max_values) if len(sheet) else []
    if not tables:
        raise _no_table(sheet, options)
    outlines = [
        _outline(number, title, table, sheet)
        for number, (title, table) in enumerate(zip(titles_of(tables), tables, strict=True), 1)
    ]
    outline = choose_table(outlines, _meant(tables, options), options.table)
    table = tables[outline.number - 1]
    if table.grid.fault:
        raise table.grid.fault
    names = table.names
    # Semicolons come from countries where 1.234 is a thousand and more.
    convention = Convention(options.decimal_mark, trust_point=source.delimiter != ";")
    calendar = Calendar(options.date_order, options.clock, table.counts_minutes, bool(source.sheet))
    read = read_columns(table.grid, convention, calendar, find_name(names, group or "group"))
    columns = with_moments(dict(zip(names, read, strict=True)))
    marks = {options.decimal_mark, *(column.reading.decimal for column in read)}
    layout = Layout(
        encoding=source.encoding,
        delimiter=_DELIMITER_NAMES.get(source.delimiter or ""),
        decimal="comma" if "," in marks else "point",
        sheet=source.sheet,
        header_line=table.block.header.line or 0,
        table=outline.number,
        last_line=outline.last_line,
        transpose=table.across,
        rows=outline.rows,
        notes=(
            *notes_on_others(outlines, outline),
            *notes_above(sheet, table),
            *table.grid.notes,
            *notes_below(sheet, table),
            *interpretations(columns),
            *restarts(columns, table),
        ),
        tables=tuple(outlines),
    )
    result = Table(
        columns={name: column.reading.values for name, column in columns.items()},
        layout=layout,
        lines=table.grid.lines,
        flaws={name: column.flaw for name, column in columns.items() if column.flaw},
        offsets={n: c.offset for n, c in zip(names, table.grid.columns, strict=True) if c.offset},
    )
    _check_calculated(result)
    return result


def _meant(tables: Sequence[Found], options: ReadOptions) -> list[int]:
    """The positions of the tables that the options other than `table` leave to choose from."""
    lines = [table.block.header.line for table in tables]
    if not options.header_line or options.header_line not in lines:
        return likely_tables(tables)
    number = lines.index(options.header_line) + 1
    if options.table not in (None, number):
        raise InputError(
            "file.table",
            f"Line {options.header_line} is the header of table {number}, not of table "
            f"{options.table}. Give only one of header_line and table.",
        )
    return [number - 1]


def _outline(number: int, title: str | None, table: Found, sheet: Sheet) -> Outline:
    block, grid = table.block, table.grid
    return Outline(
        number=number,
        title=title,
        first_line=block.header.line or int(sheet.lines[block.start]),
        last_line=int(sheet.lines[block.stop - 1]),
        rows=len(grid.lines),
        width=len(grid.columns),
        columns=tuple(table.names[:COLUMNS_SHOWN]),
        first_rows=first_rows(column.first(ROWS_SHOWN) for column in grid.columns[:COLUMNS_SHOWN]),
    )


def _check_calculated(table: Table) -> None:
    """Formulas without results are refused at once if they leave nothing to fit."""
    empty = [name for name, flaw in table.flaws.items() if flaw.uncalculated]
    if empty and len(table) - len(table.flaws) < 2:
        raise table.refusal(empty[0])


def _no_table(sheet: Sheet, options: ReadOptions) -> InputError:
    if options.last_line:
        message = f"No rows of numbers were found down to line {options.last_line}."
        return InputError("file.last_line", message)
    if not len(sheet):
        return InputError("file", "The file is empty. Export or save the table again.")
    return InputError(
        "file",
        "No rows of numbers were found. If the file has some, say what separates its columns "
        "with the option delimiter.",
    )
