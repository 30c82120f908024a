"""Tell the blocks that are tables from settings, and the tables that are meant from summaries."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from fitq.solver.errors import InputError
from fitq.tables.errors import TableTooLarge, too_many_values
from fitq.tables.finding.blocks import MOST_BLOCKS, Block, BlockSearch, too_many_blocks
from fitq.tables.finding.grid import (
    Grid,
    grid_of,
    side_by_side,
    transposed,
    width_of,
    without_side_settings,
    without_unread_cycles,
)
from fitq.tables.finding.header import NO_HEADER, header_at, is_rule
from fitq.tables.finding.implied import with_implied_axis
from fitq.tables.finding.plates import from_series, from_stacked, is_plate, times_of
from fitq.tables.finding.rows import (
    is_bare_axis,
    is_plate_header,
    is_setting,
    is_units_row,
    is_well,
    key_of,
    text_of,
)
from fitq.tables.finding.sheet import ROWS_JUDGED, Sheet
from fitq.tables.options import ReadOptions
from fitq.tables.values.cells import CellKind, Row, filled, kind_of, resembles_number
from fitq.tables.values.columns import name_columns, tidy_name

_LONGEST_HEADING = 200
_MINUTES_AND_SECONDS = re.compile(r"(?<![:\w])mm:ss|\b(Plate|Time)Format\b")

_SUMMARY = re.compile(
    r"\W*(\w+ )?(results?|summary|statistics|stats|ergebnisse?|résultats?)\b", re.IGNORECASE
)
_LABELS_JUDGED = 20
_LONGEST_TITLE = 60


@dataclass(frozen=True)
class Found:
    """A table as text, with the rows of the sheet that it came from."""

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
    for block in _table_blocks(sheet, options, delimiter):
        across = _runs_across(sheet, block) if options.transpose is None else options.transpose
        room -= _size(sheet, block, across)
        if room < 0:
            raise too_many_values(max_values)
        heading = sheet.rows(max(floor, block.start - _LONGEST_HEADING), block.start)
        if across:
            grid = without_unread_cycles(transposed(sheet, block)).without_blanks()
            found.append(Found(grid, block, heading, across=True))
        else:
            found += _running_down(grid_of(sheet, block, delimiter), block, heading, options)
        if len(found) > MOST_BLOCKS:
            raise too_many_blocks()
        floor = block.stop
    found = [table for table in found if len(table.grid.lines) and table.grid.columns]
    return found if options.header_line or options.transpose is False else list(_joined(found))


def _size(sheet: Sheet, block: Block, across: bool) -> int:
    """The cells of a block once its short rows are filled out, which must fit before they are."""
    rows = np.count_nonzero(~block.shape.compare(sheet, block.start, block.stop).comment)
    longest = int(sheet.widths[block.start : block.stop].max(initial=0)) if across else 0
    return int(rows) * max(longest, width_of(sheet, block))


def _running_down(
    grid: Grid, block: Block, heading: list[Row], options: ReadOptions
) -> list[Found]:
    """The tables of a block that has a column for each variable, or a plate's grids."""
    if not len(grid.lines):
        return []
    if wells := options.transpose is None and from_stacked(grid):
        return [Found(without_unread_cycles(wells), block, heading, wells=True)]
    grid = without_side_settings(grid)
    if not (options.header_line and options.last_line) and len(parts := side_by_side(grid)) > 1:
        return [Found(part, block, heading) for part in parts]
    if (grid := grid.without_blanks()).columns:
        grid = with_implied_axis(without_unread_cycles(grid), heading, block.header.line)
    return [Found(grid, block, heading)]


def _runs_across(sheet: Sheet, block: Block) -> bool:
    """Whether each variable has a row: by its header, or as two or three long rows of numbers."""
    few = not block.header.cells and block.stop - block.start in (2, 3)
    return block.header.across or (few and is_bare_axis(sheet.cells(block.start)))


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


