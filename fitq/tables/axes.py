"""Recognise an axis that is written along a row, and the rows and columns of a plate."""

import re
from itertools import pairwise

from fitq.tables.cells import JUDGED, CellKind, filled, kind_of
from fitq.tables.numerals import read_numeral
from fitq.tables.quantities import is_quantity, read_duration, split_quantity
from fitq.tables.settings import is_setting
from fitq.tables.sheet import ROWS_JUDGED
from fitq.tables.timestamps import read_clock

_TIMES = "(?:time|zeit|temps|tiempo)"
_OTHERS = (
    "(?:x|cycles?|wavelength|wavenumber|dose|conc|concentration|temp|temperature|freq|frequency"
    "|energy|angle|distance|position|ph|substrate|elapsed|days?|hours?|minutes?|seconds?|years?)"
)
TIME = re.compile(rf"(?:\w+ )?{_TIMES}(?![a-z]).*|t(?: ?[(\[/].*)?", re.IGNORECASE)
"""The name of a column of times."""
AXIS = re.compile(rf"{TIME.pattern}|{_OTHERS}(?![a-z\d]).*", re.IGNORECASE)
"""The name of a column that others are usually measured against."""
LABELS = re.compile(
    r"((wells?|samples?|id|name|label|compound|drug|strain|condition|curve|content)"
    r"( (id|name|position|no\.?))?|<>)?",
    re.IGNORECASE,
)
"""The name of a column of labels, or no name."""

# Stricter than AXIS, since 'Day 1' and 'dose A' are labels.
_AXIS_ROW = re.compile(
    rf"(?i:(?:\w+ )?{_TIMES}|t|{_OTHERS})\.?(?i: (?:nr|no|number)\.?)?:?(?: ?[(\[/].*| in \w+)?"
)
_WORDED_VALUE = re.compile(
    rf"(?:(?P<name>{_TIMES}|t|{_OTHERS})[ =_]{{1,3}}|.{{1,60}} - )(?P<value>\d[\w.,: ]{{0,30}})",
    re.IGNORECASE,
)
_WELL = re.compile(r"[A-Z]{1,2} ?\d{0,2}")
_VALUES_JUDGED = 6


def is_well(cell: str) -> bool:
    """Whether a label names a well or a row of a plate."""
    return bool(_WELL.fullmatch(cell.strip()))


def numbers_columns(cells: list[str]) -> bool:
    """Whether cells count up one by one, as over the columns of a plate."""
    texts = filled(cells[:JUDGED])
    if len(texts) < 2 or not all(text.isascii() and text.isdigit() for text in texts):
        return False
    steps = pairwise(int(text[:3]) for text in texts)
    return all(
        right in (left + 1, 1) and 0 < right <= 48 and right != left for left, right in steps
    )


def is_plate_header(cells: list[str], below: list[str]) -> bool:
    """Whether a row numbers the columns of a plate, whose first row is `below`."""
    return numbers_columns(cells[1:]) and bool(re.fullmatch("[A-H]", below[0].strip()))


def labels_before_axis(cells: list[str]) -> int | None:
    """The number of cells before the values, if those rise or fall as an axis does."""
    shown = [cell.strip() for cell in cells[:JUDGED]]
    first = next((at for at, text in enumerate(shown) if _is_value(text)), 0)
    texts = [text for text in shown[first:] if kind_of(text) is not CellKind.MISSING]
    if not first or len(texts) < 3 or not all(map(_is_value, texts[:_VALUES_JUDGED])):
        return None
    steps = _steps(texts)
    ordered = all(step >= 0 for step in steps) or all(step <= 0 for step in steps)
    return first if ordered and (any(steps) or not steps) else None


def _axis_name(labels: list[str]) -> str:
    """The last word before an axis."""
    return next((cell.strip() for cell in reversed(labels) if kind_of(cell) is CellKind.TEXT), "")


def is_across(rows: list[list[str]], under_names: bool) -> bool:
    """Whether some rows are an axis and curves, each with a label.

    Under a row that names the columns, only the name of an axis is evidence enough.
    """
    if all(is_well(row[0]) for row in rows[1:]):
        rows = [without_axis_words(rows[0]), *rows[1:]]
    count = labels_before_axis(rows[0])
    if len(rows) < 2 or 2 * sum(map(is_setting, rows)) >= len(rows):
        return False
    firsts = [row[0].strip() for row in rows[1:] if row[0].strip()]
    if len(firsts) < max(1, len(rows) - 2) or CellKind.VALUE in map(kind_of, firsts):
        return False
    name = _axis_name(rows[0][: count or 1])
    if all(map(is_quantity, firsts)):  # Doses down the side are an axis too.
        return bool(count and TIME.fullmatch(name)) and read_duration(firsts[0]) is None
    if count and _AXIS_ROW.fullmatch(name) and firsts[0] != name:
        return True
    labels = [words for row in rows if (words := tuple(filled(row[: count or 1])))]
    if under_names or len(set(labels)) < len(labels):
        return False
    steps = _steps(filled(rows[0][count or 1 : JUDGED]))
    even = len(steps) > 3 and max(steps) - min(steps) <= 1e-6 * abs(steps[0])
    # Nobody leaves unnamed more columns than there are rows, and names the rows instead.
    wide = (
        sum(map(_is_value, filled(rows[0][:JUDGED]))) >= max(4, len(rows) + 1)
        and len(rows) < ROWS_JUDGED
    )
    return bool(count and (even or LABELS.fullmatch(name))) or (
        wide and any(map(labels_before_axis, rows[:2]))
    )


def without_axis_words(cells: list[str]) -> list[str]:
    """A row such as 'Well, Cycle 1, Cycle 2' as 'Cycle, 1, 2'; any other as it is."""
    matches = [_WORDED_VALUE.fullmatch(cell.strip()) for cell in cells]
    first = next((at for at, match in enumerate(matches) if match), 0)
    found = [match for match in matches if match]
    if not first or len(found) < max(3, len(filled(cells[first:]))):
        return cells
    values = [match["value"] if match else "" for match in matches[first:]]
    return [*cells[: first - 1], found[0]["name"] or "Time", *values]


def is_bare_axis(cells: list[str]) -> bool:
    """Whether a row of many values with no label rises or falls as an axis does."""
    return len(cells) >= _VALUES_JUDGED and labels_before_axis(["", *cells]) == 1


def magnitude(text: str) -> float | None:
    """A number, a quantity or a time as a number, good enough to put it in order."""
    if (duration := read_duration(text)) is not None:
        return duration
    if (clock := read_clock(text)) is not None:
        return clock.microseconds
    digits, _ = split_quantity(text) or (text, "")
    return read_numeral(digits.replace(",", "."), ".")


def _is_value(text: str) -> bool:
    return kind_of(text) is CellKind.VALUE or is_quantity(text)


def _steps(texts: list[str]) -> list[float]:
    """The differences between the first values. Dates have none."""
    values = [value for value in map(magnitude, texts[:_VALUES_JUDGED]) if value is not None]
    return [right - left for left, right in pairwise(values)]
