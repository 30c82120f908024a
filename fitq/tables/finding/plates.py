"""Turn a plate reader's grid for each time into a table with a column for each well."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from string import ascii_uppercase

import numpy as np

from fitq.tables.errors import name_lines
from fitq.tables.finding.grid import Grid, TextColumn
from fitq.tables.finding.rows import (
    TIME,
    is_plate_header,
    magnitude,
    numbers_columns,
    settings_in,
    text_of,
)
from fitq.tables.values.cells import Row
from fitq.tables.values.marks import SEPARATOR
from fitq.tables.values.numbers import read_duration
from fitq.tables.values.times import read_clock

_ROW_LETTERS = [*ascii_uppercase, *(f"A{letter}" for letter in "ABCDEF")]
_NOTE = "The plate's grid for each time was read as a row, with a column for each well."
_DURATION = re.compile(
    r"(?<![\w:.])(?:\d+:\d\d(?::\d\d)?(?:\.\d+)?(?: ?[AP]M)?"
    r"|(?:\d+(?:\.\d+)? ?(?:h|min|sec|s)\b ?)+)"
)
_CYCLE = re.compile(r"cycle(?: (?:nr|no)\.?)?\W{0,3}(\d{1,6})\b", re.IGNORECASE)
_PLATE = re.compile(r"(?:plate|barcode)\W{0,3}(?:(?:id|name|number|no|nr)\W{1,3})?(\w+)", re.I)


def is_plate(grid: Grid) -> bool:
    """Whether a table has row letters down its side, and no names but its columns' numbers."""
    return is_plate_header(["", *_numbers(grid)], grid.columns[0].first(1))


def _numbers(grid: Grid) -> list[str]:
    names = [column.name.strip() for column in grid.columns[1:]]
    lettered = not any(names) and grid.columns[0].first(2) == ["A", "B"]
    return [str(number) for number in range(1, len(names) + 1)] if lettered else names


def from_stacked(grid: Grid) -> Grid | None:
    """The wells of grids that share one header, each with its time beside its first row."""
    names = [column.name.strip() for column in grid.columns]
    lead = next((at for at, name in enumerate(names) if name.isdigit()), 0)
    if not lead or not numbers_columns(names[lead:]):
        return None
    times = [cell.strip() for cell in grid.columns[0].cells()]
    firsts = [row for row, time in enumerate(times) if time]
    is_time = TIME.fullmatch(names[0]) or read_clock(times[0])
    if not is_time or firsts[:1] != [0] or not 2 <= len(firsts) <= len(times) / 2:
        return None
    cycles = np.searchsorted(firsts, np.arange(len(times)), "right") - 1
    # A row of the plate that was not read is an empty line, so rows are told by their lines.
    places = (grid.lines - grid.lines[firsts][cycles]).tolist()
    deepest = max(places[: firsts[-1]])
    if deepest >= len(_ROW_LETTERS):
        return None
    # What follows the last grid, with no time, is a grid of results.
    letters = [_ROW_LETTERS[place] for place in places if place <= deepest]
    if extra := grid.lines[len(letters) :].tolist():
        grid = grid.noting(f"Skipped {name_lines(extra)}, below the last grid that has a time.")
    columns: list[TextColumn] = []
    for column in grid.columns[:lead]:
        cells = [cell.strip() for cell in column.cells()[: len(letters)]]
        if set(cells) <= set(_ROW_LETTERS):
            letters = cells
        else:
            text = SEPARATOR.join(cells[row] for row in firsts)
            columns.append(TextColumn(column.name.strip() or ("" if columns else "Time"), text))
    if len(set(letters)) * len(firsts) > 2 * len(times):
        return None
    wells = _wells(grid.columns[lead:], letters, cycles.tolist(), places)
    return replace(grid, columns=columns + wells, lines=grid.lines[firsts]).noting(_NOTE)


def from_series(grids: Sequence[Grid], headings: Sequence[list[Row]]) -> Grid | None:
    """The wells of like grids that each have a heading, if those tell the time or the cycle."""
    names = _numbers(grids[0])
    plates = {tuple(_PLATE.findall(_text(rows))[-1:]) for rows in headings} - {()}
    axis = _axis(grids, headings)
    if axis is None or len(plates) > 1:
        return None
    letters, cycles, places = [], [], []
    for cycle, grid in enumerate(grids):
        own = [cell.strip() for cell in grid.columns[0].cells()]
        lettered = len(set(own).intersection(_ROW_LETTERS)) == len(own)
        if _numbers(grid) != names or grid.fault or not lettered:
            return None
        letters += own
        cycles += [cycle] * len(own)
        places += (grid.lines - grid.lines[0]).tolist()
    if len(set(letters)) * len(grids) > 2 * len(letters):
        return None
    stacked = [
        TextColumn(name, SEPARATOR.join(grid.columns[at].text for grid in grids))
        for at, name in enumerate(names, 1)
    ]
    lines = np.array([grid.lines[0] for grid in grids])
    return Grid([axis, *_wells(stacked, letters, cycles, places)], lines, (_NOTE,))


def _wells(
    columns: list[TextColumn], letters: list[str], cycles: list[int], places: list[int]
) -> list[TextColumn]:
    """A column for each well that was read. The three lists have an entry for each row."""
    numbered = [(c.name.strip(), c.cells()) for c in columns if c.name.strip().isdigit()]
    rows: dict[str, list[int]] = {}
    for row, letter in enumerate(letters):
        rows.setdefault(letter, []).append(row)
    wells = []
    for letter, own in sorted(rows.items(), key=lambda item: _ROW_LETTERS.index(item[0])):
        for number, cells in numbered:
            readings = [""] * (cycles[-1] + 1)
            for row in own:
                readings[cycles[row]] = cells[row]
            name = letter + number.lstrip("0")
            wells.append(TextColumn(name, SEPARATOR.join(readings), places[own[0]]))
    return [well for well in wells if not well.is_blank()]


def _axis(grids: Sequence[Grid], headings: Sequence[list[Row]]) -> TextColumn | None:
    """The first kind of time that every grid has, and that runs on from each to the next."""
    found = [times_of(grid, rows) for grid, rows in zip(grids, headings, strict=True)]
    for name in found[-1]:
        cells = [times.get(name, "") for times in found]
        values = [value for value in map(magnitude, cells) if value is not None]
        falls = sum(right < left for left, right in pairwise(values))
        # Minutes and seconds that pass the hour seem to fall once, and so does midnight.
        if len(set(values)) == len(cells) and falls <= (len(cells) > 3 and ":" in cells[0]):
            return TextColumn(name, SEPARATOR.join(cells))
    return None


def times_of(grid: Grid, heading: list[Row]) -> dict[str, str]:
    """What a grid's heading or corner says of when it was read, the most exact first."""
    times = {}
    for key, values in settings_in(heading):
        if TIME.fullmatch(key) and values and magnitude(values[0]) is not None:
            times[key] = " ".join(values) if read_duration(" ".join(values)) else values[0]
    corner = grid.columns[0].name.strip()
    text = f"{_text(heading)}\n{corner}"
    if durations := _DURATION.findall(text):
        times.setdefault("Time", durations[-1].strip())
    elif magnitude(corner) is not None:
        times.setdefault("x", corner)
    if cycles := _CYCLE.findall(text):
        times["Cycle"] = cycles[-1]
    return times


def _text(heading: list[Row]) -> str:
    return "\n".join(text_of(cells) for _, cells in heading)
