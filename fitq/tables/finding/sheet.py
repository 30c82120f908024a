"""All the rows of a file, stored compactly, and how each compares with a table's rows of data.

Each row is summarised by a few bits, so that tables are found without a look at every cell.
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import count

import numpy as np
from numpy.typing import NDArray

from fitq.solver.arrays import Floats
from fitq.tables.errors import too_many_values
from fitq.tables.values.cells import (
    JUDGED,
    CellKind,
    Row,
    is_comment,
    kind_of,
    may_be_label,
    resembles_number,
)
from fitq.tables.values.marks import ROW_SEPARATOR, SEPARATOR
from fitq.tables.values.numbers import is_quantity

Bits = NDArray[np.uint32]
Mask = NDArray[np.bool_]

ROWS_JUDGED = 20
"""The first rows of a block, which decide what it is."""

_CHUNK_CELLS = 20_000
_REMEMBERED_ROWS = 500
_FEWEST_RECORDS = 16
"""With fewer rows at a time, a wide table's time goes into handling its columns."""
_SPARE_CELLS = 1_000_000
"""Names, units and settings, which the limit on a table's cells does not count."""
# With every digit a 1, numbers and dates stay valid, and most rows of a table become the same.
_DIGITS_ALIKE = bytes.maketrans(b"0123456789", b"1" * 10)
_NAME = re.compile(r"[A-Za-z]+\d+")
_CELL_END, _ROW_END = SEPARATOR.encode(), ROW_SEPARATOR.encode()

# One letter for each cell: Value, Quantity, Missing, Word, Slip, Key, Comment, or a comment mark
# that Touches what follows and so may begin a label such as '#3'.
_LETTERS = {
    "values": b"V",
    "quantities": b"Q",
    "words": b"WSKCT",
    "slips": b"S",
    "keys": b"K",
    "comments": b"CT",
    "touching": b"T",
}
_MEMBERS = np.array([[code in letters for code in range(128)] for letters in _LETTERS.values()])

_NEARBY = 500


@dataclass(frozen=True)
class Chunk:
    """Some rows that are not empty."""

    lines: NDArray[np.int64]
    text: str
    """Their cells joined by SEPARATOR, and the rows by ROW_SEPARATOR."""


class Sheet:
    """The rows that are not empty, counted from 0. Bit n of a row's summary is about cell n."""

    def __init__(self, chunks: Iterator[Chunk], max_values: int) -> None:
        texts: list[str] = []
        self._starts = [0]
        self._records = lru_cache(2)(lambda chunk: texts[chunk].split(ROW_SEPARATOR))
        # These last only as long as this file is read, so they keep none of its text.
        letter = lru_cache(_CHUNK_CELLS)(_letter)
        spell = lru_cache(_REMEMBERED_ROWS)(partial(_spell, letter=letter))
        lines, summaries = [np.empty(0, np.int64)], [np.empty((0, len(_LETTERS) + 1), np.uint32)]
        room = max_values + min(max_values, _SPARE_CELLS) + _CHUNK_CELLS
        for chunk in chunks:
            room -= chunk.text.count(SEPARATOR) + len(chunk.lines)
            if room < 0:
                raise too_many_values(max_values)
            texts.append(chunk.text)
            self._starts.append(self._starts[-1] + len(chunk.lines))
            lines.append(chunk.lines)
            summaries.append(_summarise(chunk.text, spell))
        self.lines = np.concatenate(lines)
        self.widths, self.values, self.quantities, self.words, self.slips, self.keys, *marks = (
            np.concatenate([summary[:, at] for summary in summaries])
            for at in range(len(_LETTERS) + 1)
        )
        self.comments, self.touching = ((bits & 1).astype(bool) for bits in marks)
        steps = np.diff(self.lines, prepend=self.lines[:1])
        double_spaced = np.count_nonzero(steps == 1) < len(steps) // 10
        self.apart = steps > (2 if double_spaced else 1)
        """Whether an empty line stands above the row."""

    def __len__(self) -> int:
        return self._starts[-1]

    def cells(self, row: int) -> list[str]:
        chunk = bisect_right(self._starts, row) - 1
        return self._records(chunk)[row - self._starts[chunk]].split(SEPARATOR)

    def rows(self, start: int, stop: int, most: int | None = None) -> list[Row]:
        return [(int(self.lines[row]), self.cells(row)) for row in range(start, stop)[:most]]

    def row_on(self, line: int) -> int:
        """The first row on or below a line."""
        return int(np.searchsorted(self.lines, min(line, int(self.lines[-1]) + 1)))

    def worth(self, start: int, stop: int) -> Floats:
        """How much each row speaks for being part of a table: mostly, its number of values."""
        rows = slice(start, stop)
        values, words = self.values[rows], self.words[rows]
        counts = np.bitwise_count(values | self.quantities[rows])
        # A word and one number is mostly a setting, such as "Gain, 3"; a word and more, often so.
        worth = np.where(counts > 1, 1, np.where(words == 0, 0.2, 0.01)) * counts
        worth *= np.where((words & 1 != 0) | (values == 0), 0.5, 1)
        worth *= np.where(self.comments[rows], self.touching[rows] / 10, 1)
        return worth

    def records(self, start: int, stop: int) -> Iterator[tuple[int, list[str]]]:
        """Rows as their cells joined by SEPARATOR, many at a time, after the index of the first."""
        batch: list[str] = []
        for chunk in count(bisect_right(self._starts, start) - 1):
            offset = self._starts[chunk]
            if batch and (offset >= stop or len(batch) >= _FEWEST_RECORDS):
                yield start, batch
                start, batch = start + len(batch), []
            if offset >= stop:
                return
            batch += self._records(chunk)[max(0, start - offset) : stop - offset]


