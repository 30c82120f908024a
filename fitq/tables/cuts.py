"""Find where like rows are parted by a heading that could pass for a comment or for data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fitq.tables.axes import is_plate_header, is_well, magnitude
from fitq.tables.cells import SEPARATOR, Row, filled, resembles_number
from fitq.tables.header import Header
from fitq.tables.settings import is_assignment, key_of, text_of
from fitq.tables.shape import Shape
from fitq.tables.sheet import Sheet

_LONGEST_HEADING = 40
_MOST_GAPS = 50_000
"""Where so many odd rows have not parted a table, they are just the way that it is written."""
_NUMBER = key_of(["1"])


def cuts_in(
    sheet: Sheet, shape: Shape, header: Header, rows: range, headings: list[Row]
) -> Iterator[int]:
    """The rows at which the heading of another block starts, in order.

    `header` and `headings` are those of the first block.
    """
    odd = shape.compare(sheet, rows.start, rows.stop).odd
    edges = np.flatnonzero(np.diff(odd, prepend=False, append=False)) + rows.start
    gaps = dict(edges.reshape(-1, 2)[:_MOST_GAPS].tolist())
    above = {end: first for first, end in gaps.items()}
    repeats = {above.get(row, row) for row in _repeated_axes(sheet, shape, header, rows)}
    judge = _Judge.under(headings, sheet, shape, header)
    first = rows.start
    for row in sorted(repeats.union(gaps)):
        below = gaps.get(row, row)
        gap = judge.without_unfinished(range(row, min(below, row + _LONGEST_HEADING)))
        around = (first, row - 1, below) if below < rows.stop else None
        if row > first and (row in repeats or judge.is_heading(gap, around)):
            yield gap.start
            first = below


def _repeated_axes(sheet: Sheet, shape: Shape, header: Header, rows: range) -> Iterator[int]:
    """Where a plate's column numbers, or the first row of a table across, come again."""
    first = sheet.cells(rows.start)
    if is_plate_header(header.cells, first):
        part, wanted = slice(1, None), filled(header.cells[1:])
    elif header.across:
        part, wanted = slice(1), filled(first[:1])
    else:
        return
    for offset, records in sheet.records(rows.start + 1, rows.stop):
        for row, record in enumerate(records, offset):
            if wanted and filled(record.split(SEPARATOR)[part]) == wanted:
                yield row - _count_settings_above(sheet, row, shape)


def _count_settings_above(sheet: Sheet, row: int, shape: Shape) -> int:
    """Where labels come first, a setting such as 'Time (min), 5' looks like a row with gaps."""
    for count in range(min(row, _LONGEST_HEADING)):
        cells = sheet.cells(row - count - 1)
        if is_well(cells[0]) or len(shape.values(cells)) > 1:
            return count
    return 0


@dataclass(frozen=True)
class _Judge:
    """Judges the odd rows within a block by what stood above its first row."""

    sheet: Sheet
    shape: Shape
    header: Header
    keys: frozenset[str]
    texts: frozenset[str]
    commented: bool
    titled: bool
    """Whether a lone word stood straight above the data."""

    @classmethod
    def under(cls, headings: list[Row], sheet: Sheet, shape: Shape, header: Header) -> "_Judge":
        rows = [cells for _, cells in headings]
        keys = {key_of(cells) for cells in rows} - {"", _NUMBER}
        keys |= {_NUMBER for cells in rows if len(filled(cells)) == 1 and shape.values(cells)}
        titled = bool(rows) and len(filled(rows[-1])) == 1 and not header.across
        texts = frozenset(map(text_of, rows))
        return cls(
            sheet, shape, header, frozenset(keys), texts, any(map(shape.is_comment, rows)), titled
        )

    def without_unfinished(self, gap: range) -> range:
        """A row that has only its x or its label belongs to the table that it touches."""
        while gap and not self.sheet.apart[gap[0]]:
            cells = self.sheet.cells(gap[0])
            if self.shape.words(cells) or self.shape.is_comment(cells) or self._heads(gap[0]):
                break
            gap = gap[1:]
        return gap

    def is_heading(self, gap: range, around: tuple[int, int, int] | None) -> bool:
        """`around` are the block's first row, its last so far and the next, if there is one."""
        rows = [self.sheet.cells(row) for row in gap]
        if rows and all(map(self.shape.is_comment, rows)):
            if around is None:
                return False
            set_apart = len(rows) > 1 or bool(self.sheet.apart[gap[0]])
            # Some programs put each setting's key in a comment, and its values on the next line.
            keyed = around[0] == around[1] and not self.header.cells
            return self._are_settings(rows, set_apart) or (
                self.commented and (keyed or self._turns(*around))
            )
        # Among two columns, a word cannot be the label of a group.
        worded = self.shape.span == 2 and any(self._has_word(cells) for cells in rows)
        return any(map(self._heads, gap)) or bool(worded and around and self._turns(*around))

    def _has_word(self, cells: list[str]) -> bool:
        return 0 in self.shape.words(cells) and not resembles_number(cells[0])

    def _heads(self, row: int) -> bool:
        sheet, cells = self.sheet, self.sheet.cells(row)
        if (key := key_of(cells)) in self.keys:
            # A lone number may instead be a row that has lost its y.
            return key != _NUMBER or len(cells) == 1 or self._precedes_words(row)
        # Where labels come first, a title stands where they do.
        lone = sheet.words[row] == 1 and len(filled(cells)) == 1 and 0 not in self.shape.numeric
        return bool(lone and (sheet.apart[row] or self.titled) and not is_well(cells[0]))

    def _precedes_words(self, row: int) -> bool:
        following = self.sheet.values[row + 1 : row + 2]
        return bool(self.sheet.apart[row] or (len(following) and not following[0]))

    def _are_settings(self, comments: list[list[str]], set_apart: bool) -> bool:
        """Whether comments are a block's own settings or names, rather than a remark in passing."""
        again = [cells for cells in comments if key_of(cells) in self.keys - {_NUMBER}]
        for cells in again:
            text = text_of(cells)
            is_new = set_apart and text not in self.texts
            if is_new or is_assignment(cells) or text == text_of(self.header.cells):
                return True
        return sum(map(is_assignment, comments)) > 1

    def _turns(self, *rows: int) -> bool:
        """Whether the first column of numbers, having run from one row to another, starts again."""
        at = self.shape.numeric[0]
        cells = ["".join(self.sheet.cells(row)[at : at + 1]).strip() for row in rows]
        start, end, then = map(magnitude, cells)
        if start is None or end is None or then is None:
            return cells[2] == cells[0] != cells[1]
        return (then - end) * (end - start) < 0
