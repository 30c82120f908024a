"""What a single cell holds, judged without its column."""

import re
from enum import Enum

from fitq.tables.values.marks import MISSING, UNCALCULATED, is_censored
from fitq.tables.values.numbers import is_numeral, is_quantity
from fitq.tables.values.times import is_time

Row = tuple[int, list[str]]
"""A line number, counted from 1, and that line's cells."""

JUDGED = 32
"""The cells of a row that decide what it is. More would only slow down wide tables."""

_COMMENT = re.compile(r"\s*([#%]|[!@](?![\d.,])|//|```)")
_MISTAKEN_DIGITS = re.compile(r"[Oo]|\d[Ool]")
_NUMBER_LIKE = re.compile(r"[\d.,+-]")


class CellKind(Enum):
    MISSING = "missing"
    VALUE = "a number or a time"
    TEXT = "text"


def kind_of(cell: str) -> CellKind:
    """What a cell is to the layout of a table, where a censored value stands as a gap does."""
    text = cell.strip()
    if text.lower() in MISSING or is_censored(text):
        return CellKind.MISSING
    valued = is_numeral(text) or is_time(text) or text == UNCALCULATED
    return CellKind.VALUE if valued else CellKind.TEXT


def positions(cells: list[str], kind: CellKind) -> list[int]:
    """The positions, among a row's first cells, of those of one kind."""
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


def is_value(text: str) -> bool:
    """Whether a cell is a number, with or without a unit, or a time."""
    return kind_of(text) is CellKind.VALUE or is_quantity(text)
