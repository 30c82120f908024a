"""Tell a row of units from a row of names."""

import re

from service.tables.cells import MISSING, filled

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
_JUDGED = 32


def is_units_row(cells: list[str]) -> bool:
    """Whether at least half of a row is units, and none of it a number or a role's name."""
    texts = [text for text in filled(cells[:_JUDGED]) if text.lower() not in MISSING]
    texts = [text for text in texts if text != "1"]  # The unit of a ratio.
    if any(text.lower() in ("x", "y") or text.lstrip("+-.")[:1].isdigit() for text in texts):
        return all(_UNIT.fullmatch(text) for text in texts)
    return bool(texts) and 2 * sum(bool(_UNIT.fullmatch(text)) for text in texts) >= len(texts)