def chunks_of(rows: Iterator[Row]) -> Iterator[Chunk]:
    while True:
        lines, records, size = [], [], 0
        for line, cells in rows:
            lines.append(line)
            records.append(SEPARATOR.join(cells))
            size += len(cells)
            if size >= _CHUNK_CELLS:
                break
        if not lines:
            return
        yield Chunk(np.array(lines, np.int64), ROW_SEPARATOR.join(records))


def _summarise(text: str, spell: Callable[[bytes], tuple[int, bytes]]) -> Bits:
    """For each row, its number of cells and then the bits of each entry of _LETTERS."""
    rows = text.encode().translate(_DIGITS_ALIKE).split(_ROW_END)
    distinct = dict(zip(dict.fromkeys(rows), count()))
    widths, letters = zip(*map(spell, distinct), strict=True)
    matrix = np.array(letters, f"S{JUDGED}").view(np.uint8).reshape(-1, JUDGED)
    summary = np.empty((len(distinct), len(_LETTERS) + 1), np.uint32)
    summary[:, 0] = widths
    found = np.packbits(_MEMBERS[:, matrix], axis=2, bitorder="little")
    summary[:, 1:] = np.ascontiguousarray(found).view("<u4")[:, :, 0].T
    return summary[np.fromiter(map(distinct.__getitem__, rows), np.intp, len(rows))]


def _spell(row: bytes, letter: Callable[[bytes], bytes]) -> tuple[int, bytes]:
    """The number of a row's cells, and the letters of the first ones."""
    first = row.split(_CELL_END, JUDGED)[:JUDGED]
    return row.count(_CELL_END) + 1, b"".join(map(letter, first))


def _letter(cell: bytes) -> bytes:
    text = cell.decode().strip().replace("/1!", "/0!")  # The one missing mark with a digit: #DIV/0!
    if (kind := kind_of(text)) is not CellKind.TEXT:
        return b"V" if kind is CellKind.VALUE else b"M"
    if is_comment([text]):
        return b"T" if may_be_label(text) else b"C"
    if is_quantity(text):
        return b"Q"
    if text.endswith((":", "=")):
        return b"K"
    return b"S" if resembles_number(text) and not _NAME.fullmatch(text) else b"W"


@dataclass(frozen=True)
class RowKinds:
    """For each row of a stretch of a sheet, what it is to a table. It may be none of these."""

    data: Mask
    """Data beyond doubt."""
    comment: Mask
    wall: Mask
    """A title, a setting or a row of names, over which no table runs."""
    odd: Mask
    """Anything that may be a heading rather than a row with gaps or slips."""


