"""Supply an axis that a file gives only as a start and an increment."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fitq.solver.naming import quoted
from fitq.tables.finding.grid import Grid, TextColumn
from fitq.tables.finding.rows import AXIS, magnitude, settings_in, without_unit
from fitq.tables.finding.sheet import ROWS_JUDGED
from fitq.tables.values.cells import JUDGED, CellKind, Row, positions
from fitq.tables.values.marks import SEPARATOR, STORED
from fitq.tables.values.numbers import evident_mark, read_numeral, reads_either_way, split_quantity
from fitq.tables.values.times import is_time

_START = re.compile(r"start|[xt] ?0|x ?(start|zero|origin|offset)|first ?x|start (time|x)")
_INCREMENT = re.compile(
    r"(x ?|time ?)?(increment|step)|[xt] ?incr?|delta ?[xt]|d[xt]|xperchan|step ?size"
    r"|((sample|sampling|time|data) )?interval|(sample|sampling) period"
)
_RATE = re.compile(r"(sample|sampling) ?(rate|frequency)")
_PER_SECOND = re.compile(r"([kMG]?)(?:Hz|Sa?/s|sps)")
_PREFIXES = {"": 1, "k": 1e3, "M": 1e6, "G": 1e9}
_UNIT_OF_KEY = re.compile(r"[(\[]([^()\[\]]+)[)\]]")
_CHANNEL = re.compile(r"(ch|chan|channel|ai|y|untitled|math|trace)(?![a-z]).*", re.IGNORECASE)
_COUNTER = re.compile(r"x|index|sequence|samples?|points?", re.IGNORECASE)


def with_implied_axis(grid: Grid, heading: list[Row], header_line: int | None) -> Grid:
    """The table with its x, if it has none of its own and the rows above say what it is."""
    inline = _beside_names(grid, heading, header_line)
    columns = [column for at, column in enumerate(grid.columns) if at not in inline]
    axis = _axis([*inline.values(), *_under_keys(heading), *settings_in(heading)])
    if axis is None or not columns:
        return grid
    first, *others = columns
    empty = first.is_blank() and bool(AXIS.fullmatch(first.name.strip()))
    counts = bool(others and _COUNTER.fullmatch(first.name.strip())) and _counts(first)
    curves = [column for column in columns if not column.is_blank()]
    channels = all(_CHANNEL.fullmatch(column.name.strip()) for column in curves)
    # An x that happens to run 0, 1, 2 is real, unless the header itself gives the increment.
    counts = counts and (bool(inline) or first.name.strip().lower() != "x")
    named = not (empty or counts) and any(AXIS.fullmatch(c.name.strip()) for c in curves)
    given, step, unit = axis
    start = given or 0.0
    lacking = given is not None and not any(_may_be_axis(column, start) for column in curves)
    if named or not (inline or empty or counts or channels or len(curves) == 1 or lacking):
        return grid
    values = start + step * np.arange(len(grid.lines))
    text = SEPARATOR.join(f"{value:.15g}{STORED}" for value in values.tolist())
    if empty or (counts and first.name.strip().lower() == "x"):
        columns[0] = TextColumn(first.name, text)
    else:
        if len(columns) == 1 and not first.name.strip():
            columns[0] = replace(first, name="y")
        columns.insert(0, TextColumn("x", text))
    return replace(grid, columns=columns).noting(
        f"Column {quoted(columns[0].name.strip())} was made from the file's settings: it starts "
        f"at {start:g} and goes up by {step:g}{f' {unit}' if unit else ''}."
    )


def _beside_names(
    grid: Grid, heading: list[Row], header_line: int | None
) -> dict[int, tuple[str, list[str]]]:
    """By position, the empty columns that only hold a setting, in their name or under it."""
    rows = [cells for line, cells in heading if header_line and line >= header_line]
    under = dict(zip(rows[0], rows[1], strict=False)) if len(rows) > 1 else {}
    found = {}
    for at, column in enumerate(grid.columns[:JUDGED]):
        key, _, value = column.name.partition("=")
        value = value.strip() or under.get(column.name, "").strip()
        known = value and (_START.fullmatch(_plain(key)) or _INCREMENT.fullmatch(_plain(key)))
        if known and column.is_blank():
            found[at] = key.strip(), [value]
    return found


def _under_keys(heading: list[Row]) -> Iterator[tuple[str, list[str]]]:
    """The settings that are a row of keys over a row of values."""
    for (_, keys), (_, values) in pairwise(heading):
        plain = not (positions(keys, CellKind.VALUE) or positions(values, CellKind.TEXT))
        if plain and len(keys) == len(values):
            yield from (
                (keys[at], [values[at].strip()]) for at in positions(values, CellKind.VALUE)
            )


def _counts(column: TextColumn) -> bool:
    cells = column.first(ROWS_JUDGED)
    return any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))


def _may_be_axis(column: TextColumn, start: float) -> bool:
    """Whether a column is dates, begins where the axis should, or is about evenly spaced."""
    cells = column.first(ROWS_JUDGED)
    values = np.array([magnitude(cell) for cell in cells], dtype=np.float64)
    steps = np.diff(values)
    even = len(steps) > 1 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.1, atol=0)
    return is_time(cells[0]) or bool(even or np.isclose(values[0], start, rtol=1e-3, atol=0))


def _axis(settings: list[tuple[str, list[str]]]) -> tuple[float | None, float, str] | None:
    """The start if there is one, the increment and their unit, unless these are in doubt."""
    keyed = {_plain(key): (key, values) for key, values in reversed(settings) if values}
    if "xperchan" in keyed and "offset" in keyed:  # Elsewhere an offset is that of y.
        keyed["start"] = keyed["offset"]
    found = {
        pattern: next((each for name, each in keyed.items() if pattern.fullmatch(name)), None)
        for pattern in (_START, _INCREMENT, _RATE)
    }
    step = _quantity(*given) if (given := found[_INCREMENT]) else None
    if not given and (given := found[_RATE]) and (rate := _quantity(*given)) and rate[0]:
        per_second = _PER_SECOND.fullmatch(rate[1] or "Hz")
        step = (1 / (rate[0] * _PREFIXES[per_second[1]]), "s") if per_second else None
    # A start that is a date or a time of day leaves the axis to count from that moment.
    given = found[_START]
    timed = given is None or is_time(" ".join(given[1][0].split()))
    start = (0.0, "") if given is None or timed else _quantity(*given)
    if not step or not step[0] or not start or (start[0] and start[1] not in ("", step[1])):
        return None
    return None if timed else start[0], *step


def _quantity(key: str, values: list[str]) -> tuple[float, str] | None:
    """A setting's number and unit, unless it is unclear or differs between the channels."""
    digits, unit = split_quantity(values[0]) or (values[0], "")
    others = [value for value in values[1:] if value != values[0]]
    if any(value[:1].isdigit() for value in others):
        return None
    unit = unit or "".join(others[:1] or _UNIT_OF_KEY.findall(key)[:1])
    number = read_numeral(digits, evident_mark(digits) or ".")
    unclear = "," in digits and reads_either_way(digits)
    return None if number is None or unclear or not np.isfinite(number) else (number, unit)


def _plain(key: str) -> str:
    return " ".join(without_unit(key).lower().replace("_", " ").replace("-", " ").split())
