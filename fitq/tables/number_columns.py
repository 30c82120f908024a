"""Read a column of numbers, under the one decimal mark that suits all of it."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fitq.tables.cells import STORED
from fitq.tables.errors import Flaw, quoted
from fitq.tables.numerals import (
    evident_mark,
    read_numeral,
    read_numerals,
    reads_either_way,
    split_unit,
)
from fitq.tables.quantities import read_duration, split_quantity
from fitq.tables.reading import Reading

_MENDS = {
    re.compile(r"\([\d.,' ]+\)|[\d.,' ]+-"): "If it is negative, put a minus sign before it.",
    re.compile(r"[<>≤≥].*"): "A limit is not a measurement: give a value, or empty the cell.",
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


def read_numbers(cells: list[str], convention: Convention) -> Reading | Flaw:
    """Read cells, none of them missing, as float64."""
    quick = read_plain(cells, convention) or _read_grouped(cells, convention)
    return quick or _read_any(cells, convention)


def read_quantities(cells: list[str], convention: Convention) -> Reading | Flaw:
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
        return Reading(np.array(durations, dtype="timedelta64[us]"))
    if 2 * durations.count(None) < len(durations):
        odd = tuple(row for row, duration in enumerate(durations) if duration is None)
    return _in_another_unit(odd, cells[odd[0]])


def read_plain(cells: list[str], convention: Convention) -> Reading | None:
    """The usual column, with one decimal mark and no other ornament, at the speed of float()."""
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
        return Reading(values)
    proved = any(evident_mark(cell.strip(" \t")) for cell in cells)
    if mark != (convention.given or (mark if proved else _assumed(mark, convention))):
        return None
    return Reading(values, decimal=mark if proved else None)


def _read_grouped(cells: list[str], convention: Convention) -> Reading | None:
    """A column in which a cell such as 1,234.5 settles both marks, and all the others agree."""
    mark = next((evident_mark(cell) for cell in cells if "." in cell and "," in cell), None)
    if mark is None or convention.given not in (None, mark):
        return None
    values = read_numerals(cells, mark)
    return None if values is None else Reading(values, decimal=mark)


def _assumed(mark: str, convention: Convention) -> str | None:
    """The decimal mark of a column whose only marks stand as in 1,234."""
    return convention.elsewhere or ("." if mark == "." and convention.trust_point else None)


def _read_any(cells: list[str], convention: Convention) -> Reading | Flaw:
    texts, units = [], []
    for cell in cells:
        text, unit = split_unit(cell)
        texts.append(text)
        units.append(unit)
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
    return Reading(np.array(values, dtype=np.float64), notes, proved)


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
    return Flaw(rows, f"{quoted(cell)} is not in the unit of the other cells. Write all alike.")


def _ambiguous(row: int, text: str) -> Flaw:
    return Flaw(
        (row,),
        f"{quoted(text)} is ambiguous: its mark could separate thousands or decimals. Set the "
        f"option decimal to point if it means {read_numeral(text, '.'):g}, or to comma if it "
        f"means {read_numeral(text, ','):g}.",
        "decimal",
    )
