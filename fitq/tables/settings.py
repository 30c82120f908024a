"""An instrument's settings: tell them from names and data, and look them up."""

import re
from collections.abc import Iterable, Iterator

from fitq.tables.cells import JUDGED, CellKind, Row, filled, kind_of
from fitq.tables.quantities import UNIT

COMMENT_MARKS = "#%!@/ "

_NEVER_A_COLUMN = (
    r"title|operator|user|author|owner|origin|instrument|device|model|firmware|software|version"
    r"|file ?name|file|comments?|notes?|remarks?|description|(?:sample|test|method) ?name|method"
    r"|mode|source|data ?type|[xy]? ?units?"
)
_WITH_ANY_VALUE = re.compile(_NEVER_A_COLUMN, re.IGNORECASE)
_WITH_A_NUMBER = re.compile(
    rf"{_NEVER_A_COLUMN}|gain|offset|start|stop|end|step|range|slit|repeats|averages|scans|samples"
    r"|n? ?points|(?:first|last|min|max|delta)[ _]?[xy]|x0|(?:number|no\.?) of .*|.*interval"
    r"|(?:start|end|dwell|integration|exposure) (?:time|date)|resolution|bandwidth|path ?length",
    re.IGNORECASE,
)
_BRACKETS = re.compile(r"\s?[(\[][^()\[\]]*[)\]]")
_ASSIGNMENT = re.compile(r"([^\W\d][^:=]{0,60})[:=]\s*(.*)", re.DOTALL)
_DIGITS = re.compile(r"[-+]?\d[\d.,:/-]*")
_LONGEST = 200


def is_setting(cells: list[str]) -> bool:
    """Whether a row shows by itself that it is a key and its value."""
    key, *values = filled(cells[:JUDGED]) or [""]
    if not values or not cells[0].strip():
        return False
    if key.endswith((":", "=")):
        return not values[0].endswith(key[-1])
    name = without_unit(key)
    if kind_of(values[0]) is not CellKind.VALUE:
        return len(values) == 1 and bool(_WITH_ANY_VALUE.fullmatch(name))
    with_unit = len(values) == 2 and UNIT.fullmatch(values[1]) and kind_of(key) is CellKind.TEXT
    return bool(with_unit or _WITH_A_NUMBER.fullmatch(name))


def is_assignment(cells: list[str]) -> bool:
    """Whether a row or a comment is like 'Region: Alpha' or 'T = 300'."""
    return bool(_ASSIGNMENT.fullmatch(text_of(cells)))


def text_of(cells: list[str]) -> str:
    """A row as one short line, without a comment mark."""
    return " ".join(" ".join(cells[:JUDGED])[:_LONGEST].split()).lstrip(COMMENT_MARKS)


def key_of(cells: list[str]) -> str:
    """What a heading shares with the same heading over another block: its key or first word."""
    text = text_of(cells)
    assignment = _ASSIGNMENT.fullmatch(text)
    return _DIGITS.sub("0", assignment[1].strip() if assignment else text.partition(" ")[0])


def without_unit(name: str) -> str:
    return _BRACKETS.sub("", name[:_LONGEST]).strip()


def settings_in(rows: Iterable[Row]) -> Iterator[tuple[str, list[str]]]:
    """Each key with its values, whether they share a cell or follow it."""
    for _, cells in rows:
        texts = [text[:_LONGEST].lstrip(COMMENT_MARKS) for text in filled(cells[:JUDGED])]
        key, *values = [text for text in texts if text] or [""]
        if values and (key.endswith((":", "=")) or not _ASSIGNMENT.fullmatch(key)):
            yield key.rstrip(":= "), [value for value in values if value not in ":="]
        for match in filter(None, map(_ASSIGNMENT.fullmatch, [key, *values])):
            if match[2]:
                yield match[1].strip(), [match[2]]
        if values and (whole := _ASSIGNMENT.fullmatch(text_of(cells))) and "=" not in whole[2]:
            # The delimiter has split a line such as '# Column 1: energy (eV)'.
            yield whole[1].strip(), [whole[2]]
