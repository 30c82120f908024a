"""Read a column of dates or times, in the one order that suits all of it."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitq.tables.errors import Flaw, quoted
from fitq.tables.reading import Reading
from fitq.tables.timestamps import (
    DAY,
    HOUR,
    Clock,
    likely_orders,
    read_clock,
    read_date,
    split_timestamp,
)
from solver.arrays import Floats

_ISO = r"[1-9]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?"
_MIDNIGHT = Clock(0, zoned=False, two_part=False)
_ONE_DAY = np.timedelta64(DAY, "us")
_FIRST_DAYS = ("1900-", "1904-01-")
_DAY_ZERO = {"1900": -25568, "1904": -24107}
"""In days since 1970, where each of the spreadsheets' two calendars starts."""
_IN_HOURS = re.compile(r"\bh+(?:r|our)?s?:m+(?:in)?\b(?!:)|[(\[/](?:h|hrs?|hours)\b", re.IGNORECASE)
_IN_MINUTES = re.compile(r"(?<!:)\bm+(?:in)?:s+(?:ec)?\b|\b(?:mins?|minutes)\b", re.IGNORECASE)
_TWO_PARTS = {
    "hours": ("hours and minutes", "minutes"),
    "minutes": ("minutes and seconds", "hours"),
}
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
        return _read_durations(cells, dates, clocks, calendar.clock or _hinted(name, calendar))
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
    moments = (days * DAY + _microseconds(clocks)).view("datetime64[us]")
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
    elapsed = np.array([counts.get(text, 0) for text in dates], np.int64) * DAY + _microseconds(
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


def _microseconds(clocks: list[Clock | None]) -> NDArray[np.int64]:
    return np.array([clock.microseconds for clock in clocks if clock], dtype=np.int64)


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


def _hinted(name: str, calendar: Calendar) -> str | None:
    """What a column's name, or else the file, says that the first part of 12:30 counts."""
    if _IN_HOURS.search(name):
        return "hours"
    return "minutes" if calendar.likely_minutes or _IN_MINUTES.search(name) else None


def _read_durations(
    cells: list[str], dates: list[str], clocks: list[Clock | None], leading: str | None
) -> Reading | Flaw:
    if bad := tuple(row for row, clock in enumerate(clocks) if clock is None or dates[row]):
        return Flaw(bad, f"{quoted(cells[bad[0]])} is not a time like 14:05:30. Correct it.")
    times = _microseconds(clocks)
    two_part = np.array([bool(clock and clock.two_part) for clock in clocks])
    notes = []
    if two_part.any():
        in_minutes = np.where(two_part, times // 60, times)
        unit = leading or _leading_unit(times, in_minutes, two_part)
        if unit is None:
            row = int(np.argmax(np.where(two_part, np.abs(times), -1)))
            return Flaw(
                (row,),
                f"{quoted(cells[row])} could be hours and minutes, or minutes and seconds. "
                "Set the option clock to hours for the first, or minutes for the second.",
                "clock",
            )
        times = in_minutes if unit == "minutes" else times
        parts, other = _TWO_PARTS[unit]
        notes.append(
            f"times like 12:30 were read as {parts} (if not, set the option clock to {other})"
        )
    if (midnight := _midnight(times)) is not None:
        times[midnight:] += DAY
        notes.append(f"the times from {quoted(cells[midnight])} on were put on the next day")
    return Reading(times.view("timedelta64[us]"), tuple(notes))


def _leading_unit(
    in_hours: NDArray[np.int64], in_minutes: NDArray[np.int64], two_part: NDArray[np.bool_]
) -> str | None:
    """What the first of two parts counts, as far as the column itself shows."""
    if not two_part.all():  # 59:30 is followed by 1:00:00.
        hours, minutes = (bool((np.diff(times) >= 0).all()) for times in (in_hours, in_minutes))
        return None if hours == minutes else "hours" if hours else "minutes"
    if np.abs(in_hours).max() <= DAY:  # The whole column could be times of day.
        return "hours"
    # Readings on the whole hour are as usual as on the whole minute.
    return "minutes" if (in_hours % HOUR).any() else None


def _midnight(times: NDArray[np.int64]) -> int | None:
    """The row at which an overnight run's clock starts again, if that is what this is."""
    steps = np.diff(times)
    falls = np.flatnonzero(steps < 0)
    if len(falls) != 1 or len(times) < 3 or times[-1] >= times[0] or times.max() >= DAY:
        return None
    return int(falls[0]) + 1 if steps[falls[0]] < -12 * HOUR else None
