"""Collect a table's rows into columns of text, a block at a time."""

from array import array
from collections.abc import Iterator
from itertools import islice

from fitq.tables.cells import SEPARATOR, Row
from fitq.tables.errors import TableTooLarge, name_lines, too_many_values
from fitq.tables.footer import LONGEST_FOOTER, footer_start
from fitq.tables.header import Header
from fitq.tables.shape import Shape
from solver.errors import InputError

_MOST_COLUMNS = 200_000
_BLOCK_CELLS = 20_000
_BLOCK_ROWS = 250
"""With more rows alive at once, the garbage collector takes half of the time."""
_COMMENT_STARTS = frozenset("#%!@/` ")


class Grid:
    """The cells under a header. Rows are checked against its width as they are added."""

    def __init__(self, header: Header, shape: Shape, delimiter: str | None, max_values: int):
        self.width = len(header.cells) or shape.width
        if self.width > _MOST_COLUMNS:
            raise TableTooLarge(
                "file", f"The table has more than {_MOST_COLUMNS:,} columns. Split the file."
            )
        self.lines = array("q")
        self.notes: list[str] = []
        self._header, self._shape = header, shape
        self._delimiter, self._max_values = delimiter, max_values
        named = [at for at, cell in enumerate(header.cells, 1) if cell.strip()]
        self._named = named[-1] if named else min(self.width, shape.span)
        self._pieces: list[list[str]] = [[] for _ in range(self.width)]
        self._short: list[int] = []
        self._comments: list[int] = []

    def fill(self, rows: Iterator[Row]) -> None:
        """Take all the rows, holding the last ones back until it is known that more follow."""
        held: list[Row] = []
        at_once = min(max(8, _BLOCK_CELLS // self.width), _BLOCK_ROWS)
        while block := list(islice(rows, at_once)):
            held += block
            self._check_size(len(held) - LONGEST_FOOTER)
            if len(held) >= LONGEST_FOOTER + len(block):
                self._add(held[:-LONGEST_FOOTER])
                del held[:-LONGEST_FOOTER]
        end = footer_start(held, self._shape)
        self._add(held[:end])
        self._check_size(0)
        for lines, note in (
            (self._comments, "Skipped comments on {}."),
            (self._short, "Cells absent from the end of {} were read as missing."),
            ([line for line, _ in held[end:]], "Skipped {}, below the table."),
        ):
            if lines:
                self.notes.append(note.format(name_lines(lines)))

    def cells(self, position: int) -> list[str]:
        return SEPARATOR.join(self._pieces[position]).split(SEPARATOR)

    def drop_unnamed_blanks(self) -> list[str]:
        """Drop the columns with neither name nor content; give the header cells of the rest."""
        names = self._header.cells or [""] * self.width
        kept = [
            (name, pieces)
            for name, pieces in zip(names, self._pieces, strict=True)
            if name.strip() or any(piece.replace(SEPARATOR, "").strip() for piece in pieces)
        ]
        self._pieces = [pieces for _, pieces in kept]
        self.width = len(kept)
        return [name for name, _ in kept]

    def _check_size(self, pending: int) -> None:
        if (len(self.lines) + pending) * self.width > self._max_values:
            raise too_many_values(self._max_values)

    def _add(self, rows: list[Row]) -> None:
        kept = []
        for line, cells in rows:
            if cells[0][:1] in _COMMENT_STARTS and self._shape.is_comment(cells):
                self._comments.append(line)
                continue
            kept.append(cells if len(cells) == self.width else self._fitted(line, cells))
            self.lines.append(line)
        if kept:
            for pieces, column in zip(self._pieces, zip(*kept, strict=True), strict=True):
                pieces.append(SEPARATOR.join(column))

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        """A row of the wrong length, made to fit if no cell could land in the wrong column."""
        if len(cells) > self.width:
            if "".join(cells[self._named :]).strip():
                raise self._misfit(line, cells, self._mend_for_extra_cells())
            return cells[: self.width]
        if self._delimiter == " " and self.width > 2:
            raise self._misfit(line, cells, "Spaces cannot show which is absent: write NA for it.")
        if len(cells) < self._named:
            self._short.append(line)
        return cells + [""] * (self.width - len(cells))

    def _mend_for_extra_cells(self) -> str:
        if self._delimiter == ",":
            return (
                "If a number or a label contains a comma, put it in quotes or separate the "
                "columns with semicolons; otherwise give every column a name."
            )
        return "Give every column a name, or set the option delimiter or header_line."

    def _misfit(self, line: int, cells: list[str], mend: str) -> InputError:
        header = self._header.line
        others = f"the header on line {header} has" if header else "the other lines have"
        count = f"{len(cells):,} cell{'s' if len(cells) > 1 else ''}"
        return InputError("file", f"Line {line} has {count}, but {others} {self.width:,}. {mend}")
