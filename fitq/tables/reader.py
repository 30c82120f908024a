"""From a file to a table: its rows, then its tables, then the chosen one's values."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from fitq.solver.arrays import Array
from fitq.solver.columns import read_columns as read_arrays
from fitq.solver.errors import InputError
from fitq.solver.limits import NO_LIMITS
from fitq.solver.naming import quoted
from fitq.tables.errors import TableTooLarge, choices_of, name_lines, too_many_values
from fitq.tables.finding.rows import TIME
from fitq.tables.finding.sheet import ROWS_JUDGED, Chunk, Sheet, chunks_of
from fitq.tables.finding.tables import Found, find_tables, likely_tables, titles_of
from fitq.tables.formats.delimited import choose_delimiter, split_text
from fitq.tables.formats.jcamp import Spectrum, read_spectra
from fitq.tables.formats.npz import is_npz, read_npz
from fitq.tables.formats.text import WINDOWS_1252, check_format, encoding_of, lines_in, read_text
from fitq.tables.formats.workbook import is_workbook, read_sheet
from fitq.tables.options import DECIMALS, DELIMITERS, ReadOptions
from fitq.tables.table import Layout, Outline, Table, choose_table, notes_on_others
from fitq.tables.values import Column
from fitq.tables.values.cells import CellKind, Row, positions
from fitq.tables.values.columns import find_name, read_codes, read_columns, tidy_name, with_moments
from fitq.tables.values.numbers import Convention, read_duration, read_plain_rows
from fitq.tables.values.times import Calendar

File = str | os.PathLike[str] | bytes | bytearray | IO[bytes] | IO[str]

_DETECT = ReadOptions()
_DELIMITER_NAMES = {mark: name for name, mark in DELIMITERS.items()}
# A caller of the library spends their own memory, so these only stop a file that is absurd.
_MOST_BYTES = 1 << 32
_MOST_VALUES = 200_000_000

_SPREADSHEETS = (";", "\t")
"""The delimiters that spreadsheets write also in countries where 1.234 is over a thousand."""
_SPARE_LINES = 1000
_COLUMNS_SHOWN = 12
_ROWS_SHOWN = 3
_LONGEST_CELL_SHOWN = 40


@dataclass(frozen=True)
class _Source:
    """The rows of a file, with the options under which they were got from it."""

    chunks: Iterator[Chunk]
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    sheets: tuple[str, ...] = ()
    hidden: Sequence[int] = ()
    """The lines that a workbook hides, which are known once the chunks have been taken."""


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
    content, encoding = _content_of(file, max_bytes)
    if is_npz(content):
        return _read_arrays(read_npz(content, max_bytes, max_values), options)
    if is_workbook(content):
        source = _open_workbook(content, options, max_bytes, max_values)
        return _read_rows(source, options, group, max_values)
    _check_text(content, options, max_values)
    encoding = encoding or options.encoding or encoding_of(content)
    text = partial(read_text, content, encoding, options.last_line)
    if spectra := read_spectra(text(), options.decimal_mark, max_values):
        return _read_spectrum(spectra, options, encoding)
    skipped = min(max(0, (options.header_line or 0) - 1), len(content))
    delimiter = options.delimiter_mark or choose_delimiter(islice(lines_in(text()), skipped, None))

    def read(pieces: Iterable[str]) -> Table:
        source = _Source(split_text(iter(pieces), delimiter), encoding, delimiter)
        return _read_rows(source, options, group, max_values)

    return _read_long_table(text(), read, group, max_values) or read(text())


def _content_of(file: File, max_bytes: int) -> tuple[bytes, str | None]:
    """A file's bytes, and their encoding if it was open as text."""
    if isinstance(file, str) and "\n" in file:
        raise TypeError("A string is taken for a path. For a table's text, give io.StringIO(text).")
    too_large = TableTooLarge("file", f"The file is larger than the limit of {max_bytes:,} bytes.")
    if isinstance(file, str | os.PathLike):
        if Path(file).stat().st_size > max_bytes:
            raise too_large
        file = Path(file).read_bytes()
    read = bytes(file) if isinstance(file, bytes | bytearray) else file.read()
    content = read.encode(errors="replace") if isinstance(read, str) else read
    if len(content) > max_bytes:
        raise too_large
    return content, "utf-8" if isinstance(read, str) else None


