"""Choose among a file's tables, where all but one are plainly its summaries or side notes."""

import re
from collections import Counter
from collections.abc import Sequence

from fitq.tables.axes import is_well
from fitq.tables.cells import CellKind, kind_of
from fitq.tables.finding import Found
from fitq.tables.plates import is_plate
from fitq.tables.settings import key_of, text_of
from fitq.tables.units import is_units_row

_SUMMARY = re.compile(
    r"\W*(\w+ )?(results?|summary|statistics|stats|ergebnisse?|résultats?)\b", re.IGNORECASE
)
_LABELS_JUDGED = 20
_LONGEST_TITLE = 60


def likely_tables(tables: Sequence[Found]) -> list[int]:
    """The positions of the tables that the user could mean."""
    longest = max(tables, key=lambda table: len(table.grid.lines))
    likely: list[int] = []
    for at, table in enumerate(tables):
        others = [longest, *(tables[each] for each in likely[-1:])]
        if not any(other is not table and _serves(table, other) for other in others):
            likely.append(at)
    return likely or [tables.index(longest)]


def _serves(table: Found, main: Found) -> bool:
    """Whether a table only sums up or describes another."""
    names = main.names
    labels = [label for label in table.grid.columns[0].first(_LABELS_JUDGED) if label]
    labelled = len(set(labels)) == len(labels) and CellKind.VALUE not in map(kind_of, labels)
    labelled = labelled and bool(labels)
    if is_plate(table.grid):  # A plate's layout or results, beside its wells' curves.
        return not is_plate(main.grid) and sum(is_well(n) and len(n) > 1 for n in names) > 1
    if labelled and set(labels) <= set(names):  # A row of results for each curve.
        return True
    rows, most = len(table.grid.lines), len(main.grid.lines)
    below = table.block.start > main.block.start
    if below and any(_SUMMARY.match(text_of(cells)) for _, cells in table.heading[-3:]):
        return rows < most and (labelled or 4 * rows <= most)
    shapes = {(each.block.shape.numeric_bits, each.block.shape.width) for each in (table, main)}
    if len(shapes) == 1 or names == table.names:
        return False
    return 2 * rows <= most and (rows <= 2 or (below and labelled))


def titles_of(tables: Sequence[Found]) -> list[str | None]:
    """For each table, the line above it that best tells it from the others."""
    headings = [
        [
            (key_of(cells), text)
            for line, cells in table.heading
            if (text := text_of(cells))
            and line != table.block.header.line
            and not is_units_row(cells)
        ]
        for table in tables
    ]
    keys = Counter(key for heading in headings for key in {key for key, _ in heading})
    texts = Counter(text for heading in headings for _, text in set(heading))
    titles = []
    for heading in headings:
        own = [(key, text) for key, text in heading if texts[text] == 1]
        shared = [text for key, text in own if keys[key] > 1]
        bracketed = [text for _, text in own if text.startswith("[")]
        title = (bracketed[-1:] or shared[:1] or [text for _, text in own[-1:]] or [""])[0]
        titles.append(title[:_LONGEST_TITLE] if title and len(tables) > 1 else None)
    return titles
