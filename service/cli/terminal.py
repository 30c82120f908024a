"""Lay out text for a terminal."""

import shutil
import sys
import textwrap
from collections.abc import Sequence
from unicodedata import east_asian_width

import click

_WIDEST = 100
_JOINERS = "\u200c\u200d"
"""Unseen, but part of the spelling of Persian words and of emoji."""


def show(text: str) -> None:
    """Print, even where the locale's encoding lacks some of the characters."""
    # click takes ASCII for a locale that was never set, and writes UTF-8.
    encoding = "utf-8" if sys.stdout.encoding == "ascii" else sys.stdout.encoding
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def printable(text: str) -> str:
    """A file's names and labels must not reach the terminal as commands."""
    return "".join(c if c.isprintable() or c in _JOINERS else " " for c in text)


def hanging(head: str, text: str) -> str:
    """Text wrapped to the terminal's width, its later lines indented past `head`."""
    width = max(min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST), len(head) + 30)
    return textwrap.fill(
        printable(text),
        width,
        initial_indent=head,
        subsequent_indent=" " * len(head),
        break_long_words=False,
        break_on_hyphens=False,
    )


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """Rows in columns; `sides` has a < or > for each, the side on which it is flush."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        gaps = (" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (
            cell + gap if side == "<" else gap + cell
            for cell, gap, side in zip(row, gaps, sides, strict=True)
        )
        lines.append("   ".join(padded).rstrip())
    return lines


def _width(text: str) -> int:
    return sum(2 if east_asian_width(c) in "WF" else 1 for c in text)