def _table_blocks(sheet: Sheet, options: ReadOptions, delimiter: str | None) -> list[Block]:
    """The blocks that are tables, each under the header that the file or the options give it."""
    search = BlockSearch(sheet, delimiter, options.transpose is not False)
    if options.header_line:
        return _around_header(sheet, options.header_line, search, options, delimiter)
    tables = _tables_among(search.between(0, len(sheet)), sheet, options)
    if options.header_line == 0:
        return [_headless(sheet, block) for block in tables]
    return _with_inherited_names(tables)


def _tables_among(blocks: list[Block], sheet: Sheet, options: ReadOptions) -> list[Block]:
    if len(blocks) < 2:
        return blocks
    main = max(blocks, key=lambda block: _worth(sheet, block))
    tables: list[Block] = []
    for block in blocks:
        # Rows of a table's very shape are another part of it, however few, unless they stand
        # above its header.
        follows = bool(tables) and block.shape == tables[-1].shape
        precedes = block.shape == main.shape and (block.header.line or not main.header.line)
        precedes = precedes and not _is_settings(sheet, block)
        is_part = (follows or precedes) and len(block.shape.numeric) > 1
        if block is main or is_part or _is_table(sheet, block, main, options):
            tables.append(block)
    return tables


def _worth(sheet: Sheet, block: Block) -> float:
    worth = float(sheet.worth(block.start, block.stop).sum())
    return worth / 100 if block.stop - block.start < 2 or _is_settings(sheet, block) else worth


def _is_settings(sheet: Sheet, block: Block) -> bool:
    """Whether at least half of the first rows show by themselves that they are settings."""
    rows = sheet.rows(block.start, block.stop, ROWS_JUDGED)
    return 2 * sum(is_setting(cells) for _, cells in rows) >= len(rows)


def _is_table(sheet: Sheet, block: Block, main: Block, options: ReadOptions) -> bool:
    rows = [cells for _, cells in sheet.rows(block.start, block.stop, ROWS_JUDGED)]
    shape, header = block.shape, block.header
    sound = [cells for cells in rows if shape.is_data(cells)]
    if len(sound) < max(2, len(rows) / 2) or _is_settings(sheet, block):
        return False
    if len(shape.numeric) == 1:
        longer = block.stop - block.start > 2 * (main.stop - main.start)
        return len(sound) > 2 and (shape == main.shape or (longer and bool(header.line)))
    if header.across or is_plate_header(header.cells, rows[0]):
        return True
    if options.transpose and len(shape.numeric) > 2:
        return True
    labels = [
        cells[0] for cells in sound if kind_of(cells[0]) is CellKind.TEXT and 0 not in shape.numeric
    ]
    if len(set(labels)) <= len(sound) / 2:
        return bool(header.line) or len(sound) > 2
    # Each row has a label of its own, as each setting has.
    alike = len({len(filled(cells)) for cells in rows}) == 1 or len(rows) > ROWS_JUDGED / 2
    return (
        bool(header.line) and not shape.values(header.cells) and (alike or block.start > main.start)
    )


def _with_inherited_names(tables: list[Block]) -> list[Block]:
    """Give each block with no header the names of a like block just above it."""
    named = tables[:1]
    for block in tables[1:]:
        inherits = block.header == NO_HEADER and block.shape == named[-1].shape
        header = replace(block.header, cells=named[-1].header.cells) if inherits else block.header
        named.append(replace(block, header=header))
    return named


def _headless(sheet: Sheet, block: Block) -> Block:
    """A block with no header, as the user asked: one that has numbers becomes its first row."""
    numbered = block.header.line and block.shape.values(block.header.cells)
    start = sheet.row_on(block.header.line) if block.header.line and numbered else block.start
    return replace(block, header=replace(block.header, line=None, cells=[]), start=start)


