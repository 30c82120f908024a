"""Read dates, times of day and durations: one cell, or a column in the order that suits it."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from fitq.solver.arrays import Array, Floats
from fitq.solver.naming import quoted
from fitq.tables.values import Column, Flaw

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_LONGEST = 64
_EPOCH = date(1970, 1, 1).toordinal()
# Spelt out because the calendar module's names follow the machine's locale.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}

_CLOCK = re.compile(
    r"(?P<sign>-)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d))?"
    r"(?:[.,](?P<fraction>\d+))?\s?(?:(?P<half>[ap])\.?m\.?)?"
    r"\s?(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<east>[+-])(?P<zone_h>\d\d):?(?P<zone_m>[0-5]\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_BEFORE_CLOCK = re.compile(r"(?:T|,?\s+)(?=\d\d?:)")
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)", re.ASCII)
_YEAR, _DAY, _NAME = (
    r"(?P<y>\d{4}|\d\d)",
    r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?",
    r"(?P<m>[a-z]{3,9})\.?",
)
_UNMISTAKABLE_DATES = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[-/](?P<m>0[1-9]|1[0-2])",
        r"(?P<y>\d{4})年(?P<m>\d\d?)月(?P<d>\d\d?)日",
        rf"(?:[a-z]+, )?{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"(?:[a-z]+, )?{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"(?P<y>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        rf"{_NAME}[-/ ](?P<y>\d{{4}})",
    )
]

_ISO = r"[1-9]\d{3}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?"
_ONE_DAY = np.timedelta64(DAY, "us")
_FIRST_DAYS = ("1900-", "1904-01-")
_DAY_ZERO = {"1900": -25568, "1904": -24107}
"""In days since 1970, where each of the spreadsheets' two calendars starts."""
_EARLY_MORNING = 6 * HOUR
_REMEMBERED_CLOCKS = 100_000  # More than the seconds in a day.

_IN_HOURS = re.compile(
    r"\bh+(?:r|our)?s?:m+(?:in)?\b(?!:)|[(\[/](?:h|hrs?)\b|\b(?:hours?|time.of.day|uhrzeit)\b",
    re.IGNORECASE,
)
_IN_MINUTES = re.compile(r"(?<!:)\bm+(?:in)?:s+(?:ec)?\b|\b(?:mins?|minutes)\b", re.IGNORECASE)
_TWO_PARTS = {"hours": "hours and minutes", "minutes": "minutes and seconds"}


@dataclass(frozen=True, slots=True)
class Clock:
    """A time of day or a duration."""

    microseconds: int
    """Since midnight; in UTC if the text names a zone."""
    zoned: bool
    two_part: bool
    """Written like 12:30, which could also be minutes and seconds."""


_MIDNIGHT = Clock(0, zoned=False, two_part=False)


@dataclass(frozen=True)
class Calendar:
    """What is known of dates and times from outside a column."""

    date_order: str | None = None
    clock: str | None = None
    """Set by the user: what the first part of 12:30 counts."""
    likely_minutes: bool = False
    """Whether the file's layout suggests that it counts minutes."""
    in_workbook: bool = False
    after_dates: bool = False
    """Whether the column before holds dates, so that this may be their times of day."""


def _split_timestamp(text: str) -> tuple[str, str]:
    """The parts of text that would be its date and its clock time; either may be empty."""
    if ":" not in text or len(text) > _LONGEST:
        return text, ""
    parts = _BEFORE_CLOCK.split(text, maxsplit=1)
    return (parts[0], parts[1]) if len(parts) == 2 else ("", text)