@dataclass(frozen=True)
class Shape:
    """What a row of data looks like in one table."""

    numeric_bits: int
    """Bit n is set if cell n holds numbers or times."""
    measured_bits: int
    """The numeric positions at which each cell has a unit."""
    key_bits: int
    """The positions whose labels end in a colon, which otherwise marks a setting."""
    label_bits: int = field(compare=False)
    """The positions that hold text."""
    width: int
    """The usual number of cells in a row."""
    span: int
    """The number of positions that hold anything."""

    @cached_property
    def numeric(self) -> list[int]:
        return [at for at in range(JUDGED) if self.numeric_bits >> at & 1]

    def values(self, cells: list[str]) -> list[int]:
        """The numeric positions at which a row has a value."""
        return self._holding(cells, CellKind.VALUE)

    def words(self, cells: list[str]) -> list[int]:
        """The numeric positions at which a row has text instead."""
        return self._holding(cells, CellKind.TEXT)

    def _holding(self, cells: list[str], kind: CellKind) -> list[int]:
        return [at for at in self.numeric if at < len(cells) and self._kind(cells, at) is kind]

    def _kind(self, cells: list[str], at: int) -> CellKind:
        measured = self.measured_bits >> at & 1 and is_quantity(cells[at].strip())
        return CellKind.VALUE if measured else kind_of(cells[at])

    def is_data(self, cells: list[str]) -> bool:
        """Whether a row is data beyond doubt."""
        enough = len(self.values(cells)) >= min(2, len(self.numeric))
        return enough and not self.words(cells) and not self.is_comment(cells)

    def is_comment(self, cells: list[str]) -> bool:
        """Whether a row starts with a comment mark, other than in a label such as '#3'."""
        if not is_comment(cells):
            return False
        labelled = 0 not in self.numeric and len(cells) == self.width and may_be_label(cells[0])
        return not (labelled and self.values(cells) and not self.words(cells))

    def compare(self, sheet: Sheet, start: int, stop: int) -> RowKinds:
        """The judgements of is_data and is_comment, and two more, for many rows at once."""
        rows = slice(start, stop)
        numeric, measured = np.uint32(self.numeric_bits), np.uint32(self.measured_bits)
        words, quantities = sheet.words[rows], sheet.quantities[rows]
        filled = sheet.values[rows] | quantities | words
        good = (sheet.values[rows] | quantities & measured) & numeric
        bad = filled & numeric & ~good
        plain_words = words & numeric & ~sheet.slips[rows]
        found = np.bitwise_count(good)
        labelled = sheet.touching[rows] & (sheet.widths[rows] == self.width) & (bad == 0)
        comment = sheet.comments[rows] & ~(labelled & (found > 0) & (0 not in self.numeric))
        data = (found >= min(2, len(self.numeric))) & (bad == 0) & ~comment
        keyed = (sheet.keys[rows] & ~np.uint32(self.key_bits) & 1 != 0) & ((found < 2) | (bad != 0))
        # A word where the table has nothing, or only a number where it has its labels.
        stray = words & ~np.uint32(self.numeric_bits | self.label_bits)
        keyed |= (stray & 1 != 0) & (found < 2) & sheet.apart[rows]
        unlabelled = (sheet.values[rows] == filled) & (filled == 1) & bool(self.label_bits & 1)
        heading = (np.bitwise_count(bad | stray) > 1) | (filled == 1) | sheet.apart[rows]
        wall = (((plain_words != 0) & (found == 0) & heading) | keyed | unlabelled) & ~comment
        either = good | bad
        led_by_word = either & ~(either - np.uint32(1)) & plain_words != 0
        odd = (
            wall | comment | (~data & (filled != 0) & (led_by_word | (found == 0) | (filled == 1)))
        )
        return RowKinds(data & ~wall, comment, wall, odd)


def shape_of(sheet: Sheet, start: int, stop: int) -> Shape:
    """The shape of rows that have text in the same places."""
    rows = slice(start, stop)
    plain = int(np.bitwise_or.reduce(sheet.values[rows]))
    measured = int(sheet.quantities[start])
    if measured and plain.bit_count() > 1:
        measured &= ~_labels_among(sheet, start, plain)
    fullest = start + int(np.bitwise_count(sheet.values[rows]).argmax())
    return Shape(
        numeric_bits=plain | measured,
        measured_bits=measured,
        key_bits=int(np.bitwise_and.reduce(sheet.keys[rows])),
        label_bits=int(sheet.words[start]),
        width=int(sheet.widths[start]),
        span=sum(1 for cell in sheet.cells(fullest) if cell.strip()),
    )


def _labels_among(sheet: Sheet, row: int, plain: int) -> int:
    """The positions at which data near a row have words among quantities, as in '5 mM', 'none'."""
    near = slice(max(0, row - _NEARBY), row + _NEARBY)
    begun = np.logical_or.accumulate(sheet.quantities[near] == sheet.quantities[row])
    data = np.bitwise_count(sheet.values[near] & plain) > (plain.bit_count() > 2)
    return int(np.bitwise_or.reduce(sheet.words[near][begun & data & ~sheet.comments[near]]))
