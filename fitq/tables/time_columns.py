"""Read a column of dates or times, in the one order that suits all of it."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitq.solver.arrays import Floats
from fitq.tables.durations import hinted_unit, microseconds, read_durations
from fitq.tables.errors import Flaw, quoted
from fitq.tables.reading import Reading
from fitq.tables.timestamps import (
    DAY,
    Clock,
    likely_orders,
    read_clock,
    read_date,
    split_timestamp,
)

_ISO = r"[1-9]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?"
_MIDNIGHT = Clock(0, zoned=False, two_part=False)
_ONE_DAY = np.timedelta64(DAY, "us")
_FIRST_DAYS = ("1900-", "1904-01-")
_DAY_ZERO = {"1900": -25568, "1904": -24107}
"""In days since 1970, where each of the spreadsheets' two calendars starts."""
_REMEMBERED_CLOCKS = 100_000  # More than the seconds in a day.


@dataclass(frozen=True)
class Calendar:
    """What is known of dates and times from outside a column."""

    date_order: str | None = None
    clock: str | None = None
    """Set by the user: what the first part of 12:30 counts."""
    likely_minutes: bool = False
    """Whether the file's layout suggests that it counts minutes."""
    in_workbook: bool = False


def read_times(cells: list[str], name: str, calendar: Calendar) -> Reading | Flaw:
    """Read cells, none of them missing, as datetime64 or (with no dates) timedelta64."""
    if elapsed := _read_elapsed_dates(cells, calendar.in_workbook):
        return elapsed
    if standard := _read_iso(cells):
        return standard
    dates, clocks = _split(cells)
    if 2 * dates.count("") > len(dates):
        leading = calendar.clock or hinted_unit(name, calendar.likely_minutes)
        return read_durations(cells, dates, clocks, leading)
    days = _read_days(cells, dates, calendar.date_order)
    if isinstance(days, Flaw):
        return days
    if bad := tuple(row for row, clock in enumerate(clocks) if clock is None):
        return Flaw(bad, f"{quoted(cells[bad[0]])} is not a date and time. Correct it.")
    zoned = np.array([bool(clock and clock.zoned) for clock in clocks])
    if zoned.any() and not zoned.all():
        odd = tuple(np.flatnonzero(zoned != (zoned.mean() > 0.5)).tolist())
        return Flaw(
            odd,
            f"only some times name a zone, so {quoted(cells[odd[0]])} cannot be placed among "
            "the others. Give a zone to all of them or to none.",
        )
    moments = (days * DAY + microseconds(clocks)).view("datetime64[us]")
    return Reading(moments, ("the times were converted to UTC",) if zoned.all() else ())


def read_compact_dates(numbers: Floats) -> Reading | None:
    """Dates such as 20240131, which as numbers would leap at the end of every month."""
    if len(numbers) < 3 or not 1900_01_01 <= numbers.min() < numbers.max() <= 2099_12_31:
        return None
    distinct, rows = np.unique(numbers, return_inverse=True)
    days = []
    for number in distinct:
        digits = f"{number:.0f}"
        day = read_date(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}", "ymd")
        if day is None or not number.is_integer():
            return None
        days.append(day)
    moments = (np.array(days, dtype=np.int64)[rows] * DAY).view("datetime64[us]")
    return Reading(moments, (f"numbers such as {numbers[0]:.0f} were read as dates",))


def join_moments(dates: NDArray[Any], clocks: NDArray[Any]) -> NDArray[Any] | None:
    """Whole days and times of day as moments, or None if the columns are anything else."""
    if (dates.dtype.kind, clocks.dtype.kind) != ("M", "m"):
        return None
    if (dates > dates.astype("datetime64[D]")).any():
        return None
    # An overnight run's clock has been carried on past midnight, which its dates do too.
    moments: NDArray[Any] = dates + np.where(clocks >= _ONE_DAY, clocks - _ONE_DAY, clocks)
    return None if (clocks >= 2 * _ONE_DAY).any() else moments


def _read_elapsed_dates(cells: list[str], in_workbook: bool) -> Reading | None:
    """Elapsed times, which a spreadsheet gives from 24 hours on as its calendar's first days."""
    if not all(":" in cell[:3] or cell.startswith(_FIRST_DAYS) for cell in cells):
        return None
    dates, clocks = _split(cells)
    days = {text: read_date(text, "ymd") for text in set(dates) - {""}}
    if not days or None in days.values() or None in clocks or not (in_workbook or "" in dates):
        return None
    # Spreadsheets count a 29 February 1900 that never was.
    counts = {
        text: (day or 0) - _DAY_ZERO[text[:4]] + ("1900-03" <= text < "1901")
        for text, day in days.items()
    }
    elapsed = np.array([counts.get(text, 0) for text in dates], np.int64) * DAY + microseconds(
        clocks
    )
    note = "dates at the start of the spreadsheet's calendar were read as times past 24 hours"
    return Reading(elapsed.view("timedelta64[us]"), (note,))


def _read_iso(cells: list[str]) -> Reading | None:
    """The form that long logs have, at NumPy's speed."""
    zone = "Z" if cells[0].endswith("Z") else ""
    if not all(map(re.compile(_ISO + zone, re.ASCII).fullmatch, cells)):
        return None
    try:
        return Reading(np.array([cell.removesuffix(zone) for cell in cells], "datetime64[us]"))
    except ValueError:
        return None


def _split(cells: list[str]) -> tuple[list[str], list[Clock | None]]:
    """Each cell's date and clock time. Logs repeat both, so equal ones share an object."""
    clock_of = lru_cache(_REMEMBERED_CLOCKS)(read_clock)
    seen: dict[str, str] = {}
    dates, clocks = [], []
    for cell in cells:
        day, clock = split_timestamp(cell)
        dates.append(seen.setdefault(day, day))
        clocks.append(clock_of(clock) if clock else _MIDNIGHT)
    return dates, clocks


def _read_days(cells: list[str], dates: list[str], given: str | None) -> NDArray[np.int64] | Flaw:
    distinct = list(dict.fromkeys(dates))
    orders = [given] if given else sorted({o for text in distinct for o in likely_orders(text)})
    readings = {order: list(map(partial(read_date, order=order), distinct)) for order in orders}
    best = min(orders, key=lambda order: readings[order].count(None))
    days = dict(zip(distinct, readings[best], strict=True))
    if bad := tuple(row for row, text in enumerate(dates) if days[text] is None):
        return Flaw(
            bad,
            f"{quoted(cells[bad[0]])} is not a date in the form of the column. Correct it, or "
            "set the option date_order to dmy, mdy or ymd.",
        )
    for order, other in readings.items():
        if None not in other and other != readings[best]:
            text, day = next(
                pair for pair in zip(distinct, other, strict=True) if pair[1] != days[pair[0]]
            )
            return Flaw(
                (dates.index(text),),
                f"the date {quoted(text)} could be {_spell(days[text])} or {_spell(day)}. "
                f"Set the option date_order to {best} for the first, or {order} for the second.",
                "date_order",
            )
    return np.array([days[text] for text in dates], dtype=np.int64)


def _spell(days: int | None) -> str:
    day = date(1970, 1, 1) + timedelta(days or 0)
    return f"{day.day} {day:%B %Y}"
