"""Make a block of a sheet into named columns of text, whether it runs down or across."""

import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fitq.solver.errors import InputError
from fitq.tables.errors import TableTooLarge, name_lines
from fitq.tables.finding.blocks import Block
from fitq.tables.finding.rows import (
    AXIS,
    LABELS,
    TIME,
    is_plate_header,
    labels_before_axis,
    without_axis_words,
)
from fitq.tables.finding.sheet import ROWS_JUDGED, Sheet
from fitq.tables.values.cells import JUDGED, CellKind, filled, is_value, kind_of, positions
from fitq.tables.values.marks import SEPARATOR

_MOST_COLUMNS = 200_000

_ZERO_TIME = re.compile(r"0?0:00(:00)?(\.0+)?")
_ZERO = re.compile(r"(0([.,]0+)?)?")
_MOST_SETTINGS = 40
_SUFFIX = re.compile(r"[ _.]?\d+|[ _][A-Za-z]$|(?<=[a-z])[A-Z]$")
"""What tells one table's axis from another's, as in t1, 'Time B' or tA."""


@dataclass(frozen=True)
class TextColumn:
    """One column, before its cells are read as values."""

    name: str
    """As it is written: it may be empty, or the same as another's."""
    text: str
    """The cells, joined by SEPARATOR."""
    offset: int = 0
    """How many lines below its row's line each cell stands."""

    def cells(self) -> list[str]:
        return self.text.split(SEPARATOR)

    def first(self, count: int) -> list[str]:
        return [cell.strip() for cell in self.text.split(SEPARATOR, count)[:count]]

    def is_blank(self) -> bool:
        return not self.text.replace(SEPARATOR, "").strip()


@dataclass(frozen=True)
class Grid:
    """A table as columns of text."""

    columns: list[TextColumn]
    lines: NDArray[np.int64]
    """The line on which each row stands."""
    notes: tuple[str, ...] = ()
    fault: InputError | None = field(default=None, compare=False)
    """Why it cannot be read, which matters only if this is the table that is chosen."""

    def noting(self, note: str) -> "Grid":
        return replace(self, notes=(*self.notes, note))

    def without_blanks(self) -> "Grid":
        """The grid without the columns that have neither a name nor content."""
        kept = [column for column in self.columns if column.name.strip() or not column.is_blank()]
        return replace(self, columns=kept)


def _check_width(width: int) -> None:
    if width > _MOST_COLUMNS:
        raise TableTooLarge(
            "file", f"The table has more than {_MOST_COLUMNS:,} columns. Split the file."
        )


def width_of(sheet: Sheet, block: Block) -> int:
    """The number of a block's columns: that of its names, or else the usual one of its rows."""
    if names := block.header.cells:
        # A plate reader may write what was measured at the end of each row, under no name.
        plate = block.start < block.stop and is_plate_header(names, sheet.cells(block.start))
        return max(len(names), block.shape.width if plate else 0)
    widths, counts = np.unique(sheet.widths[block.start : block.stop], return_counts=True)
    fuller = widths >= block.shape.width
    return int(widths[fuller][counts[fuller].argmax()]) if fuller.any() else int(widths[-1])


def grid_of(sheet: Sheet, block: Block, delimiter: str | None) -> Grid:
    """The cells under a header, with each row checked against its width."""
    width = width_of(sheet, block)
    _check_width(width)
    mender = _RowMender(block, width, delimiter)
    comments = block.shape.compare(sheet, block.start, block.stop).comment
    pieces: list[list[str]] = [[] for _ in range(width)]
    for first, records in sheet.records(block.start, block.stop):
        rows = np.arange(first, first + len(records))
        kept = ~comments[rows - block.start]
        for index in np.flatnonzero(kept & (sheet.widths[rows] != width)).tolist():
            records[index] = mender.mend(int(sheet.lines[first + index]), records[index])
        if not kept.all():
            records = [records[index] for index in np.flatnonzero(kept)]
        cells = SEPARATOR.join(records).split(SEPARATOR)
        for at, column in enumerate(pieces if records else ()):
            column.append(SEPARATOR.join(cells[at::width]))
    lines = sheet.lines[block.start : block.stop]
    notes = [
        note.format(name_lines(which))
        for which, note in (
            (lines[comments].tolist(), "Skipped comments on {}."),
            (mender.short, "Cells absent from the end of {} were read as missing."),
        )
        if which
    ]
    names = block.header.cells + [""] * (width - len(block.header.cells))
    columns = [TextColumn(n, SEPARATOR.join(each)) for n, each in zip(names, pieces, strict=True)]
    return Grid(columns, lines[~comments], tuple(notes), mender.fault)


