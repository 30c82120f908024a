"""What a row of data looks like in one table, and how any other row compares with it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fitq.tables.cells import JUDGED, CellKind, is_comment, kind_of, may_be_label
from fitq.tables.quantities import is_quantity
from fitq.tables.sheet import Sheet

_NEARBY = 500

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Comparison:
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
        """A comment mark opens a comment, except in a label such as '#3'."""
        if not is_comment(cells):
            return False
        labelled = 0 not in self.numeric and len(cells) == self.width and may_be_label(cells[0])
        return not (labelled and self.values(cells) and not self.words(cells))

    def compare(self, sheet: Sheet, start: int, stop: int) -> Comparison:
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
        return Comparison(data & ~wall, comment, wall, odd)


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
