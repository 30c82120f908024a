"""Tell a row of units from a row of names."""

import re

from fitq.tables.cells import MISSING, filled

_PREFIXED = (
    r"[pnµμumcdkMG]?(?:s|m|g|l|L|M|mol|V|A|W|J|N|Pa|Hz|K|eV|Ω|ohm|Ohm|bar|Da|S|T|F|U|rad|Bq)"
)
_WORDS = (
    r"(?i:sec|secs|seconds?|min|mins|minutes?|h|hrs?|hours?|d|days?|weeks?|months?|yrs?|years?"
    r"|counts?|cps|cpm|rpm|a\.?u\.?|arb\.?(?: ?units?)?|units?|rfu|rlu|od|ppm|ppb|db|deg|degrees?"
    r"|deg ?[cf]|°[cf]?|℃|%|percent|psi|atm|torr|mmhg|ft|in|lbs?|px|cells|cfu|volts?|usd|eur|gbp"
    r"|[$€£Å]|yyyy-mm-dd|hh:mm(?::ss)?|utc|text|date)"
)
_FACTOR = rf"(?:{_PREFIXED}|{_WORDS})(?:\^?-?\d|[⁻¹²³]{{1,2}})?"
_UNIT = re.compile(rf"[(\[].*[)\]]|(?:1/)?{_FACTOR}(?:[/·* ]{_FACTOR}){{0,3}}")
_QUANTITY = re.compile(
    r"(?:x|y|sigma|weight|group|time|date|dose|conc|concentration|substrate|signal|response|rate"
    r"|value|intensity|absorbance|wavelength|frequency|temp|temperature|voltage|current|distance"
    r"|position|pressure|velocity|height|mass)(?: ?[(\[].*)?",
    re.IGNORECASE,
)
_NO_UNIT = frozenset("-–—")
_JUDGED = 32


def is_units_row(cells: list[str]) -> bool:
    """Whether at least half of a row is units, and none of it a number or a role's name."""
    texts = filled(cells[:_JUDGED])
    if texts and _NO_UNIT.issuperset(texts):
        return True
    texts = [text for text in texts if text.lower() not in MISSING]
    texts = [text for text in texts if text != "1"]  # The unit of a ratio.
    if any(text.lower() in ("x", "y") or text.lstrip("+-.")[:1].isdigit() for text in texts):
        return all(_UNIT.fullmatch(text) for text in texts)
    return bool(texts) and 2 * _count(_UNIT, texts) >= len(texts)


def gives_units_of(upper: list[str], lower: list[str]) -> bool:
    """Of two rows of words, whether the lower holds units rather than the columns' names.

    'Time, OD' under 'Operator, Ann' is half units, yet it has the more usual names.
    """
    names = filled(upper[:_JUDGED])
    above, below = _count(_QUANTITY, names), _count(_QUANTITY, filled(lower[:_JUDGED]))
    if below > above or names[0].endswith(":"):
        return False
    return is_units_row(lower) or (not below and 2 * above > len(names))


def frames_units(upper: list[str], middle: list[str], lower: list[str]) -> bool:
    """Of three rows of words, whether the first names the columns and the second gives units."""
    above, below = (_count(_QUANTITY, filled(row[:_JUDGED])) for row in (upper, lower))
    return above > below and is_units_row(middle)


def _count(pattern: re.Pattern[str], texts: list[str]) -> int:
    return sum(bool(pattern.fullmatch(text)) for text in texts)
