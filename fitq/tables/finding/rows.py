"""What a row shows by itself that it is: a setting, units, an axis, or a plate's columns."""

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from fitq.tables.finding.sheet import ROWS_JUDGED
from fitq.tables.values.cells import JUDGED, CellKind, Row, filled, is_value, kind_of
from fitq.tables.values.marks import MISSING
from fitq.tables.values.numbers import (
    UNIT,
    is_quantity,
    read_duration,
    read_numeral,
    split_quantity,
)
from fitq.tables.values.times import read_clock

COMMENT_MARKS = "#%!@/ "

_NEVER_A_COLUMN = (
    r"title|operator|user|author|owner|origin|instrument|device|model|firmware|software|version"
    r"|file ?name|file|comments?|notes?|remarks?|description|(?:sample|test|method) ?name|method"
    r"|mode|source|data ?type|[xy]? ?units?"
)
_WITH_ANY_VALUE = re.compile(_NEVER_A_COLUMN, re.IGNORECASE)
_WITH_A_NUMBER = re.compile(
    rf"{_NEVER_A_COLUMN}|gain|offset|start|stop|end|step|range|slit|repeats|averages|scans|samples"
    r"|n? ?points|(?:first|last|min|max|delta)[ _]?[xy]|x0|(?:number|no\.?) of .*|.*interval"
    r"|(?:start|end|dwell|integration|exposure) (?:time|date)|resolution|bandwidth|path ?length",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"\s?[(\[][^()\[\]]*[)\]]")
_ASSIGNMENT = re.compile(r"([^\W\d][^:=]{0,60})[:=]\s*(.*)", re.DOTALL)
_DIGITS = re.compile(r"[-+]?\d[\d.,:/-]*")
_LONGEST = 200

_USUAL_NAME = re.compile(
    r"(?:x|y|sigma|weight|group|time|date|dose|conc|concentration|substrate|signal|response|rate"
    r"|value|intensity|absorbance|wavelength|frequency|temp|temperature|voltage|current|distance"
    r"|position|pressure|velocity|height|mass)(?: ?[(\[].*)?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[^(\[/]*[(\[/].*")
_DASHES = frozenset("-–—")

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


def is_setting(cells: list[str]) -> bool:
    """Whether a row shows by itself that it is a key and its value."""
    key, *values = filled(cells[:JUDGED]) or [""]
    if not values or not cells[0].strip():
        return False
    if key.endswith((":", "=")):
        return not values[0].endswith(key[-1])
    name = without_unit(key)
    if kind_of(values[0]) is not CellKind.VALUE:
        return len(values) == 1 and bool(_WITH_ANY_VALUE.fullmatch(name))
    with_unit = len(values) == 2 and UNIT.fullmatch(values[1]) and kind_of(key) is CellKind.TEXT
    return bool(with_unit or _WITH_A_NUMBER.fullmatch(name))


def is_assignment(cells: list[str]) -> bool:
    """Whether a row or a comment is like 'Region: Alpha' or 'T = 300'."""
    return bool(_ASSIGNMENT.fullmatch(text_of(cells)))


def text_of(cells: list[str]) -> str:
    """A row as one short line, without a comment mark."""
    return " ".join(" ".join(cells[:JUDGED])[:_LONGEST].split()).lstrip(COMMENT_MARKS)


def key_of(cells: list[str]) -> str:
    """What a heading shares with the same heading over another block: its key or first word."""
    text = text_of(cells)
    assignment = _ASSIGNMENT.fullmatch(text)
    return _DIGITS.sub("0", assignment[1].strip() if assignment else text.partition(" ")[0])


def without_unit(name: str) -> str:
    return _BRACKETS.sub("", name[:_LONGEST]).strip()


def settings_in(rows: Iterable[Row]) -> Iterator[tuple[str, list[str]]]:
    """Each key with its values, whether they share a cell or follow it."""
    for _, cells in rows:
        texts = [text[:_LONGEST].lstrip(COMMENT_MARKS) for text in filled(cells[:JUDGED])]
        key, *values = [text for text in texts if text] or [""]
        if values and (key.endswith((":", "=")) or not _ASSIGNMENT.fullmatch(key)):
            yield key.rstrip(":= "), [value for value in values if value not in ":="]
        for match in filter(None, map(_ASSIGNMENT.fullmatch, [key, *values])):
            if match[2]:
                yield match[1].strip(), [match[2]]
        if values and (whole := _ASSIGNMENT.fullmatch(text_of(cells))) and "=" not in whole[2]:
            # The delimiter has split a line such as '# Column 1: energy (eV)'.
            yield whole[1].strip(), [whole[2]]


def is_units_row(cells: list[str]) -> bool:
    """Whether at least half of a row is units, and none of it a number or a role's name."""
    texts = filled(cells[:JUDGED])
    if texts and _DASHES.issuperset(texts):
        return True
    texts = [text for text in texts if text.lower() not in MISSING]
    texts = [text for text in texts if text != "1"]  # The unit of a ratio.
    if any(text.lower() in ("x", "y") or text.lstrip("+-.")[:1].isdigit() for text in texts):
        return all(UNIT.fullmatch(text) for text in texts)
    return bool(texts) and 2 * _count(UNIT, texts) >= len(texts)


def gives_units_of(upper: list[str], lower: list[str]) -> bool:
    """Of two rows of words, whether the lower holds units rather than the columns' names.

    'Time, OD' under 'Operator, Ann' is half units, yet it has the more usual names.
    """
    names = filled(upper[:JUDGED])
    units = filled(lower[:JUDGED])
    above, below = _count(_USUAL_NAME, names), _count(_USUAL_NAME, units)
    if is_units_row(lower) and len(set(units)) < len(units) and len(set(names)) == len(names):
        return True
    if below > above:
        return False
    more_units = _count(UNIT, units) > max(1, _count(UNIT, names))
    return is_units_row(lower) or more_units or (not below and 2 * above > len(names))


def frames_units(upper: list[str], middle: list[str], lower: list[str]) -> bool:
    """Of three rows of words, whether the first names the columns and the second gives units."""
    above, below = (_count(_USUAL_NAME, filled(row[:JUDGED])) for row in (upper, lower))
    sparse = len(filled(lower)) < len(filled(upper))
    return (above > below or (sparse and not below)) and is_units_row(middle)


def has_usual_name(cells: list[str]) -> bool:
    """Whether a row has a unit, or a name that columns often have."""
    texts = filled(cells[:JUDGED])
    return bool(_count(_USUAL_NAME, texts) or _count(UNIT, texts) or _count(_WITH_UNIT, texts))


def _count(pattern: re.Pattern[str], texts: list[str]) -> int:
    return sum(bool(pattern.fullmatch(text)) for text in texts)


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
    first = next((at for at, text in enumerate(shown) if is_value(text)), 0)
    texts = [text for text in shown[first:] if kind_of(text) is not CellKind.MISSING]
    if not first or len(texts) < 3 or not all(map(is_value, texts[:_VALUES_JUDGED])):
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
        sum(map(is_value, filled(rows[0][:JUDGED]))) >= max(4, len(rows) + 1)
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


def _steps(texts: list[str]) -> list[float]:
    """The differences between the first values. Dates have none."""
    values = [value for value in map(magnitude, texts[:_VALUES_JUDGED]) if value is not None]
    return [right - left for left, right in pairwise(values)]
