"""What a single cell holds, judged without its column."""

import re
from enum import Enum

from fitq.tables.numerals import is_numeral
from fitq.tables.timestamps import is_time

Row = tuple[int, list[str]]
"""A line number, counted from 1, and that line's cells."""

SEPARATOR = "\0"
"""Joins cells while the file is read: one string is far smaller than a list."""
ROW_SEPARATOR = "\x1e"
STORED = "\x1f"
"""Ends a cell that a workbook stores as a number, so that no decimal mark is guessed for it.

str.strip removes it, so code that does not care never sees it.
"""
UNCALCULATED = "=…"
"""Stands for a workbook's formula that has no result."""
JUDGED = 32
"""The cells of a row that decide what it is. More would only slow down wide tables."""

_SPREADSHEET_ERRORS = (
    "#n/a #n/d #nv #na #div/0! #value! #num! #ref! #name? #null! #spill! #calc! #error! "
    "#wert! #zahl! #bezug! #valeur! #nombre! #¡valor! #¡div/0! #¡num! #valore! #valor!"
)
_MISSING_WORDS = (
    "na n/a n.a. <na> nan -nan +nan nat null none nil missing nd n.d. n/d \\n "
    "nan(ind) -nan(ind) 1.#qnan -1.#qnan 1.#ind -1.#ind"
)
_RANGE_WORDS = (
    "ovrflw overflow over +over -over under underflow overload ovld +ovld -ovld ovl ol -ol o.l "
    "overrange underrange saturated #sat #low #high range? burnout invalid undetermined undet. "
    "missed <min >max <<< >>>"
)
RANGE_MARKS = frozenset(
    [
        *_RANGE_WORDS.split(),
        *("over range", "under range", "out of range", "no ct", "no cq"),
        *(sign * length for sign in "?*+" for length in range(3, 17)),
    ]
)
"""In lower case, what instruments write for a reading that is out of range or was not reached."""
NO_LABEL = frozenset(["", *_SPREADSHEET_ERRORS.split()])
"""In lower case, the cells that are missing even among labels, where 'None' is a fair name."""
MISSING = NO_LABEL | RANGE_MARKS | {*_MISSING_WORDS.split(), "--", "---", *"-–—−?."}
"""In lower case, the cells that are missing among numbers or times."""

_COMMENT = re.compile(r"\s*([#%]|[!@](?![\d.,])|//|```)")
_MISTAKEN_DIGITS = re.compile(r"[Oo]|\d[Ool]")
_NUMBER_LIKE = re.compile(r"[\d.,+-]")


class CellKind(Enum):
    MISSING = "missing"
    VALUE = "a number or a time"
    TEXT = "text"


def kind_of(cell: str) -> CellKind:
    text = cell.strip()
    if text.lower() in MISSING:
        return CellKind.MISSING
    return (
        CellKind.VALUE
        if is_numeral(text) or is_time(text) or text == UNCALCULATED
        else CellKind.TEXT
    )


def positions(cells: list[str], kind: CellKind) -> list[int]:
    return [at for at, cell in enumerate(cells[:JUDGED]) if kind_of(cell) is kind]


def resembles_number(cell: str) -> bool:
    """Whether text is more likely a slip in typing a number ('67O.12', 'O') than a word."""
    text = cell.strip()
    if _MISTAKEN_DIGITS.fullmatch(text):
        return True
    return 2 * len(_NUMBER_LIKE.findall(text)) > len(text)


def is_comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0])) and cells[0].strip().lower() not in MISSING


def may_be_label(comment: str) -> bool:
    """Whether a cell that starts with a comment mark is like '#3', rather than '# Gain: 3'."""
    text = comment.strip()
    return text[1:2] not in ("", " ") and ":" not in text and "=" not in text


def filled(cells: list[str]) -> list[str]:
    """The cells that hold anything, without the spaces around it."""
    return [text for cell in cells if (text := cell.strip())]


def without_markers(text: str) -> str:
    """Text from a file, cleared of the characters that have a meaning here."""
    return text.replace(SEPARATOR, " ").replace(ROW_SEPARATOR, " ").replace(STORED, " ")
