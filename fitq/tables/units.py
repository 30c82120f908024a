"""Tell a row of units from a row of names."""

import re

from fitq.tables.cells import JUDGED, MISSING, filled
from fitq.tables.quantities import UNIT

_QUANTITY = re.compile(
    r"(?:x|y|sigma|weight|group|time|date|dose|conc|concentration|substrate|signal|response|rate"
    r"|value|intensity|absorbance|wavelength|frequency|temp|temperature|voltage|current|distance"
    r"|position|pressure|velocity|height|mass)(?: ?[(\[].*)?",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[^(\[/]*[(\[/].*")
_DASHES = frozenset("-–—")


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
    above, below = _count(_QUANTITY, names), _count(_QUANTITY, units)
    if is_units_row(lower) and len(set(units)) < len(units) and len(set(names)) == len(names):
        return True
    if below > above:
        return False
    more_units = _count(UNIT, units) > max(1, _count(UNIT, names))
    return is_units_row(lower) or more_units or (not below and 2 * above > len(names))


def frames_units(upper: list[str], middle: list[str], lower: list[str]) -> bool:
    """Of three rows of words, whether the first names the columns and the second gives units."""
    above, below = (_count(_QUANTITY, filled(row[:JUDGED])) for row in (upper, lower))
    sparse = len(filled(lower)) < len(filled(upper))
    return (above > below or (sparse and not below)) and is_units_row(middle)


def has_usual_name(cells: list[str]) -> bool:
    """Whether a row has a unit, or a name that columns often have."""
    texts = filled(cells[:JUDGED])
    return bool(_count(_QUANTITY, texts) or _count(UNIT, texts) or _count(_WITH_UNIT, texts))


def _count(pattern: re.Pattern[str], texts: list[str]) -> int:
    return sum(bool(pattern.fullmatch(text)) for text in texts)
