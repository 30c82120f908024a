"""Marks that stand in place of a value: those that files have, and the reader's own."""

import re

from fitq.solver.censoring import UNDETECTED

SEPARATOR = "\0"
"""Joins cells while the file is read: one string is far smaller than a list."""
ROW_SEPARATOR = "\x1e"
STORED = "\x1f"
"""Ends a cell that a workbook stores as a number, so that no decimal mark is guessed for it.

str.strip removes it, so code that does not care never sees it.
"""
UNCALCULATED = "=…"
"""Stands for a workbook's formula that has no result."""

_SPREADSHEET_ERRORS = (
    "#n/a #n/d #nv #na #div/0! #value! #num! #ref! #name? #null! #spill! #calc! #error! "
    "#wert! #zahl! #bezug! #valeur! #nombre! #¡valor! #¡div/0! #¡num! #valore! #valor!"
)
_MISSING_WORDS = (
    "na n/a n.a. <na> nan -nan +nan nat null none nil missing \\n "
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
LIMIT = re.compile(r"([<>≤≥]=?)\s?([-+−]?[.,]?\d[\d.,' ]{0,40}(?:[eE][-+]?\d+)?\D{0,15})")
"""The sign of a censored value, and its limit as the column's numbers are written."""


def is_censored(text: str) -> bool:
    """Whether a cell, such as '<0.05', 'BLQ' or 'n.d.', says that its value is past a limit."""
    return bool(LIMIT.fullmatch(text) or UNDETECTED.fullmatch(text))


def without_markers(text: str) -> str:
    """Text from a file, cleared of the characters that have a meaning here."""
    return text.replace(SEPARATOR, " ").replace(ROW_SEPARATOR, " ").replace(STORED, " ")
