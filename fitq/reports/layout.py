"""Lay out text in a terminal's columns."""

import shutil
import textwrap
from collections.abc import Sequence
from unicodedata import east_asian_width

GAP = "   "
_WIDEST = 100
_JOINERS = "\u200c\u200d"
"""Unseen, but part of the spelling of Persian words and of emoji."""


def terminal_width() -> int:
    return min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)


def printable(text: str) -> str:
    """A file's names and labels must not reach the terminal as commands."""
    return "".join(c if c.isprintable() or c in _JOINERS else " " for c in text)


def hanging(head: str, text: str) -> str:
    """Text wrapped to the terminal's width, its later lines indented past `head`."""
    return textwrap.fill(
        printable(text),
        max(terminal_width(), len(head) + 30),
        initial_indent=head,
        subsequent_indent=" " * len(head),
        break_long_words=False,
        break_on_hyphens=False,
    )


def aligned(cells: Sequence[str], widths: Sequence[int], sides: Sequence[str]) -> str:
    """One row. `sides` has a < or > for each column, the side on which it is flush."""
    gaps = (" " * (width - width_of(cell)) for cell, width in zip(cells, widths, strict=True))
    padded = (
        cell + gap if side == "<" else gap + cell
        for cell, gap, side in zip(cells, gaps, sides, strict=True)
    )
    return GAP.join(padded).rstrip()


def width_of(text: str) -> int:
    return sum(2 if east_asian_width(c) in "WF" else 1 for c in text)
