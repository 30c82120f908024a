"""Turn a table that has a row for each variable into one that has a column for each."""

import numpy as np

from fitq.tables.axes import LABELS, labels_before_axis, without_axis_words
from fitq.tables.cells import JUDGED, SEPARATOR, CellKind, filled, kind_of, positions
from fitq.tables.grid import Grid, TextColumn, check_width
from fitq.tables.quantities import is_quantity
from fitq.tables.sheet import ROWS_JUDGED


def transposed(rows: list[tuple[int, str]]) -> Grid:
    """The table of some rows, each a line number and its cells joined by SEPARATOR."""
    check_width(len(rows))
    (top, axis), *curves = rows
    rows = [(top, SEPARATOR.join(without_axis_words(axis.split(SEPARATOR)))), *curves]
    starts = [record.split(SEPARATOR, JUDGED)[:JUDGED] for _, record in rows]
    count = _count_labels(starts)
    names = _names([start[:count] for start in starts])
    # The corner of 'Well, 0, 30, 60' heads the labels below it, not the numbers beside it.
    if LABELS.fullmatch(names[0]) and labels_before_axis(starts[0]) and "x" not in names:
        names[0] = "x"
    texts = [
        "".join(record.split(SEPARATOR, count)[count:]).rstrip(f"{SEPARATOR} ")
        for _, record in rows
    ]
    length = max(text.count(SEPARATOR) for text in texts)
    columns = [
        TextColumn(name, text + SEPARATOR * (length - text.count(SEPARATOR)), line - top)
        for name, text, (line, _) in zip(names, texts, rows, strict=True)
    ]
    note = "The table runs across, so each of its lines was read as a column."
    return Grid(columns, np.full(length + 1, top), (note,))


def _count_labels(starts: list[list[str]]) -> int:
    """The number of cells in a row that are labels: up to the last word before any values."""
    firsts = (
        next((at for at, cell in enumerate(start) if _is_value(cell, at)), JUDGED)
        for start in starts
    )
    before = labels_before_axis(starts[0]) or min(firsts) % JUDGED
    words = (positions(start[:before], CellKind.TEXT) for start in starts[:ROWS_JUDGED])
    return max((at + 1 for each in words for at in each), default=0)


def _is_value(cell: str, at: int) -> bool:
    return kind_of(cell) is CellKind.VALUE or (at > 0 and is_quantity(cell.strip()))


def _names(labels: list[list[str]]) -> list[str]:
    """Each row's first label if that tells the rows apart, or else all of its labels."""
    axis, *others = map(filled, labels)
    firsts = ["".join(each[:1]) for each in others]
    names = firsts if len(set(firsts)) == len(firsts) else [" ".join(each) for each in others]
    return ["".join(axis[-1:]), *names]
