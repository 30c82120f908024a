"""A report as text for a terminal, or as HTML for a notebook."""

import shutil
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from unicodedata import east_asian_width

from fitq.plotting.palette import VERDICT_COLOURS
from fitq.reports.contents import Contents, contents_of
from fitq.reports.grids import Grid
from fitq.solver.jobs import Solved

_LABEL_WIDTH = 9

_SIDES = {"<": "left", ">": "right"}
GAP = "   "
_WIDEST = 100
_JOINERS = "\u200c\u200d"
"""Unseen, but part of the spelling of Persian words and of emoji."""


@dataclass(frozen=True)
class Voice:
    """How a caller dresses the report. By default it is plain."""

    bold: Callable[[str, str | None], str] = lambda text, verdict: text
    """Is given a heading, and the verdict that it states, if any."""
    reword: Callable[[str], str] = str
    """Is given each warning, which names the fields of a request."""


_PLAIN = Voice()


def text_report(solved: Solved, voice: Voice = _PLAIN) -> str:
    return _joined(contents_of(solved), voice)


def _joined(contents: Contents, voice: Voice) -> str:
    sections = [
        "\n".join(_opening(contents, voice)),
        "\n".join(_facts(contents)),
        *(part for grid in contents.grids.values() for part in _grid(grid, voice)),
        *(
            f"{voice.bold(printable(member.title), None)}\n{_joined(member, voice)}"
            for _, member in contents.members
        ),
    ]
    return "\n\n".join(filter(None, sections))


def _opening(contents: Contents, voice: Voice) -> Iterator[str]:
    head = f"{contents.headline}: "
    line = hanging(head, contents.detail).removeprefix(contents.headline)
    yield voice.bold(contents.headline, contents.verdict) + line
    yield from (hanging("  ! ", voice.reword(warning)) for warning in contents.warnings)
    yield from (hanging("  ", finding) for finding in contents.findings)


def _facts(contents: Contents) -> Iterator[str]:
    width = max([_LABEL_WIDTH, *(len(label) + 2 for label in contents.facts)])
    for label, lines in contents.facts.items():
        for index, line in enumerate(lines):
            yield hanging(("" if index else label).ljust(width), line)


def _grid(grid: Grid, voice: Voice) -> Iterator[str]:
    header = list(map(printable, grid.header))
    rows = [[printable(f"  {row[0]}"), *map(printable, row[1:])] for row in grid.rows]
    whole = [header, *(row for row in rows if len(row) > 1)]
    widths = [max(map(width_of, column)) for column in zip(*whole, strict=True)]
    parts = grid.parts([width + len(GAP) for width in widths], terminal_width() + len(GAP))
    for part in parts:
        layout = [widths[at] for at in part], [grid.sides[at] for at in part]
        lines = [voice.bold(aligned([header[at] for at in part], *layout), None)]
        lines += [
            aligned([row[at] for at in part], *layout)
            if row[1:]
            else voice.bold(row[0].strip(), None)
            for row in rows
        ]
        yield "\n".join(lines + [hanging("  ", grid.note)] * bool(grid.note and part is parts[-1]))


def html_report(solved: Solved) -> str:
    # The classes keep a notebook from reading the dollar signs of a label as mathematics.
    body = "".join(_parts(contents_of(solved)))
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _parts(contents: Contents) -> Iterator[str]:
    tone = VERDICT_COLOURS[contents.verdict]
    headline = f'<b style="color: {tone}">{escape(contents.headline)}</b>'
    yield f"<p>{headline}: {escape(contents.detail)}</p>"
    if notes := contents.warnings + contents.findings:
        yield f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>"
    facts = (
        _row("td", ("" if index else label, line), "<<")
        for label, lines in contents.facts.items()
        for index, line in enumerate(lines)
    )
    yield f"<table>{''.join(facts)}</table>"
    yield from map(_html_table, contents.grids.values())
    for _, member in contents.members:
        yield f"<h4>{escape(member.title)}</h4>"
        yield from _parts(member)


def _html_table(grid: Grid) -> str:
    rows = "".join(_row("td" if row[1:] else "th", row, grid.sides) for row in grid.rows)
    note = f"<p>{escape(grid.note)}</p>" if grid.note else ""
    head = _row("th", grid.header, grid.sides)
    return f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>{note}"


def _row(tag: str, cells: Sequence[str], sides: str) -> str:
    written = (
        f'<{tag} style="text-align: {_SIDES[side]}">{escape(cell)}</{tag}>'
        for cell, side in zip(cells, sides, strict=False)
    )
    return f"<tr>{''.join(written)}</tr>"


def terminal_width() -> int:
    return min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)


def printable(text: str) -> str:
    """Blank the control characters, so that a file's labels cannot command the terminal."""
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
    """Write one row. `sides` has a < or > for each column, the side on which it is flush."""
    gaps = (" " * (width - width_of(cell)) for cell, width in zip(cells, widths, strict=True))
    padded = (
        cell + gap if side == "<" else gap + cell
        for cell, gap, side in zip(cells, gaps, sides, strict=True)
    )
    return GAP.join(padded).rstrip()


def width_of(text: str) -> int:
    return sum(2 if east_asian_width(c) in "WF" else 1 for c in text)