class _RowMender:
    """Pads or cuts rows of the wrong length, and finds fault if a cell may be misplaced."""

    def __init__(self, block: Block, width: int, delimiter: str | None) -> None:
        self.short: list[int] = []
        self.fault: InputError | None = None
        self._header, self._width, self._delimiter = block.header, width, delimiter
        named = [at for at, cell in enumerate(block.header.cells, 1) if cell.strip()]
        self._named = named[-1] if named else min(width, block.shape.span)
        self._usual = block.shape.width

    def mend(self, line: int, record: str) -> str:
        count = record.count(SEPARATOR) + 1
        if count > self._width:
            cells = record.split(SEPARATOR)
            if "".join(cells[self._named :]).strip():
                self._misfit(line, count, self._advice_on_extra_cells())
            return SEPARATOR.join(cells[: self._width])
        if self._delimiter == " " and self._width > 2:
            self._misfit(line, count, "Spaces cannot show which is absent: write NA for it.")
        if count < min(self._named, self._usual):
            self.short.append(line)
        return record + SEPARATOR * (self._width - count)

    def _advice_on_extra_cells(self) -> str:
        if self._delimiter == ",":
            return (
                "If a number or a label contains a comma, put it in quotes or separate the "
                "columns with semicolons; otherwise give every column a name."
            )
        return "Give every column a name, or set the option delimiter."

    def _misfit(self, line: int, count: int, advice: str) -> None:
        if self.fault:
            return
        header = self._header.line
        others = f"the header on line {header} has" if header else "the other lines have"
        if header and count == self._usual:
            advice += (
                f" If line {header} does not name the columns, set the option header_line to 0."
            )
        elif count != self._usual:
            advice += " If the table ends above that line, set the option last_line."
        cells = f"{count:,} cell{'s' if count > 1 else ''}"
        self.fault = InputError(
            "file", f"Line {line} has {cells}, but {others} {self._width:,}. {advice}"
        )


def transposed(sheet: Sheet, block: Block) -> Grid:
    """The grid of a block that has a row for each variable."""
    rows = _records(sheet, block)
    _check_width(len(rows))
    (top, axis), *curves = rows
    rows = [(top, SEPARATOR.join(without_axis_words(axis.split(SEPARATOR)))), *curves]
    starts = [record.split(SEPARATOR, JUDGED)[:JUDGED] for _, record in rows]
    count = _count_labels(starts)
    names = _names([start[:count] for start in starts])
    # The corner of 'Well, 0, 30, 60' heads the labels below it, not the numbers beside it.
    if LABELS.fullmatch(names[0]) and labels_before_axis(starts[0]) and "x" not in names:
        names[0] = "x"
    texts = [
        "".join(record.split(SEPARATOR, count)[count:]).rstrip(f"{SEPARATOR} ")
        for _, record in rows
    ]
    length = max(text.count(SEPARATOR) for text in texts)
    columns = [
        TextColumn(name, text + SEPARATOR * (length - text.count(SEPARATOR)), line - top)
        for name, text, (line, _) in zip(names, texts, rows, strict=True)
    ]
    note = "The table runs across, so each of its lines was read as a column."
    return Grid(columns, np.full(length + 1, top), (note,))


def _records(sheet: Sheet, block: Block) -> list[tuple[int, str]]:
    """A block's lines with their joined cells. Its header, if any, holds one more variable."""
    comments = block.shape.compare(sheet, block.start, block.stop).comment
    records = [
        (int(sheet.lines[row]), record)
        for first, chunk in sheet.records(block.start, block.stop)
        for row, record in enumerate(chunk, first)
        if not comments[row - block.start]
    ]
    header = block.header
    return [(header.line, SEPARATOR.join(header.cells)), *records] if header.line else records


def _count_labels(starts: list[list[str]]) -> int:
    """The number of cells in a row that are labels: up to the last word before any values."""
    firsts = (
        next((at for at, cell in enumerate(start) if _is_value(cell, at)), JUDGED)
        for start in starts
    )
    before = labels_before_axis(starts[0]) or min(firsts) % JUDGED
    words = (positions(start[:before], CellKind.TEXT) for start in starts[:ROWS_JUDGED])
    return max((at + 1 for each in words for at in each), default=0)


def _is_value(cell: str, at: int) -> bool:
    return is_value(cell.strip()) if at else kind_of(cell) is CellKind.VALUE


