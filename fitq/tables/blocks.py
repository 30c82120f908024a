"""Find the blocks of rows in a sheet that could each be a table.

The longest run of like rows is taken first. It grows up and down to the nearest title, setting or
row of names, and is then cut wherever a heading that stood above it comes again. The next longest
run among the rows that are left is taken next, and so on.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fitq.tables.cells import Row
from fitq.tables.cuts import cuts_in
from fitq.tables.errors import TableTooLarge
from fitq.tables.footer import footer_start
from fitq.tables.header import Header, find_header
from fitq.tables.shape import Mask, Shape, shape_of
from fitq.tables.sheet import Sheet

_MOST_BLOCKS = 5000
_FIRST_REACH = 64
_ROWS_ABOVE = 40
_ROWS_JUDGED = 20
_LONGEST_DOUBT = 500
"""The most rows at either end of a block that are examined for not being data."""


@dataclass(frozen=True)
class Block:
    header: Header
    start: int
    stop: int
    """Its data are these rows of the sheet, apart from comments."""
    shape: Shape


def find_blocks(sheet: Sheet, delimiter: str | None, header_row: int | None = None) -> list[Block]:
    """The blocks in the order of the file. None runs over `header_row`."""
    taken = np.zeros(len(sheet), bool)
    if header_row is not None:
        taken[header_row] = True
    blocks: list[Block] = []
    for tries, (start, stop) in enumerate(_seeds(sheet, taken)):
        shape = shape_of(sheet, start, stop)
        for block in _pieces(sheet, shape, _extent(sheet, shape, start, taken), taken, delimiter):
            blocks.append(block)
            if max(len(blocks), tries) > _MOST_BLOCKS:
                raise _too_many_blocks()
    return sorted(blocks, key=lambda block: block.start)


def _too_many_blocks() -> TableTooLarge:
    return TableTooLarge(
        "file",
        f"The file has more than {_MOST_BLOCKS:,} separate blocks of numbers. Split it, or say "
        "where one table lies with the options header_line and last_line.",
    )


def _seeds(sheet: Sheet, taken: Mask) -> Iterator[tuple[int, int]]:
    """Runs of like rows that are not yet taken, those most like a table's first."""
    counts = np.bitwise_count(sheet.values | sheet.quantities)
    kinds = sheet.words.astype(np.uint64) << np.uint64(32) | sheet.quantities
    changes = (np.diff(kinds) != 0) | (np.diff(sheet.widths) != 0) | np.diff(taken)
    changes |= np.diff(np.minimum(counts, 2)) != 0
    starts = np.flatnonzero(np.r_[True, changes])
    stops = np.r_[starts[1:], len(sheet)]
    own = np.add.reduceat(sheet.worth(0, len(sheet)), starts)
    _, kind = np.unique(kinds[starts], return_inverse=True)
    # The later run wins a tie, as data must with the header above it.
    order = np.lexsort((starts, own, np.bincount(kind, own)[kind] * (counts[starts] > 1) + own))
    for run in order[own[order] > 0][::-1]:
        start, stop = int(starts[run]), int(stops[run])
        while start < stop and not taken[start:stop].all():
            start += int(taken[start:stop].argmin())
            yield start, stop
            taken[start] = True


def _extent(sheet: Sheet, shape: Shape, origin: int, taken: Mask) -> tuple[int, int]:
    """The rows around `origin` that nothing parts from it."""
    reach = _FIRST_REACH
    while True:
        start, stop = max(0, origin - reach), min(len(sheet), origin + reach)
        walls = shape.compare(sheet, start, stop).wall | taken[start:stop]
        walls[origin - start] = False
        seams = _seams(sheet, shape, start, stop)
        tops = np.flatnonzero(np.r_[start == 0, walls[:-1]] | seams) + start
        ends = np.flatnonzero(np.r_[walls | seams, stop == len(sheet)]) + start
        tops, ends = tops[tops <= origin], ends[ends > origin]
        if len(tops) and len(ends):
            return int(tops[-1]), int(ends[0])
        reach *= 8


def _seams(sheet: Sheet, shape: Shape, start: int, stop: int) -> Mask:
    """The rows above which an empty line parts rows of numbers of two different lengths."""
    rows = np.arange(start, stop)
    near = [np.clip(rows + step, 0, len(sheet) - 1) for step in (-2, -1, 0, 1)]
    before, above, own, below = (sheet.widths[each] for each in near)
    numbers = sheet.values[near[1]].astype(bool) & sheet.values[rows].astype(bool)
    numbers &= ~sheet.comments[near[1]] & ~sheet.comments[rows]
    differ = (own != above) & (own != before) & (below != above) & (below == own)
    seams: Mask = sheet.apart[rows] & numbers & differ & (near[3] > rows)
    return seams & ((own == shape.width) | (above == shape.width))


def _pieces(
    sheet: Sheet, shape: Shape, extent: tuple[int, int], taken: Mask, delimiter: str | None
) -> Iterator[Block]:
    """The blocks of an extent, each of which takes its rows and its header."""
    top, end = extent
    first, headings = _headed(sheet, shape, top, end, taken, delimiter)
    block = first
    for cut in cuts_in(sheet, first.shape, first.header, (first.start, end), headings):
        if cut > block.start:
            yield _taking(sheet, replace(block, stop=cut), taken)
            if not shape.compare(sheet, cut, min(end, cut + _LONGEST_DOUBT)).data.any():
                return
            block, _ = _headed(sheet, shape, cut, end, taken, delimiter)
    yield _taking(sheet, block, taken)


def _headed(
    sheet: Sheet, shape: Shape, top: int, end: int, taken: Mask, delimiter: str | None
) -> tuple[Block, list[Row]]:
    """The block whose data start at or below `top`, and the rows that head it."""
    floor = max(0, top - _ROWS_ABOVE)
    others = np.flatnonzero(shape.compare(sheet, floor, top).data | taken[floor:top])
    floor += int(others[-1]) + 1 if len(others) else 0
    certain = top + int(shape.compare(sheet, top, min(end, top + _LONGEST_DOUBT)).data.argmax())
    if sheet.comments[top : min(end, top + _LONGEST_DOUBT)].all():
        certain = top + int(shape.compare(sheet, top, end).data.argmax())
        floor = max(floor, certain - _LONGEST_DOUBT)
    sample = sheet.rows(floor, min(end, certain + _ROWS_JUDGED))
    header, first = find_header(sample, max(0, top - floor), certain - floor, shape, delimiter)
    return Block(header, floor + first, end, shape), sample[:first]


def _taking(sheet: Sheet, block: Block, taken: Mask) -> Block:
    """A block without its footer."""
    data = np.flatnonzero(block.shape.compare(sheet, block.start, block.stop).data)
    last = block.start + (int(data[-1]) if len(data) else 0)
    start = max(block.start, last - _ROWS_ABOVE)
    tail = sheet.rows(start, min(block.stop, last + _LONGEST_DOUBT))
    end = footer_start(tail, block.shape, sheet.apart[start : start + len(tail)].tolist())
    if end < len(tail):
        block = replace(block, stop=start + end)
    top = sheet.row_on(block.header.line) if block.header.line else block.start
    taken[top : block.stop] = True
    return block
