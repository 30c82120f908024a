"""The ways in which one date or time is written."""

import re
from dataclasses import dataclass
from datetime import date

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


@dataclass(frozen=True, slots=True)
class Clock:
    """A time of day or a duration."""

    microseconds: int
    """Since midnight; in UTC if the text names a zone."""
    zoned: bool
    two_part: bool
    """Written like 12:30, which could also be minutes and seconds."""


def split_timestamp(text: str) -> tuple[str, str]:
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


def read_date(text: str, order: str) -> int | None:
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


def likely_orders(text: str) -> tuple[str, ...]:
    """The orders in which people write a date of this form."""
    match = _NUMERIC_DATE.fullmatch(text)
    if match is None or match[2] == ".":
        return ("dmy",)
    return ("dmy", "mdy", "ymd") if match[2] == "-" and len(match[4]) < 4 else ("dmy", "mdy")


def is_time(text: str) -> bool:
    day, clock = split_timestamp(text)
    if not text or len(text) > _LONGEST or (clock and read_clock(clock) is None):
        return False
    return not day or any(read_date(day, order) is not None for order in ("dmy", "mdy", "ymd"))


def _days(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # As POSIX has it.
    month_number = int(month) if month.isdigit() else _MONTHS.get(month.lower(), 0)
    try:
        return date(century + int(year), month_number, int(day)).toordinal() - _EPOCH
    except ValueError:
        return None
