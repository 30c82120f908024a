"""Find the blocks of rows in a sheet that could each be a table.

The longest run of like rows is taken first. It grows up and down to the nearest title, setting or
row of names, and is then cut wherever a heading that stood above it comes again. The next longest
run among the rows that are left is taken next, and so on.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fitq.tables.axes import numbers_columns
from fitq.tables.cells import Row
from fitq.tables.cuts import cuts_in
from fitq.tables.errors import TableTooLarge
from fitq.tables.footer import footer_start
from fitq.tables.header import Header, find_header
from fitq.tables.shape import Mask, Shape, shape_of
from fitq.tables.sheet import ROWS_JUDGED, Sheet

_MOST_BLOCKS = 5000
"""Each takes about a millisecond, and a plate reader writes one for each cycle."""
_MOST_LOOKS = 20_000
"""Rows are looked at again for each block near them, which must not take quadratic time."""
_FIRST_REACH = 64
_ROWS_ABOVE = 40
_LONGEST_DOUBT = 500
"""The most rows at either end of a block that are examined for not being data."""


@dataclass(frozen=True)
class Block:
    header: Header
    start: int
    stop: int
    """Its data are these rows of the sheet, apart from comments."""
    shape: Shape


class BlockSearch:
    """Finds each block of a sheet once. `may_run_across` lets an axis along a row start one."""

    def __init__(self, sheet: Sheet, delimiter: str | None, may_run_across: bool) -> None:
        self._sheet, self._delimiter, self._may_run_across = sheet, delimiter, may_run_across
        self._seams = _seams(sheet)
        self._taken = np.zeros(len(sheet), bool)
        self._looks_left = _MOST_LOOKS

    def between(self, start: int, stop: int) -> list[Block]:
        """The blocks among some rows, in the order of the file."""
        self._taken[:] = True
        self._taken[start:stop] = False
        blocks: list[Block] = []
        for seed in self._seeds():
            shape = shape_of(self._sheet, *seed)
            for block in self._pieces(shape, *self._extent(shape, seed[0])):
                blocks.append(block)
                if len(blocks) > _MOST_BLOCKS:
                    raise _too_many_blocks()
        return sorted(blocks, key=lambda block: block.start)

    def _seeds(self) -> Iterator[tuple[int, int]]:
        """Runs of like rows that are not yet taken, those most like a table's first."""
        sheet, taken = self._sheet, self._taken
        counts = np.minimum(np.bitwise_count(sheet.values | sheet.quantities), 2)
        kinds = sheet.words.astype(np.uint64) << np.uint64(32) | sheet.quantities
        changes = [each[1:] != each[:-1] for each in (kinds, sheet.widths, counts, taken)]
        starts = np.flatnonzero(np.r_[True, np.logical_or.reduce(changes)])
        stops = np.r_[starts[1:], len(sheet)]
        worth = np.add.reduceat(sheet.worth(0, len(sheet)) * ~taken, starts)
        # A column of remarks breaks a table into short runs, so those of a kind count together.
        _, kind = np.unique(kinds[starts], return_inverse=True)
        together = np.bincount(kind, worth)[kind] * (counts[starts] > 1)
        # The later run wins a tie, as data must with the header above it.
        order = np.lexsort((starts, worth, np.maximum(together, worth)))
        for run in order[worth[order] > 0][::-1]:
            start, stop = int(starts[run]), int(stops[run])
            while not taken[start:stop].all():
                start += int(taken[start:stop].argmin())
                yield start, stop
                taken[start] = True

    def _extent(self, shape: Shape, origin: int) -> tuple[int, int]:
        """The rows around `origin` that nothing parts from it."""
        reach = _FIRST_REACH
        while True:
            start, stop = max(0, origin - reach), min(len(self._sheet), origin + reach)
            walls = self._walls(shape, start, stop)
            walls[origin - start] = False
            seams = self._seams[start:stop]
            tops = np.flatnonzero(np.r_[start == 0, walls[:-1]] | seams) + start
            ends = np.flatnonzero(np.r_[walls | seams, stop == len(self._sheet)]) + start
            tops, ends = tops[tops <= origin], ends[ends > origin]
            if len(tops) and len(ends):
                return int(tops[-1]), int(ends[0])
            reach *= 8

    def _walls(self, shape: Shape, start: int, stop: int) -> Mask:
        sheet = self._sheet
        compared = shape.compare(sheet, start, stop)
        walls = compared.wall & ~self._taken[start:stop]
        # One word in every cell, straight under data, is an instrument's error and not names.
        suspects = walls[1:] & compared.data[:-1] & ~sheet.apart[start + 1 : stop]
        for at in (np.flatnonzero(suspects) + 1)[: self._looks_left].tolist():
            self._looks_left -= 1
            cells = sheet.cells(start + at)
            words = [cells[position] for position in shape.words(cells)]
            walls[at] = len(words) < 2 or len(set(words)) > 1
        return walls | self._taken[start:stop]

    def _pieces(self, shape: Shape, top: int, end: int) -> Iterator[Block]:
        """The blocks of an extent, each of which takes its rows and its header."""
        sheet = self._sheet
        block, headings = self._headed(shape, top, end)
        for cut in cuts_in(sheet, shape, block.header, range(block.start, end), headings):
            if cut > block.start:
                yield self._taking(replace(block, stop=cut))
                if not shape.compare(sheet, cut, min(end, cut + _LONGEST_DOUBT)).data.any():
                    return
                block, _ = self._headed(shape, cut, end)
        yield self._taking(block)

    def _headed(self, shape: Shape, top: int, end: int) -> tuple[Block, list[Row]]:
        """The block whose data start at or below `top`, and the rows that head it."""
        sheet = self._sheet
        floor, limit = max(0, top - _ROWS_ABOVE), min(end, top + _LONGEST_DOUBT)
        others = np.flatnonzero(shape.compare(sheet, floor, top).data | self._taken[floor:top])
        floor += int(others[-1]) + 1 if len(others) else 0
        data = shape.compare(sheet, top, limit).data
        if not data.any():
            data = shape.compare(sheet, top, end).data
        certain = top + int(data.argmax())
        # What is further up than this is a long list of settings or comments, if the rest is.
        far = max(floor, certain - _LONGEST_DOUBT)
        sample = sheet.rows(far, min(end, certain + ROWS_JUDGED))
        header, first = find_header(
            sample, max(0, top - far), certain - far, shape, self._delimiter, self._may_run_across
        )
        if far > floor and not first:
            sample = sheet.rows(floor, top + ROWS_JUDGED)
            header, first = find_header(
                sample, top - floor, top - floor + 1, shape, self._delimiter, False
            )
            far = floor
        return Block(header, far + first, end, shape), sample[:first][-_ROWS_ABOVE:]

    def _taking(self, block: Block) -> Block:
        """A block without its footer."""
        sheet, shape = self._sheet, block.shape
        if (
            self._is_title(block.stop - 1)
            and block.stop - block.start > 1
            and len(shape.numeric) > 1
        ):
            block = replace(block, stop=block.stop - 1)
        data = np.flatnonzero(shape.compare(sheet, block.start, block.stop).data) + block.start
        last = int(data[-1]) if len(data) else block.start
        start = max(block.start, last - _ROWS_ABOVE)
        tail = sheet.rows(start, min(block.stop, last + _LONGEST_DOUBT))
        apart = sheet.apart[start : start + len(tail)].tolist()
        end = footer_start([cells for _, cells in tail], apart, shape, block.header.across)
        if end < len(tail):
            block = replace(block, stop=start + end)
        top = sheet.row_on(block.header.line) if block.header.line else block.start
        if block.header.across and top and numbers_columns(sheet.cells(top - 1)[1:]):
            top -= 1
        # Totals, and a row that counts the cycles, must not become tables of their own.
        self._taken[top : max(block.stop, last + 1)] = True
        return block

    def _is_title(self, row: int) -> bool:
        """Whether a lone number, such as a wavelength, stands apart above another heading."""
        sheet = self._sheet
        lone = np.bitwise_count(sheet.values[row]) == 1 and not sheet.words[row]
        return bool(lone and sheet.apart[row] and (sheet.words[row + 1 : row + 2] > 1).any())


def _seams(sheet: Sheet) -> Mask:
    """The rows above which an empty line parts rows of numbers of two different lengths."""
    seams = np.zeros(len(sheet), bool)
    rows = np.flatnonzero(sheet.apart[:-1])
    numbers = (sheet.values != 0) & ~sheet.comments
    before, above, own, below = (sheet.widths[np.maximum(rows + n, 0)] for n in (-2, -1, 0, 1))
    differ = (own != above) & (own != before) & (own == below) & numbers[rows] & numbers[rows - 1]
    # Under names enough for both, the shorter rows merely lack their last cells.
    names = np.flatnonzero((sheet.values == 0) & (np.bitwise_count(sheet.words) > 1))
    named = np.r_[0, sheet.widths[names]][np.searchsorted(names, rows)]
    seams[rows] = differ & (named != np.maximum(own, above))
    return seams


def _too_many_blocks() -> TableTooLarge:
    return TableTooLarge(
        "file",
        f"The file has more than {_MOST_BLOCKS:,} separate blocks of numbers. Split it, or say "
        "where one table lies with the options header_line and last_line.",
    )