def _open_workbook(
    content: bytes, options: ReadOptions, max_bytes: int, max_values: int
) -> _Source:
    sheet, sheets, rows = read_sheet(content, options.sheet, max_bytes, max_values)
    hidden: list[int] = []

    def wanted() -> Iterator[Row]:
        for row, is_hidden in rows:
            if options.last_line and row[0] > options.last_line:
                return
            if is_hidden:
                hidden.append(row[0])
            if not (is_hidden and options.hidden == "skip"):
                yield row

    return _Source(chunks_of(wanted()), sheet=sheet, sheets=sheets, hidden=hidden)


def _check_text(content: bytes, options: ReadOptions, max_values: int) -> None:
    """Refuse a file that is not a workbook, if it cannot be read as text either."""
    if options.sheet is not None:
        raise InputError("file.sheet", "The file is text and has no sheets. Leave out sheet.")
    # Empty lines hold no values, but they take as long to read.
    most = max_values + _SPARE_LINES
    if len(content) > most and max(content.count(b"\n"), content.count(b"\r")) > most:
        raise too_many_values(max_values)
    check_format(content)


def _read_arrays(arrays: Mapping[str, Array], options: ReadOptions) -> Table:
    """The table whose columns are the arrays of an .npz file. It has no lines."""
    for option in (name for name, value in vars(options).items() if value is not None):
        message = f"The file is .npz, whose arrays are the columns. Leave out {option}."
        raise InputError(f"file.{option}", message)
    rows, names = max(each.shape[-1] for each in arrays.values()), tuple(arrays)[:_COLUMNS_SHOWN]
    outline = Outline(1, None, 1, rows, rows, len(arrays), names, ())
    layout = Layout(encoding=None, table=1, last_line=rows, rows=rows, notes=(), tables=(outline,))
    return Table(read_arrays(arrays, NO_LIMITS, stacked=True), layout, np.zeros(0, int), {}, {})


def _read_spectrum(spectra: Sequence[Spectrum], options: ReadOptions, encoding: str) -> Table:
    """The table of the spectrum that is chosen among those of a JCAMP-DX file."""
    for option in ("delimiter", "header_line", "transpose"):
        if getattr(options, option):
            message = f"The file is JCAMP-DX, which gives its own layout. Leave out {option}."
            raise InputError(f"file.{option}", message)
    outlines = [_outline_of_spectrum(number, each) for number, each in enumerate(spectra, 1)]
    outline = choose_table(outlines, range(len(spectra)), options.table)
    spectrum = spectra[outline.number - 1]
    units = [f"The unit of {n} is {quoted(unit)}." for n, unit in spectrum.units.items() if unit]
    layout = Layout(
        encoding=encoding,
        table=outline.number,
        last_line=outline.last_line,
        rows=outline.rows,
        notes=(*notes_on_others(outlines, outline), *units),
        tables=tuple(outlines),
    )
    return Table(spectrum.columns, layout, spectrum.lines, flaws={}, offsets={})


def _read_rows(source: _Source, options: ReadOptions, group: str | None, max_values: int) -> Table:
    """The table that is chosen among the rows of a text or of a workbook's sheet."""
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
    if options.hidden is None:
        _check_none_hidden(source.hidden, int(sheet.lines[table.block.start]), outline.last_line)
    names = table.names
    convention = Convention(options.decimal_mark, trust_point=source.delimiter not in _SPREADSHEETS)
    calendar = Calendar(options.date_order, options.clock, table.counts_minutes, bool(source.sheet))
    read = read_columns(table.grid, convention, calendar, find_name(names, group or "group"))
    columns = with_moments(dict(zip(names, read, strict=True)))
    marks = {options.decimal_mark, *(column.decimal for column in read)}
    assumed = source.encoding == WINDOWS_1252 and not options.encoding
    timed = read_duration(table.grid.columns[0].first(1)[0]) is not None
    skipping = source.hidden and options.hidden == "skip"
    layout = Layout(
        encoding=source.encoding,
        delimiter=_DELIMITER_NAMES.get(source.delimiter or ""),
        decimal="comma" if "," in marks else "point",
        sheet=source.sheet,
        sheets=source.sheets,
        header_line=table.block.header.line or 0,
        table=outline.number,
        last_line=outline.last_line,
        transpose=table.across,
        rows=outline.rows,
        notes=(
            *notes_on_others(outlines, outline),
            *(_notes_on_encoding(columns) if assumed else ()),
            *([f"Skipped the hidden {name_lines(source.hidden)}."] if skipping else ()),
            *_notes_on_rows(sheet, table),
            *_notes_on_columns(columns),
            *(() if table.across else _notes_on_restart(columns, table.grid.lines, timed)),
        ),
        tables=tuple(outlines),
    )
    result = Table(
        columns={name: column.values for name, column in columns.items()},
        layout=layout,
        lines=table.grid.lines,
        flaws={name: column.flaw for name, column in columns.items() if column.flaw},
        offsets={n: c.offset for n, c in zip(names, table.grid.columns, strict=True) if c.offset},
    )
    # Formulas without results are refused at once if they leave nothing to fit.
    uncalculated = [name for name, flaw in result.flaws.items() if flaw.uncalculated]
    if uncalculated and len(result) - len(result.flaws) < 2:
        raise result.refusal(uncalculated[0])
    return result


