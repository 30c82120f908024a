"""Sentences on what was skipped or interpreted in reading a table."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from fitq.tables.axes import TIME
from fitq.tables.cells import CellKind, positions
from fitq.tables.columns import Column
from fitq.tables.errors import name_lines, quoted
from fitq.tables.finding import Found
from fitq.tables.quantities import read_duration
from fitq.tables.sheet import Sheet


def notes_above(sheet: Sheet, table: Found) -> Iterator[str]:
    header = table.block.header
    lines = sheet.lines[: table.block.start]
    if skipped := lines[lines != header.line].tolist():
        yield f"Skipped {name_lines(skipped)}, above the data."
    if (
        header.line
        and positions(header.cells, CellKind.VALUE)
        and not (table.across or table.wells)
    ):
        yield f"Line {header.line} was read as the columns' names, though it has numbers."


def notes_below(sheet: Sheet, table: Found) -> Iterator[str]:
    if skipped := sheet.lines[table.block.stop :].tolist():
        yield f"Skipped {name_lines(skipped)}, below the table."


def interpretations(columns: Mapping[str, Column]) -> Iterator[str]:
    """One sentence for each interpretation, however many columns it applies to."""
    names = defaultdict(list)
    for name, column in columns.items():
        for note in column.reading.notes:
            names[note].append(name)
    for note, (first, *rest) in names.items():
        yield f"In column {quoted(first)}{f' and {len(rest):,} more' if rest else ''}, {note}."


def restarts(columns: Mapping[str, Column], table: Found) -> Iterator[str]:
    """A second run with nothing to label it would otherwise be fitted with the first unseen."""
    name, column = next(iter(columns.items()))
    times = column.reading.values
    is_time = TIME.fullmatch(name) or read_duration(table.grid.columns[0].first(1)[0]) is not None
    if not (times.dtype.kind == "m" or (times.dtype.kind == "f" and is_time)) or table.across:
        return
    falls = np.flatnonzero(times[1:] < times[:-1])
    if not len(falls) or falls[0] < 2 or times[falls[0] + 1] != times[0]:
        return
    row = int(falls[0]) + 1
    if not any(_labels_runs(other.reading.values, row) for other in columns.values()):
        yield (
            f"In column {quoted(name)}, the time starts again on line {table.grid.lines[row]}. "
            f"To read only the first run, set the option last_line to {table.grid.lines[row] - 1}."
        )


def _labels_runs(values: NDArray[np.generic], row: int) -> bool:
    """Whether a column is constant down to a row, and changes there."""
    return bool((values[:row] == values[0]).all() and values[row] != values[0])
