"""A table as named columns of text, and how a block of a sheet becomes one."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from fitq.solver.errors import InputError
from fitq.tables.axes import is_plate_header
from fitq.tables.blocks import Block
from fitq.tables.cells import SEPARATOR
from fitq.tables.errors import TableTooLarge, name_lines
from fitq.tables.sheet import Sheet

_MOST_COLUMNS = 200_000


@dataclass(frozen=True)
class TextColumn:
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
    columns: list[TextColumn]
    lines: NDArray[np.int64]
    """The line on which each row stands."""
    notes: tuple[str, ...] = ()
    fault: InputError | None = field(default=None, compare=False)
    """Why it cannot be read, which matters only if this is the table that is chosen."""

    def noting(self, note: str) -> "Grid":
        return replace(self, notes=(*self.notes, note))

    def without_blanks(self) -> "Grid":
        """Without the columns that have neither a name nor content."""
        kept = [column for column in self.columns if column.name.strip() or not column.is_blank()]
        return replace(self, columns=kept)


def check_width(width: int) -> None:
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
    check_width(width)
    fitter = _Fitter(block, width, delimiter)
    comments = block.shape.compare(sheet, block.start, block.stop).comment
    pieces: list[list[str]] = [[] for _ in range(width)]
    for first, records in sheet.records(block.start, block.stop):
        rows = np.arange(first, first + len(records))
        kept = ~comments[rows - block.start]
        for index in np.flatnonzero(kept & (sheet.widths[rows] != width)).tolist():
            records[index] = fitter.fit(int(sheet.lines[first + index]), records[index])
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
            (fitter.short, "Cells absent from the end of {} were read as missing."),
        )
        if which
    ]
    names = block.header.cells + [""] * (width - len(block.header.cells))
    columns = [TextColumn(n, SEPARATOR.join(each)) for n, each in zip(names, pieces, strict=True)]
    return Grid(columns, lines[~comments], tuple(notes), fitter.fault)


class _Fitter:
    """Makes rows of the wrong length fit, and finds fault if a cell may be in the wrong column."""

    def __init__(self, block: Block, width: int, delimiter: str | None) -> None:
        self.short: list[int] = []
        self.fault: InputError | None = None
        self._header, self._width, self._delimiter = block.header, width, delimiter
        named = [at for at, cell in enumerate(block.header.cells, 1) if cell.strip()]
        self._named = named[-1] if named else min(width, block.shape.span)
        self._usual = block.shape.width

    def fit(self, line: int, record: str) -> str:
        count = record.count(SEPARATOR) + 1
        if count > self._width:
            cells = record.split(SEPARATOR)
            if "".join(cells[self._named :]).strip():
                self._misfit(line, count, self._mend_for_extra_cells())
            return SEPARATOR.join(cells[: self._width])
        if self._delimiter == " " and self._width > 2:
            self._misfit(line, count, "Spaces cannot show which is absent: write NA for it.")
        if count < min(self._named, self._usual):
            self.short.append(line)
        return record + SEPARATOR * (self._width - count)

    def _mend_for_extra_cells(self) -> str:
        if self._delimiter == ",":
            return (
                "If a number or a label contains a comma, put it in quotes or separate the "
                "columns with semicolons; otherwise give every column a name."
            )
        return "Give every column a name, or set the option delimiter."

    def _misfit(self, line: int, count: int, mend: str) -> None:
        if self.fault:
            return
        header = self._header.line
        others = f"the header on line {header} has" if header else "the other lines have"
        if header and count == self._usual:
            mend += f" If line {header} does not name the columns, set the option header_line to 0."
        elif count != self._usual:
            mend += " If the table ends above that line, set the option last_line."
        cells = f"{count:,} cell{'s' if count > 1 else ''}"
        self.fault = InputError(
            "file", f"Line {line} has {cells}, but {others} {self._width:,}. {mend}"
        )
