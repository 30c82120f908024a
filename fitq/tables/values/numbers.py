"""Read numbers as people write them: one cell, or a column under one decimal mark."""

import re
import struct
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.naming import quoted
from fitq.tables.values import Column, Flaw
from fitq.tables.values.marks import MISSING, STORED
from fitq.tables.values.times import DAY, HOUR, MINUTE, SECOND

_LONGEST = 400
"""No number is longer, even the largest float in full; longer cells are not examined."""

# Not NFKC, which would turn 10² into 102.
_PLAIN = str.maketrans("−–‐－＋．，％’\u00a0\u202f\u2009", "----+.,%'   ")
_SIGN = re.compile(r"^([+-]?)([$€£¥]) ?| ?([%$€£¥])$")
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

_MENDS = {
    re.compile(r"\([\d.,' ]+\)|[\d.,' ]+-"): "If it is negative, put a minus sign before it.",
    re.compile(r".*\d ?[×x*·] ?10.*"): "Write a power of ten as in 5.2e3.",
}
_MEND = "Correct it, or empty the cell if the value is missing."


@dataclass(frozen=True)
class Convention:
    """What is known of the decimal mark from outside a column."""

    given: str | None = None
    """Set by the user, so that no cell may contradict it."""
    elsewhere: str | None = None
    """Proved by the file's other columns."""
    trust_point: bool = True
    """Whether 1.234 may be taken at face value when nothing proves a mark."""


def _split_sign(text: str) -> tuple[str, str]:
    """A cell in plain signs, and apart from it its percent or currency sign, if any."""
    if not text.isascii():
        text = text.translate(_PLAIN).replace("∞", "inf")
    elif "%" not in text and "$" not in text:
        return text, ""
    unit = _SIGN.search(text)
    if unit is None:
        return text, ""
    return text[: unit.start()] + (unit[1] or "") + text[unit.end() :], unit[2] or unit[3]


def read_numeral(text: str, decimal: str) -> float | None:
    """The number that text means under a decimal mark, or None if it means none."""
    if len(text) > _LONGEST:
        return None
    if _GRAMMARS[decimal].fullmatch(text) is None:
        return float(text) if _INFINITY.fullmatch(text) and text.isascii() else None
    return float(_for_float(text, decimal))


def _for_float(text: str, decimal: str) -> str:
    digits = text.replace(_OTHER_MARK[decimal], "").replace(" ", "").replace("'", "")
    return digits.replace(",", ".").lower().replace("d", "e")


def is_numeral(text: str) -> bool:
    bare, _ = _split_sign(text[: _LONGEST + 2])
    return read_numeral(bare, ".") is not None or read_numeral(bare, ",") is not None


def reads_either_way(text: str) -> bool:
    """Whether text, like 1,234, is a different number under each decimal mark."""
    return _EITHER_WAY.fullmatch(text) is not None


def evident_mark(text: str) -> str | None:
    """The decimal mark that text proves, as 0,5 and 1.234,5 prove the comma."""
    if ("." not in text and "," not in text) or reads_either_way(text):
        return None
    return next((mark for mark in ".," if _GRAMMARS[mark].fullmatch(text)), None)


def split_quantity(text: str) -> tuple[str, str] | None:
    """The digits and the unit of a cell that has both.

    A word that touches the digits must be a known unit, or the slip '1O' would be one.
    """
    match = _QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    if match is None:
        return None
    digits, gap, unit = match.groups()
    is_unit = (gap and _ANY_WORD.fullmatch(unit)) or (unit[0] not in "([" and UNIT.fullmatch(unit))
    return (digits, unit) if is_unit and (unit == "nA" or unit.lower() not in MISSING) else None


def read_duration(text: str) -> int | None:
    """The microseconds in text such as '90 s' or '1 h 5 min'."""
    parts = _PART.findall(text) if len(text) <= _LONGEST and _PARTS.fullmatch(text) else []
    units = [unit for _, unit in parts]
    if not parts or units == ["m"] or not all(unit in _LENGTHS for unit in units):  # 5 m is metres.
        return None
    return round(sum(float(digits.replace(",", ".")) * _LENGTHS[unit] for digits, unit in parts))