def _names(labels: list[list[str]]) -> list[str]:
    """Each row's first label if that tells the rows apart, or else all of its labels."""
    axis, *others = map(filled, labels)
    firsts = ["".join(each[:1]) for each in others]
    names = firsts if len(set(firsts)) == len(firsts) else [" ".join(each) for each in others]
    return ["".join(axis[-1:]), *names]


def side_by_side(grid: Grid) -> list[Grid]:
    """The tables that share a grid's rows, each with an axis of its own; else the grid alone.

    An axis that is only repeated, value for value, parts nothing.
    """
    columns = grid.columns
    names = [column.name.strip() for column in columns]
    lead = next((at for at, name in enumerate(names[:JUDGED]) if AXIS.fullmatch(name)), 0)
    axes = [at for at in range(lead + 1, len(columns) - 1) if _is_axis_again(columns, at, lead)]
    adjacent = any(right - left < 2 for left, right in pairwise([lead, *axes]))  # As in x1, x2, y.
    if adjacent or all(columns[at].text == columns[lead].text for at in axes):
        return [grid]
    starts = [0, *(at - lead if names[at - lead] == names[0] else at for at in axes), len(columns)]
    parts = [replace(grid, columns=columns[a:b]).without_blanks() for a, b in pairwise(starts)]
    whole = all(len(part.columns) > 1 for part in parts)
    return [_without_empty_end(part) for part in parts] if whole else [grid]


def _is_axis_again(columns: list[TextColumn], at: int, lead: int) -> bool:
    """Whether a column is named as the first axis is, or is like an axis after an empty column."""
    name, first, before = columns[at].name.strip(), columns[lead].name.strip(), columns[at - 1]
    stem, first_stem = (_SUFFIX.sub("", each).lower() for each in (name, first))
    spaced = not before.name.strip() and before.is_blank()
    if stem and stem == first_stem and (spaced or name == first or AXIS.fullmatch(stem)):
        return not columns[at].is_blank()
    both_times = TIME.fullmatch(name) and TIME.fullmatch(first)
    named = both_times or (spaced and (not name or AXIS.fullmatch(name)))
    return bool(named) and labels_before_axis(["", *columns[at].first(ROWS_JUDGED)]) == 1


def _without_empty_end(grid: Grid) -> Grid:
    """A table without the last rows, in which only a longer table beside it has cells."""
    count = max(c.text.rstrip(f"{SEPARATOR} ").count(SEPARATOR) for c in grid.columns) + 1
    columns = [replace(c, text=SEPARATOR.join(c.cells()[:count])) for c in grid.columns]
    return replace(grid, columns=columns, lines=grid.lines[:count])


def without_unread_cycles(grid: Grid) -> Grid:
    """Drop the last cycles of a plate reader that was stopped early, whose time is 0:00:00."""
    times = grid.columns[0]
    if not _ZERO_TIME.fullmatch(times.text.rpartition(SEPARATOR)[2].strip()):
        return grid
    cells = times.cells()
    kept = len(cells)
    while kept and _ZERO_TIME.fullmatch(cells[kept - 1].strip()):
        kept -= 1
    unread = len(cells) - kept
    parts = [column.text.rsplit(SEPARATOR, unread) for column in grid.columns]
    if kept < 2 or not all(_ZERO.fullmatch(cell.strip()) for p in parts[1:] for cell in p[1:]):
        return grid
    columns = [replace(c, text=part[0]) for c, part in zip(grid.columns, parts, strict=True)]
    # The note on rows that end early would be about these.
    notes = tuple(note for note in grid.notes if not note.startswith("Cells absent"))
    return replace(grid, columns=columns, lines=grid.lines[:kept], notes=notes).noting(
        f"Skipped the last {unread:,} of {len(cells):,} cycles, which have no time and no readings."
    )


def without_side_settings(grid: Grid) -> Grid:
    """Drop the columns of settings that some oscilloscopes write beside the first rows."""
    if any(column.name.strip() for column in grid.columns) or len(grid.columns) < 4:
        return grid
    keys, *others = (column.first(_MOST_SETTINGS + 1) for column in grid.columns)
    named = [key for key in keys if key]
    if keys[-1] or len(set(named)) < max(3, len(named)) or CellKind.VALUE in map(kind_of, named):
        return grid
    count = next((at for at, cells in enumerate(others, 1) if all(cells)), 0)
    rest = [column for column in grid.columns[count:] if not column.is_blank()]
    below = (column.cells()[_MOST_SETTINGS:] for column in grid.columns[:count])
    if count < 2 or len(rest) < 2 or any("".join(cells).strip() for cells in below):
        return grid
    return replace(grid, columns=rest).noting(f"Skipped the settings in the first {count} columns.")
