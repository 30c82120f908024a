"""A report as text for a terminal: the verdict first, then what was fitted and found."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from fitq.reports.contents import Contents, contents_of
from fitq.reports.grids import Grid
from fitq.reports.layout import GAP, aligned, hanging, printable, terminal_width, width_of
from fitq.reports.solved import Solved

_LABEL_WIDTH = 9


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
        *(part for grid in contents.grids for part in _grid(grid, voice)),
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
