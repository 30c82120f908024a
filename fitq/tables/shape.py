"""What a row of data looks like in this file, learnt from its first lines."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from fitq.tables.cells import Kind, Row, is_comment, kind_of

_JUDGED = 32
"""The cells of a row that are looked at. More would only slow down wide tables."""
_SAMPLE_ROWS = 500
_SAMPLE_CELLS = 500_000
MOST_SAMPLED_LINES = 5000
"""Comments included, of which a simulation may write thousands."""


@dataclass(frozen=True)
class Shape:
    numeric: frozenset[int]
    """The positions that hold numbers or times."""
    width: int
    """The usual number of cells in a row."""
    span: int
    """The number of positions that hold anything."""

    def values(self, cells: list[str]) -> list[int]:
        """The numeric positions at which a row has a value."""
        return self._holding(cells, Kind.VALUE)

    def words(self, cells: list[str]) -> list[int]:
        """The numeric positions at which a row has text instead."""
        return self._holding(cells, Kind.TEXT)

    def _holding(self, cells: list[str], kind: Kind) -> list[int]:
        return [at for at in sorted(self.numeric) if at < len(cells) and kind_of(cells[at]) is kind]

    def is_data(self, cells: list[str]) -> bool:
        """Whether a row is data beyond doubt."""
        enough = len(self.values(cells)) >= min(2, len(self.numeric))
        return enough and not self.words(cells) and not self.is_comment(cells)

    def is_comment(self, cells: list[str]) -> bool:
        """A comment mark opens a comment, except in a label such as '#3'."""
        if not is_comment(cells):
            return False
        labelled = 0 not in self.numeric and len(cells) == self.width and cells[0][1:2] != " "
        return not (labelled and self.values(cells) and not self.words(cells))


def positions(cells: list[str], kind: Kind) -> list[int]:
    return [at for at, cell in enumerate(cells[:_JUDGED]) if kind_of(cell) is kind]


def take_sample(rows: Iterator[Row]) -> list[Row]:
    """Consume the first rows: enough to get past an instrument's preamble."""
    sample: list[Row] = []
    cells = comments = 0
    for row in islice(rows, MOST_SAMPLED_LINES):
        sample.append(row)
        cells += len(row[1])
        comments += is_comment(row[1])
        if len(sample) - comments >= _SAMPLE_ROWS or (cells >= _SAMPLE_CELLS and len(sample) >= 4):
            break
    return sample


def learn_shape(sample: list[Row]) -> Shape | None:
    """The shape of the rows that hold most of the numbers, or None if there are no numbers."""
    rows = [cells for _, cells in sample]
    return _dominant([cells for cells in rows if not is_comment(cells)]) or _dominant(rows)


def _dominant(rows: list[list[str]]) -> Shape | None:
    # Rows with text in the same places are of a kind. Those with one number count for little,
    # since they are mostly settings such as "Gain, 3".
    kinds: dict[tuple[int, ...], list[tuple[list[str], list[int]]]] = defaultdict(list)
    for cells in rows:
        if values := positions(cells, Kind.VALUE):
            kinds[tuple(positions(cells, Kind.TEXT))].append((cells, values))
    if not kinds:
        return None
    # Reversed, so that data wins a tie with the header above it.
    data = max(
        reversed(kinds.values()),
        key=lambda kind: sum(len(values) if len(values) > 1 else 0.01 for _, values in kind),
    )
    widths = Counter(len(cells) for cells, _ in data)
    return Shape(
        numeric=frozenset(at for _, values in data for at in values),
        width=max(widths, key=lambda width: (widths[width], width)),
        span=max(sum(1 for cell in cells if cell.strip()) for cells, _ in data),
    )