def _check_none_hidden(hidden: Sequence[int], first_line: int, last_line: int) -> None:
    if lines := [line for line in hidden if first_line <= line <= last_line]:
        raise InputError(
            "file.hidden",
            f"The sheet hides {name_lines(lines)} of the table, as a filter does. Set the option "
            "hidden to skip to leave out the hidden rows, or to read to use them.",
            choices=choices_of("hidden", {"skip": "Leave them out", "read": "Use them"}),
        )


def _read_long_table(
    pieces: Iterator[str],
    read: Callable[[Iterable[str]], Table],
    group: str | None,
    max_values: int,
) -> Table | None:
    """Read a long table of bare numbers without a look at each cell; None for any other text.

    The first two pieces are read as any file is, and all from the second on as a matrix. Where
    the two readings agree on the second piece, the matrix carries on the table.
    """
    head, rest = list(islice(pieces, 2)), list(islice(pieces, 1))
    if not rest or head[1].count("\n") < ROWS_JUDGED:
        return None
    try:
        if (table := read(head)).flaws or len(table.layout.tables) > 1:
            return None
    except InputError:
        return None
    layout, overlap = table.layout, head[1]
    delimiter, mark = DELIMITERS[layout.delimiter or ""], DECIMALS[layout.decimal]
    known = read_plain_rows(overlap, delimiter, mark, len(table))
    # Labels such as 1.10 are kept as typed, and a mark that first comes later may be ambiguous.
    labelled = find_name(list(table), group or "group") is not None
    if known is None or labelled or (mark not in overlap and delimiter in _SPREADSHEETS):
        return None
    if not all(map(np.array_equal, (each[-len(known) :] for each in table.values()), known.T)):
        return None
    rest += pieces
    rest[-1] = rest[-1].rstrip() + "\n"
    matrices, count = [], layout.rows
    for piece in filter(str.strip, rest):
        if (matrix := read_plain_rows(piece, delimiter, mark, len(table))) is None:
            return None
        if (count := count + len(matrix)) * len(table) > max_values:
            raise too_many_values(max_values)
        matrices.append(matrix)
    values = np.concatenate([np.transpose(list(table.values())), *matrices]).T.copy()
    columns = {name: read_codes(Column(own)) for name, own in zip(table, values, strict=True)}
    lines = np.r_[table.lines, layout.last_line + 1 + np.arange(count - layout.rows)]
    notes = (*layout.notes, *_notes_on_columns(columns), *_notes_on_restart(columns, lines))
    size: dict[str, Any] = {"rows": count, "last_line": int(lines[-1])}
    outline = replace(layout.tables[0], **size)
    layout = replace(layout, notes=tuple(dict.fromkeys(notes)), tables=(outline,), **size)
    return Table({name: column.values for name, column in columns.items()}, layout, lines, {}, {})


def _meant(tables: Sequence[Found], options: ReadOptions) -> list[int]:
    """The positions of the tables that the options other than `table` leave to choose from."""
    line = options.header_line
    headed = [at for at, table in enumerate(tables) if line and table.block.header.line == line]
    if headed and options.table and options.table - 1 not in headed:
        raise InputError(
            "file.table",
            f"Line {line} is the header of table {headed[0] + 1}, not of table {options.table}. "
            "Give only one of header_line and table.",
        )
    return headed or likely_tables(tables)


