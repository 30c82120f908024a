"""The ways in which one number is written."""

import re

import numpy as np

from fitq.solver.arrays import Floats

LONGEST = 400
"""No number is longer, even the largest float in full; longer cells are not examined."""

# Not NFKC, which would turn 10² into 102.
_PLAIN = str.maketrans("−–‐－＋．，％’\u00a0\u202f\u2009", "----+.,%'   ")
_UNIT = re.compile(r"^([+-]?)([$€£¥]) ?| ?([%$€£¥])$")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    if thousands == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # India: 12,34,567
    digits = rf"(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+|[dD][+-]\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_OTHER_MARK = {".": ",", ",": "."}


def split_unit(text: str) -> tuple[str, str]:
    """A cell in plain signs, and apart from it its percent or currency sign, if any."""
    if not text.isascii():
        text = text.translate(_PLAIN).replace("∞", "inf")
    elif "%" not in text and "$" not in text:
        return text, ""
    unit = _UNIT.search(text)
    if unit is None:
        return text, ""
    return text[: unit.start()] + (unit[1] or "") + text[unit.end() :], unit[2] or unit[3]


def read_numeral(text: str, decimal: str) -> float | None:
    """The number that text means under a decimal mark, or None if it means none."""
    if len(text) > LONGEST:
        return None
    if _GRAMMARS[decimal].fullmatch(text) is None:
        return float(text) if _INFINITY.fullmatch(text) and text.isascii() else None
    return float(_for_float(text, decimal))


def read_numerals(texts: list[str], decimal: str) -> Floats | None:
    """Many numbers at once, or None unless every one is in digits under this decimal mark."""
    if max(map(len, texts)) > LONGEST or not all(map(_GRAMMARS[decimal].fullmatch, texts)):
        return None
    plain = _for_float("\n".join(texts), decimal).split("\n")
    return np.fromiter(map(float, plain), np.float64, len(texts))


def _for_float(text: str, decimal: str) -> str:
    digits = text.replace(_OTHER_MARK[decimal], "").replace(" ", "").replace("'", "")
    return digits.replace(",", ".").lower().replace("d", "e")


def is_numeral(text: str) -> bool:
    bare, _ = split_unit(text[: LONGEST + 2])
    return read_numeral(bare, ".") is not None or read_numeral(bare, ",") is not None


def reads_either_way(text: str) -> bool:
    """Whether text, like 1,234, is a different number under each decimal mark."""
    return _EITHER_WAY.fullmatch(text) is not None


def evident_mark(text: str) -> str | None:
    """The decimal mark that text proves, as 0,5 and 1.234,5 prove the comma."""
    if ("." not in text and "," not in text) or reads_either_way(text):
        return None
    return next((mark for mark in ".," if _GRAMMARS[mark].fullmatch(text)), None)