def is_quantity(text: str) -> bool:
    parts = split_quantity(text)
    return is_numeral(parts[0]) if parts else read_duration(text) is not None


def read_plain_rows(text: str, delimiter: str, decimal: str, width: int) -> Floats | None:
    """Read lines of bare numbers as a matrix, or give None if the text holds anything else.

    They are parsed as one list of JSON, which is exact and several times as fast as float().
    """
    import orjson  # A fit of arrays needs only NumPy and SciPy.

    raw, cell_end, mark = text.encode(), delimiter.encode(), decimal.encode()
    gaps = raw.translate(None, b"0123456789+-eE" + mark)
    if gaps != (cell_end * (width - 1) + b"\n") * (len(gaps) // width):
        return None
    listed = raw[:-1].translate(bytes.maketrans(mark + cell_end + b"\n", b".,,"))
    try:
        numbers = orjson.loads(b"[%b]" % listed)
        return np.frombuffer(struct.pack(f"{len(gaps)}d", *numbers)).reshape(-1, width)
    except (orjson.JSONDecodeError, struct.error):
        return None


def read_numbers(cells: list[str], convention: Convention) -> Column | Flaw:
    """Read cells, none of them missing, as float64."""
    quick = read_plain(cells, convention) or _read_grouped(cells, convention)
    return quick or _read_any(cells, convention)


def read_quantities(cells: list[str], convention: Convention) -> Column | Flaw:
    """Read cells that have one unit as numbers, and those in several units of time as durations."""
    parts = [split_quantity(cell) or (cell, "") for cell in cells]
    unit = Counter(unit for _, unit in parts if unit).most_common(1)
    odd = tuple(
        row
        for row, (digits, own) in enumerate(parts)
        if not unit or (own != unit[0][0] and (own or digits.strip() != "0"))  # 0 needs no unit.
    )
    if not odd:
        numbers = read_numbers([digits for digits, _ in parts], convention)
        note = f"the numbers were taken as written, without the unit {quoted(unit[0][0])}"
        return numbers if isinstance(numbers, Flaw) else numbers.noting(note)
    durations = [0 if cell.strip() == "0" else read_duration(cell) for cell in cells]
    if None not in durations:
        return Column(np.array(durations, dtype="timedelta64[us]"))
    if 2 * durations.count(None) < len(durations):
        odd = tuple(row for row, duration in enumerate(durations) if duration is None)
    return _in_another_unit(odd, cells[odd[0]])


def read_plain(cells: list[str], convention: Convention) -> Column | None:
    """Read the usual column, with one decimal mark and no ornament, at the speed of float()."""
    text = "\0".join(cells)
    marks = [mark for mark in ".," if mark in text]
    if "_" in text or len(marks) == 2:  # float() would take 1_2 for 12.
        return None
    mark = marks[0] if marks else None
    plain = text.replace(",", ".").split("\0") if mark == "," else cells
    bare = map(str.strip, plain) if STORED in text else plain
    try:
        values = np.fromiter(map(float, bare), np.float64, len(cells))
    except ValueError:
        return None
    if mark is None or (mark == "." and text.count(STORED) == len(cells)):
        return Column(values)
    proved = any(evident_mark(cell.strip(" \t")) for cell in cells)
    if mark != (convention.given or (mark if proved else _assumed(mark, convention))):
        return None
    return Column(values, decimal=mark if proved else None)


def _read_grouped(cells: list[str], convention: Convention) -> Column | None:
    """Read a column in which a cell such as 1,234.5 settles both marks, if all others agree."""
    mark = next((evident_mark(cell) for cell in cells if "." in cell and "," in cell), None)
    if mark is None or convention.given not in (None, mark):
        return None
    if max(map(len, cells)) > _LONGEST or not all(map(_GRAMMARS[mark].fullmatch, cells)):
        return None
    plain = _for_float("\n".join(cells), mark).split("\n")
    return Column(np.fromiter(map(float, plain), np.float64, len(cells)), decimal=mark)


def _assumed(mark: str, convention: Convention) -> str | None:
    """The decimal mark of a column whose only marks stand as in 1,234."""
    return convention.elsewhere or ("." if mark == "." and convention.trust_point else None)


def _read_any(cells: list[str], convention: Convention) -> Column | Flaw:
    """Read a column cell by cell, which finds the first that is at fault."""
    texts, units = map(list, zip(*map(_split_sign, cells), strict=True))
    votes = Counter(filter(None, map(evident_mark, texts)))
    proved = votes.most_common(1)[0][0] if votes else None
    unclear = _first_unclear(texts, proved)
    mark = convention.given or proved
    if unclear is not None and not convention.given:
        mark = None if proved else _assumed(texts[unclear][-4], convention)
    values = [
        float(text[:-1]) if text.endswith(STORED) else read_numeral(text, mark or proved or ".")
        for text in texts
    ]
    if bad := tuple(row for row, value in enumerate(values) if value is None):
        return _mistyped(bad, cells[bad[0]], mark or proved)
    if unclear is not None and mark is None:
        return _ambiguous(unclear, texts[unclear])
    unit = Counter(units).most_common(1)[0][0]
    if odd := tuple(row for row, own in enumerate(units) if own != unit):
        return _in_another_unit(odd, cells[odd[0]])
    notes = (f"the numbers were taken as written, without the {unit} sign",) if unit else ()
    return Column(np.array(values, dtype=np.float64), notes, proved)


def _first_unclear(texts: list[str], proved: str | None) -> int | None:
    """The first cell like 1,234 that its column does not explain.

    Among 0.875 and 1.502 it is as likely a slip of the finger as a thousand, so it is a
    thousand only if the other cells bear that out.
    """
    rows = [row for row, text in enumerate(texts) if reads_either_way(text) and text[-4] != proved]
    if not rows:
        return None
    if proved is None:
        return next((row for row in rows if texts[row][-4] == ","), rows[0])
    return None if _groups_digits(texts, [texts[row] for row in rows], proved) else rows[0]


def _groups_digits(texts: list[str], unclear: list[str], decimal: str) -> bool:
    """Whether a column shows thousands for certain, or reaches them, or has no such decimals."""
    fractional = [text for text in texts if decimal in text]
    if any(unclear[0][-4] in text for text in fractional):
        return True
    if len(unclear) > 1:
        if len(fractional) == 1:  # That one cell may be the slip.
            return False
        if 2 * sum(text[-4:-3] == decimal for text in fractional) < len(fractional):
            return True
    smallest = min(abs(read_numeral(text, decimal) or 0) for text in unclear)
    others = set(texts).difference(unclear)
    return any(10 * abs(read_numeral(text, decimal) or 0) >= smallest for text in others)


def _mistyped(rows: tuple[int, ...], cell: str, mark: str | None) -> Flaw:
    """The flaw of cells that are no numbers, with the likeliest way to mend the first."""
    own = evident_mark(cell)
    if mark and own and own != mark:
        name = "point" if mark == "." else "comma"
        return Flaw(
            rows,
            f"{quoted(cell)} is not a number with a decimal {name}, which this column is read "
            "with. Correct it, or set the option decimal.",
        )
    mend = next((mend for form, mend in _MENDS.items() if form.fullmatch(cell)), _MEND)
    return Flaw(rows, f"{quoted(cell)} is not a number. {mend}")


def _in_another_unit(rows: tuple[int, ...], cell: str) -> Flaw:
    return Flaw(rows, f"{quoted(cell.strip())} is not in the unit of the others. Write all alike.")


def _ambiguous(row: int, text: str) -> Flaw:
    point, comma = (f"{read_numeral(text, mark):g}" for mark in ".,")
    return Flaw(
        (row,),
        f"{quoted(text)} is ambiguous: its mark could separate thousands or decimals. Set the "
        f"option decimal to point if it means {point}, or to comma if it means {comma}.",
        "decimal",
        {"point": f"{text} is {point}", "comma": f"{text} is {comma}"},
    )
