"""Measure text for a PDF, and set it in lines and columns. Lengths are in points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from fitq.plotting.palette import GREY
from fitq.reports.grids import Grid
from fitq.reports.text import printable

RULE = 2
"""The room for the rule under a table's header."""
_LEADING = 1.45
_COLUMN_GAP = 12
_WIDEST_CELL = 0.36
"""As a share of the page's width."""


@dataclass(frozen=True)
class Face:
    size: float = 8.5
    bold: bool = False
    colour: str = "black"

    @property
    def line(self) -> float:
        return _LEADING * self.size

    def width(self, text: str) -> float:
        return self.size * sum(_advance(character, self.bold) for character in text)


BODY = Face()
CELL = Face(8)
Line = Sequence[tuple[float, str, Face]]
"""Pieces of text, each with its distance from the left."""


@lru_cache(maxsize=64)
def font(size: float, bold: bool) -> FontProperties:
    return FontProperties(family="DejaVu Sans", weight="bold" if bold else "normal", size=size)


@lru_cache(maxsize=4096)
def _advance(character: str, bold: bool) -> float:
    """The width of a character at size 1. It is measured between bars, to count its bearings."""
    framed, bars = (
        text_to_path.get_text_width_height_descent(text, font(100, bold), ismath=False)[0]
        for text in (f"|{character}|", "||")
    )
    return float(framed - bars) / 100


@dataclass(frozen=True)
class Setting:
    """A table, or a part of a wide one. The first line is its header."""

    lines: list[Line]
    width: float

    @property
    def height(self) -> float:
        return RULE + CELL.line * len(self.lines)


def set_out(grid: Grid, room: float) -> Iterator[Setting]:
    """A grid that is too wide, and cannot be cut into parts, is set smaller."""
    faces = [replace(CELL, bold=True), *(replace(CELL, bold=not row[1:]) for row in grid.rows)]
    rows = [
        (face, [cut(cell, face, _WIDEST_CELL * room) for cell in row])
        for face, row in zip(faces, (grid.header, *grid.rows), strict=True)
    ]
    widths = [
        _COLUMN_GAP + max(face.width(cells[at]) for face, cells in rows if at < len(cells))
        for at in range(len(grid.header))
    ]
    parts = grid.parts(widths, room + _COLUMN_GAP)
    for part in parts:
        *lefts, right = accumulate((widths[at] for at in part), initial=0.0)
        scale = min(1, room / (right - _COLUMN_GAP))
        lines: list[Line] = []
        for face, cells in rows:
            scaled, line = replace(face, size=scale * face.size), []
            for left, at in zip(lefts, part[: len(cells)], strict=False):
                slack = widths[at] - _COLUMN_GAP - face.width(cells[at])
                line.append((scale * (left + slack * (grid.sides[at] == ">")), cells[at], scaled))
            lines.append(line)
        if grid.note and part is parts[-1]:
            lines.append([(0, grid.note, replace(CELL, colour=GREY))])
        yield Setting(lines, scale * (right - _COLUMN_GAP))


def _fitting(text: str, face: Face, room: float) -> int:
    """How many of the first characters fit."""
    for count, character in enumerate(text):
        room -= face.width(character)
        if room < 0:
            return max(count, 1)
    return len(text)


def cut(text: str, face: Face, room: float) -> str:
    count = _fitting(text, face, room)
    return printable(text if count == len(text) else text[: count - 1] + "…")


def wrapped(text: str, face: Face, room: float) -> Iterator[str]:
    while (count := _fitting(text, face, room)) < len(text):
        end = text.rfind(" ", 1, count + 1)
        count = end if end > 0 else count
        yield text[:count]
        text = text[count:].lstrip()
    yield text
