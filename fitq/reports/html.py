"""A report as a fragment of HTML, for a notebook. It leaves fonts and backgrounds to the page."""

from collections.abc import Iterator, Sequence
from html import escape

from fitq.plotting.palette import VERDICT_COLOURS
from fitq.reports.contents import Contents, contents_of
from fitq.reports.grids import Grid
from fitq.reports.solved import Solved

_SIDES = {"<": "left", ">": "right"}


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
    yield from map(_grid, contents.grids)
    for _, member in contents.members:
        yield f"<h4>{escape(member.title)}</h4>"
        yield from _parts(member)


def _grid(grid: Grid) -> str:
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