def _around_header(
    sheet: Sheet, line: int, search: BlockSearch, options: ReadOptions, delimiter: str | None
) -> list[Block]:
    """The table under the line that the user pointed to, and any others."""
    row = sheet.row_on(line)
    if row == len(sheet) or sheet.lines[row] != line:
        raise InputError(
            "file.header_line",
            f"Line {line} is empty or past the end of the file, so it cannot be the header. "
            "Count lines from 1, empty ones included.",
        )
    below = search.between(row + 1, len(sheet))
    if not below:
        raise InputError("file.header_line", f"No rows of numbers were found below line {line}.")
    width = sheet.widths[row]
    plausible = (b for b in below if len(b.shape.numeric) > 1 or b.shape.width >= width)
    fitting = (block for block in plausible if not _is_settings(sheet, block))
    block = next(fitting, below[0])
    start = block.start
    while start > row + 1 and _is_damaged_data(sheet.cells(start - 1), block):
        start -= 1
    stop = len(sheet) if options.last_line else block.stop
    data = sheet.rows(start, stop, ROWS_JUDGED)
    header = header_at((line, sheet.cells(row)), data, block.shape, delimiter)
    chosen = Block(header, start, stop, block.shape)
    try:
        above = _tables_among([*search.between(0, row), chosen], sheet, options)
    except TableTooLarge:  # They would only have been listed.
        above = []
    after = _tables_among([chosen, *(b for b in below if b.start >= stop)], sheet, options)
    earlier, later = ([b for b in side if b is not chosen] for side in (above, after))
    return _with_inherited_names([*earlier, chosen, *later])


def _is_damaged_data(cells: list[str], block: Block) -> bool:
    """Whether a row under the user's header must not be skipped as a unit or a setting."""
    if block.shape.is_comment(cells) or is_setting(cells) or is_units_row(cells) or is_rule(cells):
        return False
    numbers = block.shape.values(cells) and len(filled(cells)) <= block.shape.width
    return bool(numbers) or resembles_number("".join(cells))


def likely_tables(tables: Sequence[Found]) -> list[int]:
    """The positions of the tables that the user could mean."""
    longest = max(tables, key=lambda table: len(table.grid.lines))
    likely: list[int] = []
    for at, table in enumerate(tables):
        others = [longest, *(tables[each] for each in likely[-1:])]
        if not any(other is not table and _serves(table, other) for other in others):
            likely.append(at)
    return likely or [tables.index(longest)]


def _serves(table: Found, main: Found) -> bool:
    """Whether a table only sums up or describes another."""
    names = main.names
    labels = [label for label in table.grid.columns[0].first(_LABELS_JUDGED) if label]
    labelled = len(set(labels)) == len(labels) and CellKind.VALUE not in map(kind_of, labels)
    labelled = labelled and bool(labels)
    if is_plate(table.grid):  # A plate's layout or results, beside its wells' curves.
        return not is_plate(main.grid) and sum(is_well(n) and len(n) > 1 for n in names) > 1
    if labelled and set(labels) <= set(names):  # A row of results for each curve.
        return True
    rows, most = len(table.grid.lines), len(main.grid.lines)
    below = table.block.start > main.block.start
    if below and any(_SUMMARY.match(text_of(cells)) for _, cells in table.heading[-3:]):
        return rows < most and (labelled or 4 * rows <= most)
    shapes = {(each.block.shape.numeric_bits, each.block.shape.width) for each in (table, main)}
    if len(shapes) == 1 or names == table.names:
        return False
    return 2 * rows <= most and (rows <= 2 or (below and labelled))


def titles_of(tables: Sequence[Found]) -> list[str | None]:
    """For each table, the line above it that best tells it from the others."""
    headings = [
        [
            (key_of(cells), text)
            for line, cells in table.heading
            if (text := text_of(cells))
            and line != table.block.header.line
            and not is_units_row(cells)
        ]
        for table in tables
    ]
    keys = Counter(key for heading in headings for key in {key for key, _ in heading})
    texts = Counter(text for heading in headings for _, text in set(heading))
    titles = []
    for heading in headings:
        own = [(key, text) for key, text in heading if texts[text] == 1]
        shared = [text for key, text in own if keys[key] > 1]
        bracketed = [text for _, text in own if text.startswith("[")]
        title = (bracketed[-1:] or shared[:1] or [text for _, text in own[-1:]] or [""])[0]
        titles.append(title[:_LONGEST_TITLE] if title and len(tables) > 1 else None)
    return titles