def _outline(number: int, title: str | None, table: Found, sheet: Sheet) -> Outline:
    block, grid = table.block, table.grid
    return Outline(
        number=number,
        title=title,
        first_line=block.header.line or int(sheet.lines[block.start]),
        last_line=int(sheet.lines[block.stop - 1]),
        rows=len(grid.lines),
        width=len(grid.columns),
        columns=tuple(table.names[:_COLUMNS_SHOWN]),
        first_rows=_first_rows(each.first(_ROWS_SHOWN) for each in grid.columns[:_COLUMNS_SHOWN]),
    )


def _outline_of_spectrum(number: int, spectrum: Spectrum) -> Outline:
    shown = (
        [f"{value:.12g}" for value in each[:_ROWS_SHOWN]] for each in spectrum.columns.values()
    )
    return Outline(
        number=number,
        title=tidy_name(spectrum.title) or None,
        first_line=spectrum.first_line,
        last_line=spectrum.last_line,
        rows=len(spectrum.lines),
        width=len(spectrum.columns),
        columns=tuple(spectrum.columns),
        first_rows=_first_rows(shown),
    )


def _first_rows(columns: Iterable[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
    cells = ([tidy_name(cell[:_LONGEST_CELL_SHOWN]) for cell in column] for column in columns)
    return tuple(zip(*cells, strict=True))


def _no_table(sheet: Sheet, options: ReadOptions) -> InputError:
    if options.last_line:
        message = f"No rows of numbers were found down to line {options.last_line}."
        return InputError("file.last_line", message)
    if not len(sheet):
        return InputError("file", "The file is empty. Export or save the table again.")
    return InputError(
        "file",
        "No rows of numbers were found. If the file has some, say what separates its columns "
        "with the option delimiter, or how its text is encoded with the option encoding.",
    )


def _notes_on_encoding(columns: Mapping[str, Column]) -> Iterator[str]:
    """Say that Windows-1252 was assumed, if any name or label depends on it."""
    labels = (column.values for column in columns.values() if column.values.dtype == object)
    if name := next(
        (each for each in chain(columns, *labels) if each and not each.isascii()), None
    ):
        yield (
            f"The file is not UTF-8, so Windows-1252 was assumed for names such as {quoted(name)}. "
            "If that reads wrongly, set the option encoding."
        )


def _notes_on_rows(sheet: Sheet, table: Found) -> Iterator[str]:
    """Say which lines were skipped, and how the others were arranged."""
    header, above = table.block.header, sheet.lines[: table.block.start]
    if skipped := above[above != header.line].tolist():
        yield f"Skipped {name_lines(skipped)}, above the data."
    numbered = header.line and positions(header.cells, CellKind.VALUE)
    if numbered and not (table.across or table.wells):
        yield f"Line {header.line} was read as the columns' names, though it has numbers."
    yield from table.grid.notes
    if skipped := sheet.lines[table.block.stop :].tolist():
        yield f"Skipped {name_lines(skipped)}, below the table."


def _notes_on_columns(columns: Mapping[str, Column]) -> Iterator[str]:
    """One sentence for each interpretation, however many columns it applies to."""
    names = defaultdict(list)
    for name, column in columns.items():
        for note in column.notes:
            names[note].append(name)
    for note, (first, *rest) in names.items():
        yield f"In column {quoted(first)}{f' and {len(rest):,} more' if rest else ''}, {note}."


def _notes_on_restart(
    columns: Mapping[str, Column], lines: Array, timed: bool = False
) -> Iterator[str]:
    """Say where the time starts again, if no column tells the second run from the first.

    The first column is one of times if its name or its type says so, or if it is `timed`.
    """
    name, column = next(iter(columns.items()))
    times = column.values
    if not (
        times.dtype.kind == "m" or (times.dtype.kind == "f" and (timed or TIME.fullmatch(name)))
    ):
        return
    falls = np.flatnonzero(times[1:] < times[:-1])
    if not len(falls) or falls[0] < 2 or times[falls[0] + 1] != times[0]:
        return
    row = int(falls[0]) + 1
    if not any(_labels_runs(other.values, row) for other in columns.values()):
        yield (
            f"In column {quoted(name)}, the time starts again on line {lines[row]}. "
            f"To read only the first run, set the option last_line to {lines[row] - 1}."
        )


def _labels_runs(values: Array, row: int) -> bool:
    """Whether a column is constant down to a row, and changes there."""
    return bool((values[:row] == values[0]).all() and values[row] != values[0])
