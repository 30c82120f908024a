"""Numbers written with a unit, such as '30.1 °C' and '1 h 5 min'."""

import re

from fitq.tables.cells import MISSING
from fitq.tables.numerals import LONGEST, is_numeral
from fitq.tables.timestamps import DAY, HOUR, MINUTE, SECOND

_PREFIXED = (
    r"[fpnµμumcdkMG]?"
    r"(?:s|m|g|l|L|M|mol|V|A|W|J|N|Pa|Hz|K|eV|Ω|ohm|Ohm|bar|Da|S|T|F|U|rad|Bq|AU|[VA][AD]C)"
)
_WORDS = (
    r"(?i:sec|secs|seconds?|min|mins|minutes?|h|hrs?|hours?|d|days?|weeks?|months?|yrs?|years?"
    r"|counts?|cps|cpm|rpm|a\.?u\.?|arb\.?(?: ?units?)?|units?|rfu|rlu|od|ppm|ppb|dbm?|deg|degrees?"
    r"|deg ?[cf]|[°º][cf]?|℃|%|percent|psi|atm|torr|mmhg|ft|in|lbs?|px|cells|cfu|volts?|usd|eur|gbp"
    r"|[$€£Å]|yyyy-mm-dd|hh:mm(?::ss)?|mm:ss|utc|text|date)"
)
_FACTOR = rf"(?:{_PREFIXED}|{_WORDS})(?:\^?-?\d|[⁻¹²³]{{1,2}})?"
UNIT = re.compile(rf"[(\[].*[)\]]|(?:1/)?{_FACTOR}(?:[/·*. ]{_FACTOR}){{0,3}}")

_QUANTITY = re.compile(r"([-+−]?[.,]?\d[\d.,]*+(?:[eE][-+]?\d+)?+)(\s?)(\S.{0,15})")
_ANY_WORD = re.compile(r"(?:[^\W\d_]|[°/%])+")
_LENGTHS = {
    **dict.fromkeys(["d", "day", "days"], DAY),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], HOUR),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], MINUTE),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], SECOND),
    "ms": SECOND // 1000,
}
_PART = re.compile(r"(\d{1,6}(?:\.\d+|,\d\d?)?) ?([a-z]+) ?", re.ASCII)
_PARTS = re.compile(rf"(?:{_PART.pattern}){{1,4}}", re.ASCII)


def split_quantity(text: str) -> tuple[str, str] | None:
    """The digits and the unit of a cell that has both.

    A word that touches the digits must be a known unit, or the slip '1O' would be one.
    """
    match = _QUANTITY.fullmatch(text) if len(text) <= LONGEST else None
    if match is None:
        return None
    digits, gap, unit = match.groups()
    is_unit = (gap and _ANY_WORD.fullmatch(unit)) or (unit[0] not in "([" and UNIT.fullmatch(unit))
    return (digits, unit) if is_unit and (unit == "nA" or unit.lower() not in MISSING) else None


def read_duration(text: str) -> int | None:
    """The microseconds in text such as '90 s' or '1 h 5 min'."""
    parts = _PART.findall(text) if len(text) <= LONGEST and _PARTS.fullmatch(text) else []
    units = [unit for _, unit in parts]
    if not parts or units == ["m"] or not all(unit in _LENGTHS for unit in units):  # 5 m is metres.
        return None
    return round(sum(float(digits.replace(",", ".")) * _LENGTHS[unit] for digits, unit in parts))


def is_quantity(text: str) -> bool:
    parts = split_quantity(text)
    return is_numeral(parts[0]) if parts else read_duration(text) is not None
