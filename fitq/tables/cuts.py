"""Find where like rows are parted by a heading that could pass for a comment or for data."""

from collections.abc import Iterator

import numpy as np

from fitq.tables.axes import is_across, is_plate_header, is_well
from fitq.tables.cells import SEPARATOR, Row, filled
from fitq.tables.header import Header
from fitq.tables.numerals import read_numeral
from fitq.tables.settings import is_assignment, key_of, text_of
from fitq.tables.shape import Shape
from fitq.tables.sheet import Sheet

_LONGEST_HEADING = 40
_ROWS_JUDGED = 20


def cuts_in(
    sheet: Sheet, shape: Shape, header: Header, rows: tuple[int, int], headings: list[Row]
) -> Iterator[int]:
    """The rows at which the heading of another block starts, in order.

    `header` and `headings` are those of the first block.
    """
    start, stop = rows
    compared = shape.compare(sheet, start, stop)
    edges = np.flatnonzero(np.diff(compared.odd, prepend=False, append=False)) + start
    gaps = dict(edges.reshape(-1, 2).tolist())
    ends = {end: first for first, end in gaps.items()}
    repeats = {ends.get(row, row) for row in _repeated_axes(sheet, header, start, stop)}
    keys = {key_of(cells) for _, cells in headings} - {""}
    commented = any(shape.is_comment(cells) for _, cells in headings)
    first = start
    for row in sorted(repeats.union(gaps)):
        gap = range(row, min(gaps.get(row, row), row + _LONGEST_HEADING))
        # A row that has only its x or its label belongs to the table that it touches.
        while gap and not sheet.apart[gap[0]] and _is_unfinished(sheet.cells(gap[0]), shape, keys):
            gap = gap[1:]
        if row in repeats:
            heads = True
        elif gap and compared.comment[gap[0] - start : gap[-1] + 1 - start].all():
            below = gaps[row]
            turns = commented and below < stop and _turns_back(sheet, shape, first, row - 1, below)
            heads = below < stop and (turns or _are_settings(sheet, gap, keys, header))
        else:
            heads = any(_is_heading(sheet, each, shape, keys) for each in gap)
        if heads and row > first:
            yield gap.start
            first = gaps.get(row, row)


def _repeated_axes(sheet: Sheet, header: Header, start: int, stop: int) -> Iterator[int]:
    """The rows that repeat a plate's column numbers, or the first row of a table across."""
    rows = [cells for _, cells in sheet.rows(start, min(stop, start + _ROWS_JUDGED))]
    if is_plate_header(header.cells, rows[0]):
        part, wanted = slice(1, None), filled(header.cells[1:])
    elif is_across(rows):
        part, wanted = slice(1), filled(rows[0][:1])
    else:
        return
    for offset, records in sheet.records(start + 1, stop):
        for row, record in enumerate(records, offset):
            if wanted and filled(record.split(SEPARATOR)[part]) == wanted:
                yield row


def _is_unfinished(cells: list[str], shape: Shape, keys: set[str]) -> bool:
    if shape.words(cells) or shape.is_comment(cells):
        return False
    return bool(shape.values(cells)) or key_of(cells) not in keys


def _is_heading(sheet: Sheet, row: int, shape: Shape, keys: set[str]) -> bool:
    cells = sheet.cells(row)
    if key_of(cells) in keys:
        return True
    # Where labels come first, a title stands where they do.
    title = sheet.words[row] == 1 and len(filled(cells)) == 1 and not shape.is_comment(cells)
    return bool(title and sheet.apart[row] and not is_well(cells[0]))


def _are_settings(sheet: Sheet, comments: range, keys: set[str], header: Header) -> bool:
    """Whether comments are a block's own settings or names, rather than a remark in passing."""
    rows = [sheet.cells(row) for row in comments]
    set_apart = len(rows) > 1 or bool(sheet.apart[comments[0]])
    again = [cells for cells in rows if key_of(cells) in keys - {"0"}]
    if any(set_apart or is_assignment(c) or text_of(c) == text_of(header.cells) for c in again):
        return True
    return sum(map(is_assignment, rows)) > 1


def _turns_back(sheet: Sheet, shape: Shape, first: int, last: int, following: int) -> bool:
    """Whether the first column of numbers, having run from one row to another, starts again."""
    at = shape.numeric[0]
    cells = ["".join(sheet.cells(row)[at : at + 1]).strip() for row in (first, last, following)]
    start, end, then = (read_numeral(cell.replace(",", "."), ".") for cell in cells)
    if start is None or end is None or then is None:
        return cells[2] == cells[0] != cells[1]
    return (then - end) * (end - start) < 0
