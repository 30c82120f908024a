"""The tables of a sheet, each as a grid of text in which the variables run down."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from fitq.tables.across import transposed
from fitq.tables.axes import is_bare_axis
from fitq.tables.blocks import Block
from fitq.tables.cells import SEPARATOR, Row
from fitq.tables.errors import too_many_values
from fitq.tables.grid import Grid, grid_of, width_of
from fitq.tables.implied import with_implied_axis
from fitq.tables.names import name_columns, tidy_name
from fitq.tables.options import ReadOptions
from fitq.tables.plates import from_series, from_stacked, is_plate, times_of
from fitq.tables.selection import table_blocks
from fitq.tables.settings import text_of
from fitq.tables.sheet import Sheet
from fitq.tables.trimming import without_side_settings, without_unread_cycles

_LONGEST_HEADING = 200
_MINUTES_AND_SECONDS = re.compile(r"(?<![:\w])mm:ss|\b(Plate|Time)Format\b")


@dataclass(frozen=True)
class Found:
    grid: Grid
    block: Block
    heading: list[Row]
    """The rows between the table before and this one's data, with its header."""
    across: bool = False
    wells: bool = False
    """Whether it was put together from a plate's grids."""

    @cached_property
    def names(self) -> list[str]:
        return name_columns([tidy_name(column.name) for column in self.grid.columns])

    @property
    def counts_minutes(self) -> bool:
        """Whether the layout shows that a time such as 1:30 is minutes and seconds."""
        texts = (text_of(cells) for _, cells in self.heading)
        elapsed = self.wells and self.grid.columns[0].text.lstrip().startswith(("0:", "00:"))
        return elapsed or any(map(_MINUTES_AND_SECONDS.search, texts))


def find_tables(
    sheet: Sheet, options: ReadOptions, delimiter: str | None, max_values: int
) -> list[Found]:
    """Every table, in the order of the file."""
    found: list[Found] = []
    floor, room = 0, max_values
    for block in table_blocks(sheet, options, delimiter):
        across = _runs_across(sheet, block) if options.transpose is None else options.transpose
        room -= _size(sheet, block, across)
        if room < 0:
            raise too_many_values(max_values)
        heading = sheet.rows(max(floor, block.start - _LONGEST_HEADING), block.start)
        if across:
            grid = without_unread_cycles(transposed(_records(sheet, block))).without_blanks()
            found.append(Found(grid, block, heading, across=True))
        else:
            found.append(_running_down(grid_of(sheet, block, delimiter), block, heading, options))
        floor = block.stop
    found = [table for table in found if len(table.grid.lines) and table.grid.columns]
    return found if options.header_line or options.transpose is False else list(_joined(found))


def _size(sheet: Sheet, block: Block, across: bool) -> int:
    """The cells of a block once its short rows are filled out, which must fit before they are."""
    rows = np.count_nonzero(~block.shape.compare(sheet, block.start, block.stop).comment)
    longest = int(sheet.widths[block.start : block.stop].max(initial=0)) if across else 0
    return int(rows) * max(longest, width_of(sheet, block))


def _running_down(grid: Grid, block: Block, heading: list[Row], options: ReadOptions) -> Found:
    if wells := options.transpose is None and len(grid.lines) > 0 and from_stacked(grid):
        return Found(without_unread_cycles(wells), block, heading, wells=True)
    grid = without_side_settings(grid).without_blanks()
    if grid.columns and len(grid.lines):
        grid = with_implied_axis(without_unread_cycles(grid), heading, block.header.line)
    return Found(grid, block, heading)


def _runs_across(sheet: Sheet, block: Block) -> bool:
    """Also if it is two or three long rows of numbers, which are no use as they stand."""
    few = not block.header.cells and block.stop - block.start in (2, 3)
    return block.header.across or (few and is_bare_axis(sheet.cells(block.start)))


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


def _joined(found: list[Found]) -> Iterator[Found]:
    """The same tables, except that a series of grids of one plate becomes one."""

    def is_timed_plate(table: Found) -> bool:
        return is_plate(table.grid) and bool(times_of(table.grid, table.heading))

    for timed, group in groupby(found, is_timed_plate):
        tables = list(group)
        grids, headings = [t.grid for t in tables], [t.heading for t in tables]
        if wells := timed and len(tables) > 1 and from_series(grids, headings):
            block = replace(tables[0].block, stop=tables[-1].block.stop)
            yield Found(wells, block, headings[0], wells=True)
        else:
            yield from tables
