"""Find the blocks of rows in a sheet that could each be a table.

The longest run of like rows is taken first. It grows up and down to the nearest title, setting or
row of names, and is then cut wherever a heading that stood above it comes again. The next longest
run among the rows that are left is taken next, and so on.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fitq.tables.errors import TableTooLarge
from fitq.tables.finding.header import Header, find_header
from fitq.tables.finding.rows import (
    is_assignment,
    is_plate_header,
    is_setting,
    is_well,
    key_of,
    magnitude,
    numbers_columns,
    text_of,
)
from fitq.tables.finding.sheet import ROWS_JUDGED, Mask, Shape, Sheet, shape_of
from fitq.tables.values.cells import CellKind, Row, filled, positions, resembles_number
from fitq.tables.values.marks import SEPARATOR

MOST_BLOCKS = 5000
"""Each takes about a millisecond, and a plate reader writes one for each cycle."""
_MOST_LOOKS = 20_000
"""Rows are looked at again for each block near them, which must not take quadratic time."""
_FIRST_REACH = 64
_ROWS_ABOVE = 40
_LONGEST_DOUBT = 500
"""The most rows at either end of a block that are examined for not being data."""

_LONGEST_HEADING = 40
_MOST_GAPS = 50_000
"""Where so many odd rows have not parted a table, they are just the way that it is written."""
_NUMBER = key_of(["1"])

_FEWEST_SUMMED = 3
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|avg|mittelwert"
    r"|moyenne|median|sd|sem|std\.? ?dev\.?|stdev|min|max|minimum|maximum|count|合计|合計|итого)"
    r"\.? ?:?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Block:
    """Rows of one shape, under their header."""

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
                if len(blocks) > MOST_BLOCKS:
                    raise too_many_blocks()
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
        for cut in _cuts_in(sheet, shape, block.header, range(block.start, end), headings):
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
        """Mark a block's rows as taken, and give the block without its footer."""
        sheet, shape = self._sheet, block.shape
        several = block.stop - block.start > 1 and len(shape.numeric) > 1
        if several and self._is_title(block.stop - 1):
            block = replace(block, stop=block.stop - 1)
        data = np.flatnonzero(shape.compare(sheet, block.start, block.stop).data) + block.start
        last = int(data[-1]) if len(data) else block.start
        start = max(block.start, last - _ROWS_ABOVE)
        tail = sheet.rows(start, min(block.stop, last + _LONGEST_DOUBT))
        apart = sheet.apart[start : start + len(tail)].tolist()
        end = _footer_start([cells for _, cells in tail], apart, shape, block.header.across)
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


def too_many_blocks() -> TableTooLarge:
    return TableTooLarge(
        "file",
        f"The file has more than {MOST_BLOCKS:,} separate blocks of numbers. Split it, or say "
        "where one table lies with the options header_line and last_line.",
    )


def _cuts_in(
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
    finder = _HeadingFinder(headings, sheet, shape, header)
    first = rows.start
    for row in sorted(repeats.union(gaps)):
        below = gaps.get(row, row)
        gap = finder.without_unfinished(range(row, min(below, row + _LONGEST_HEADING)))
        around = (first, row - 1, below) if below < rows.stop else None
        if row > first and (row in repeats or finder.is_heading(gap, around)):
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
    """Count the settings above a row, such as 'Time (min), 5', that look like rows with gaps."""
    for count in range(min(row, _LONGEST_HEADING)):
        cells = sheet.cells(row - count - 1)
        if is_well(cells[0]) or len(shape.values(cells)) > 1:
            return count
    return 0


class _HeadingFinder:
    """Tells which odd rows within a block are headings, by what stood above its first row."""

    def __init__(self, headings: list[Row], sheet: Sheet, shape: Shape, header: Header) -> None:
        rows = [cells for _, cells in headings]
        self.sheet, self.shape, self.header = sheet, shape, header
        self.keys = {key_of(cells) for cells in rows} - {"", _NUMBER}
        self.keys |= {_NUMBER for cells in rows if len(filled(cells)) == 1 and shape.values(cells)}
        self.texts = set(map(text_of, rows))
        self.commented = any(map(shape.is_comment, rows))
        self.titled = bool(rows) and len(filled(rows[-1])) == 1 and not header.across
        """Whether a lone word stood straight above the data."""

    def without_unfinished(self, gap: range) -> range:
        """The odd rows without any first ones that are unfinished rows of the table above."""
        while gap and not self.sheet.apart[gap[0]]:
            cells = self.sheet.cells(gap[0])
            if self.shape.words(cells) or self.shape.is_comment(cells) or self._heads(gap[0]):
                break
            gap = gap[1:]
        return gap

    def is_heading(self, gap: range, around: tuple[int, int, int] | None) -> bool:
        """Whether odd rows head a block. `around` are the first, last and next rows of data."""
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


def _footer_start(tail: list[list[str]], apart: list[bool], shape: Shape, across: bool) -> int:
    """The index in a table's last rows at which its footer starts; their length if none does.

    A last row with a typing slip is not a footer: it stays, to be refused with its line. In a
    table that runs across, a last row without numbers is a curve, unless it is set apart.
    """
    start = len(tail)
    for index in reversed(range(1, len(tail))):
        cells = tail[index]
        setting = apart[index] and is_setting(cells) and len(filled(cells)) < shape.span
        # Straight under the axes of a table across, 'Mean' is the curve itself.
        summary = _is_summary(cells, tail[:index]) and not (across and index < _FEWEST_SUMMED)
        if setting or summary:
            start = index
        elif shape.values(cells) and not (shape.words(cells) or shape.is_comment(cells)):
            break
        elif across and not (apart[index] or is_assignment(cells)):
            continue
        elif _is_remark(cells, shape, apart[index] and not _recurs(tail[index : index + 2])):
            start = index
    return start


def _is_summary(cells: list[str], above: list[list[str]]) -> bool:
    """Whether a row is headed 'Total', which labels no other row as it may in a binding assay."""
    label = filled(cells)[0]
    if not _SUMMARY.fullmatch(label):
        return False
    return all(filled(other)[0] != label for other in above)


def _recurs(rows: list[list[str]]) -> bool:
    """Whether two rows start alike, as those of a group do."""
    return len(rows) == 2 and rows[0][0] == rows[1][0]


def _is_remark(cells: list[str], shape: Shape, set_apart: bool) -> bool:
    words = [at for at in positions(cells, CellKind.TEXT) if not resembles_number(cells[at])]
    values, count = shape.values(cells), len(filled(cells))
    if not words or (is_well(cells[0]) and 0 not in shape.numeric):
        return False
    if not values:
        return bool(shape.words(cells)) or count == 1 or len(cells) > shape.width
    leading = shape.numeric[0] in shape.words(cells) and shape.numeric[0] in words
    return leading and (set_apart or is_setting(cells) or len(words) > len(values))
