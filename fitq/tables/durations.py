"""Read a column of times that have no dates."""

import re

import numpy as np
from numpy.typing import NDArray

from fitq.tables.errors import Flaw, quoted
from fitq.tables.reading import Reading
from fitq.tables.timestamps import (
    DAY,
    HOUR,
    Clock,
)

_IN_HOURS = re.compile(r"\bh+(?:r|our)?s?:m+(?:in)?\b(?!:)|[(\[/](?:h|hrs?|hours)\b", re.IGNORECASE)
_IN_MINUTES = re.compile(r"(?<!:)\bm+(?:in)?:s+(?:ec)?\b|\b(?:mins?|minutes)\b", re.IGNORECASE)
_TWO_PARTS = {
    "hours": ("hours and minutes", "minutes"),
    "minutes": ("minutes and seconds", "hours"),
}


def microseconds(clocks: list[Clock | None]) -> NDArray[np.int64]:
    return np.array([clock.microseconds for clock in clocks if clock], dtype=np.int64)


def hinted_unit(name: str, likely_minutes: bool) -> str | None:
    """What a column's name, or else the file, says that the first part of 12:30 counts."""
    if _IN_HOURS.search(name):
        return "hours"
    return "minutes" if likely_minutes or _IN_MINUTES.search(name) else None


def read_durations(
    cells: list[str], dates: list[str], clocks: list[Clock | None], leading: str | None
) -> Reading | Flaw:
    if bad := tuple(row for row, clock in enumerate(clocks) if clock is None or dates[row]):
        return Flaw(bad, f"{quoted(cells[bad[0]])} is not a time like 14:05:30. Correct it.")
    times = microseconds(clocks)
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
        remedy = f"if they are not, set the option clock to {other}"
        notes.append(f"times such as 12:30 were read as {parts} ({remedy})")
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