def read_clock(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    hours, minutes, seconds = int(match["hours"]), int(match["minutes"]), int(match["seconds"] or 0)
    if match["half"]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + (12 if match["half"] in "pP" else 0)
    if match["fraction"] and not match["seconds"]:  # A stopwatch: 1:30.5
        hours, minutes, seconds = 0, hours, minutes
    total = hours * HOUR + minutes * MINUTE + seconds * SECOND
    total += int((match["fraction"] or "")[:6].ljust(6, "0"))
    if match["east"]:
        offset = int(match["zone_h"]) * HOUR + int(match["zone_m"] or 0) * MINUTE
        total -= offset if match["east"] == "+" else -offset
    two_part = not (match["seconds"] or match["fraction"] or match["half"])
    return Clock(-total if match["sign"] else total, bool(match["zone"]), two_part)


def _read_date(text: str, order: str) -> int | None:
    """Days since 1970. The order matters only where the text does not show its own."""
    if match := _NUMERIC_DATE.fullmatch(text):
        if len(match[1]) == 4:
            order = "ymd"
        fields = dict(zip(order, (match[1], match[3], match[4]), strict=True))
        return _days(fields["y"], fields["m"], fields["d"])
    for pattern in _UNMISTAKABLE_DATES:
        if match := pattern.fullmatch(text):
            return _days(match["y"], match["m"], match.groupdict().get("d", "1"))
    return None


def _likely_orders(text: str) -> tuple[str, ...]:
    """The orders in which people write a date of this form."""
    match = _NUMERIC_DATE.fullmatch(text)
    if match is None or match[2] == ".":
        return ("dmy",)
    return ("dmy", "mdy", "ymd") if match[2] == "-" and len(match[4]) < 4 else ("dmy", "mdy")


def is_time(text: str) -> bool:
    day, clock = _split_timestamp(text)
    if not text or len(text) > _LONGEST or (clock and read_clock(clock) is None):
        return False
    return not day or any(_read_date(day, order) is not None for order in ("dmy", "mdy", "ymd"))


def _days(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # As POSIX has it.
    month_number = int(month) if month.isdigit() else _MONTHS.get(month.lower(), 0)
    try:
        return date(century + int(year), month_number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def read_times(cells: list[str], name: str, calendar: Calendar) -> Column | Flaw:
    """Read cells, none of them missing, as datetime64 or (with no dates) timedelta64."""
    if elapsed := _read_elapsed_dates(cells, calendar.in_workbook):
        return elapsed
    if standard := _read_iso(cells):
        return standard
    dates, clocks = _split(cells)
    if 2 * dates.count("") > len(dates):
        leading = calendar.clock or _hinted_unit(name, calendar.likely_minutes)
        return _read_durations(cells, dates, clocks, leading, calendar.after_dates)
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
    return Column(moments, ("the times were converted to UTC",) if zoned.all() else ())


def read_compact_dates(numbers: Floats) -> Column | None:
    """Read dates such as 20240131, which as numbers would leap at the end of every month."""
    if len(numbers) < 3 or not 1900_01_01 <= numbers.min() < numbers.max() <= 2099_12_31:
        return None
    distinct, rows = np.unique(numbers, return_inverse=True)
    days = []
    for number in distinct:
        digits = f"{number:.0f}"
        day = _read_date(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}", "ymd")
        if day is None or not number.is_integer():
            return None
        days.append(day)
    moments = (np.array(days, dtype=np.int64)[rows] * DAY).view("datetime64[us]")
    return Column(moments, (f"numbers such as {numbers[0]:.0f} were read as dates",))


def join_moments(dates: Array, clocks: Array) -> Array | None:
    """Whole days and times of day as moments, or None if the columns are anything else."""
    if (dates.dtype.kind, clocks.dtype.kind) != ("M", "m"):
        return None
    if (dates > dates.astype("datetime64[D]")).any():
        return None
    # An overnight run's clock has been carried on past midnight, which its dates do too.
    moments: Array = dates + np.where(clocks >= _ONE_DAY, clocks - _ONE_DAY, clocks)
    return None if (clocks >= 2 * _ONE_DAY).any() else moments


def _read_elapsed_dates(cells: list[str], in_workbook: bool) -> Column | None:
    """Read elapsed times, which a spreadsheet gives from 24 hours on as dates in 1900 or 1904."""
    if not all(":" in cell[:3] or cell.startswith(_FIRST_DAYS) for cell in cells):
        return None
    dates, clocks = _split(cells)
    days = {text: _read_date(text, "ymd") for text in set(dates) - {""}}
    if not days or None in days.values() or None in clocks or not (in_workbook or "" in dates):
        return None
    # Spreadsheets count a 29 February 1900 that never was.
    counts = {
        text: (day or 0) - _DAY_ZERO[text[:4]] + ("1900-03" <= text < "1901")
        for text, day in days.items()
    }
    whole = np.array([counts.get(text, 0) for text in dates], np.int64)
    elapsed = whole * DAY + _microseconds(clocks)
    note = "dates at the start of the spreadsheet's calendar were read as times past 24 hours"
    return Column(elapsed.view("timedelta64[us]"), (note,))


def _read_iso(cells: list[str]) -> Column | None:
    """Read ISO 8601, the form that long logs have, at NumPy's speed."""
    zone = "Z" if cells[0].endswith("Z") else ""
    if not all(map(re.compile(_ISO + zone, re.ASCII).fullmatch, cells)):
        return None
    try:
        return Column(np.array([cell.removesuffix(zone) for cell in cells], "datetime64[us]"))
    except ValueError:
        return None


def _split(cells: list[str]) -> tuple[list[str], list[Clock | None]]:
    """Each cell's date and clock time. Logs repeat both, so equal ones share an object."""
    clock_of = lru_cache(_REMEMBERED_CLOCKS)(read_clock)
    seen: dict[str, str] = {}
    dates, clocks = [], []
    for cell in cells:
        day, clock = _split_timestamp(cell)
        dates.append(seen.setdefault(day, day))
        clocks.append(clock_of(clock) if clock else _MIDNIGHT)
    return dates, clocks


def _read_days(cells: list[str], dates: list[str], given: str | None) -> NDArray[np.int64] | Flaw:
    """Read dates as days since 1970, in the one order of day, month and year that suits all."""
    distinct = list(dict.fromkeys(dates))
    orders = [given] if given else sorted({o for text in distinct for o in _likely_orders(text)})
    readings = {order: list(map(partial(_read_date, order=order), distinct)) for order in orders}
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
                {best: _spell(days[text]), order: _spell(day)},
            )
    return np.array([days[text] for text in dates], dtype=np.int64)


def _spell(days: int | None) -> str:
    day = date(1970, 1, 1) + timedelta(days or 0)
    return f"{day.day} {day:%B %Y}"


def _microseconds(clocks: list[Clock | None]) -> NDArray[np.int64]:
    return np.array([clock.microseconds for clock in clocks if clock], dtype=np.int64)


def _hinted_unit(name: str, likely_minutes: bool) -> str | None:
    """What a column's name, or else the file, says that the first part of 12:30 counts."""
    if _IN_HOURS.search(name):
        return "hours"
    return "minutes" if likely_minutes or _IN_MINUTES.search(name) else None


def _read_durations(
    cells: list[str],
    dates: list[str],
    clocks: list[Clock | None],
    leading: str | None,
    after_dates: bool,
) -> Column | Flaw:
    if bad := tuple(row for row, clock in enumerate(clocks) if clock is None or dates[row]):
        return Flaw(bad, f"{quoted(cells[bad[0]])} is not a time like 14:05:30. Correct it.")
    times = _microseconds(clocks)
    two_part = np.array([bool(clock and clock.two_part) for clock in clocks])
    notes = []
    if two_part.any():
        in_minutes = np.where(two_part, times // 60, times)
        unit = leading or _leading_unit(times, in_minutes, two_part, after_dates)
        if unit is None:
            row = int(np.argmax(np.where(two_part, np.abs(times), -1)))
            return Flaw(
                (row,),
                f"{quoted(cells[row])} could be hours and minutes, or minutes and seconds. "
                "Set the option clock to hours for the first, or minutes for the second.",
                "clock",
                {unit: parts.capitalize() for unit, parts in _TWO_PARTS.items()},
            )
        times = in_minutes if unit == "minutes" else times
        (other,) = _TWO_PARTS.keys() - {unit}
        remedy = f"if they are not, set the option clock to {other}"
        notes.append(f"times such as 12:30 were read as {_TWO_PARTS[unit]} ({remedy})")
    if midnights := _midnights(times, after_dates):
        times += DAY * np.searchsorted(midnights, np.arange(len(times)), "right")
        notes.append(f"the times from {quoted(cells[midnights[0]])} on were put on the next day")
    return Column(times.view("timedelta64[us]"), tuple(notes))


def _leading_unit(
    in_hours: NDArray[np.int64],
    in_minutes: NDArray[np.int64],
    two_part: NDArray[np.bool_],
    after_dates: bool,
) -> str | None:
    """What the first of two parts counts, as far as the column itself shows."""
    if not two_part.all():  # 59:30 is followed by 1:00:00.
        hours, minutes = (bool((np.diff(times) >= 0).all()) for times in (in_hours, in_minutes))
        return None if hours == minutes else "hours" if hours else "minutes"
    if np.abs(in_hours).max() <= DAY:
        # A stopwatch starts near zero. Times of day start long after it, or pass midnight.
        first = np.unique(in_hours)[:2]
        late = first[0] >= _EARLY_MORNING and first[0] > 2 * np.ptp(first)
        return "hours" if after_dates or late or _midnights(in_hours, after_dates) else None
    # Readings on the whole hour are as usual as on the whole minute.
    return "minutes" if (in_hours % HOUR).any() else None


def _midnights(times: NDArray[np.int64], after_dates: bool) -> list[int]:
    """The rows at which a clock starts a new day, if that is the only way in which it falls."""
    steps = np.diff(times)
    falls = np.flatnonzero(steps < 0)
    if not len(falls) or len(times) < 3 or times.max() >= DAY or steps[falls].max() >= -12 * HOUR:
        return []
    overnight = len(falls) == 1 and times[-1] < times[0]
    # A log of over a day keeps its pace through midnight. Other runs start where the first did.
    steady = (steps[falls] + DAY <= 1.5 * steps.max()).all() and times[falls[0] + 1] != times[0]
    return list(falls + 1) if overnight or (steady and not after_dates) else []
