"""Take out of a table what an instrument writes among its data, but is not data."""

import re
from dataclasses import replace

from fitq.tables.cells import SEPARATOR, CellKind, kind_of
from fitq.tables.grid import Grid

_ZERO_TIME = re.compile(r"0?0:00(:00)?(\.0+)?")
_ZERO = re.compile(r"(0([.,]0+)?)?")
_MOST_SETTINGS = 40


def without_unread_cycles(grid: Grid) -> Grid:
    """A plate reader that is stopped early fills the cycles that remain with the time 0:00:00."""
    times = grid.columns[0]
    if not _ZERO_TIME.fullmatch(times.text.rpartition(SEPARATOR)[2].strip()):
        return grid
    cells = times.cells()
    kept = len(cells)
    while kept and _ZERO_TIME.fullmatch(cells[kept - 1].strip()):
        kept -= 1
    unread = len(cells) - kept
    parts = [column.text.rsplit(SEPARATOR, unread) for column in grid.columns]
    if kept < 2 or not all(_ZERO.fullmatch(cell.strip()) for p in parts[1:] for cell in p[1:]):
        return grid
    columns = [replace(c, text=part[0]) for c, part in zip(grid.columns, parts, strict=True)]
    # The note on rows that end early would be about these.
    notes = tuple(note for note in grid.notes if not note.startswith("Cells absent"))
    return replace(grid, columns=columns, lines=grid.lines[:kept], notes=notes).noting(
        f"Skipped the last {unread:,} of {len(cells):,} cycles, which have no time and no readings."
    )


def without_side_settings(grid: Grid) -> Grid:
    """Some oscilloscopes write their settings beside the first rows, in columns of their own."""
    if any(column.name.strip() for column in grid.columns) or len(grid.columns) < 4:
        return grid
    keys, *others = (column.first(_MOST_SETTINGS + 1) for column in grid.columns)
    named = [key for key in keys if key]
    if keys[-1] or len(set(named)) < max(3, len(named)) or CellKind.VALUE in map(kind_of, named):
        return grid
    count = next((at for at, cells in enumerate(others, 1) if all(cells)), 0)
    rest = [column for column in grid.columns[count:] if not column.is_blank()]
    below = (column.cells()[_MOST_SETTINGS:] for column in grid.columns[:count])
    if count < 2 or len(rest) < 2 or any("".join(cells).strip() for cells in below):
        return grid
    return replace(grid, columns=rest).noting(f"Skipped the settings in the first {count} columns.")
