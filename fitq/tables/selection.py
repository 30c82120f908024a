"""Tell the blocks that are tables from those that are only an instrument's settings."""

from dataclasses import replace

from fitq.solver.errors import InputError
from fitq.tables.axes import is_plate_header
from fitq.tables.blocks import Block, BlockSearch
from fitq.tables.cells import CellKind, filled, kind_of, resembles_number
from fitq.tables.errors import TableTooLarge
from fitq.tables.header import NO_HEADER, header_at
from fitq.tables.naming_rows import is_rule
from fitq.tables.options import ReadOptions
from fitq.tables.settings import is_setting
from fitq.tables.sheet import ROWS_JUDGED, Sheet
from fitq.tables.units import is_units_row


def table_blocks(sheet: Sheet, options: ReadOptions, delimiter: str | None) -> list[Block]:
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
    """A block with no header has the names of a like block just above it."""
    named = tables[:1]
    for block in tables[1:]:
        inherits = block.header == NO_HEADER and block.shape == named[-1].shape
        header = replace(block.header, cells=named[-1].header.cells) if inherits else block.header
        named.append(replace(block, header=header))
    return named


def _headless(sheet: Sheet, block: Block) -> Block:
    """The user says that what looked like a header of numbers is data."""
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
