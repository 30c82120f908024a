"""Turn a table that has a row for each variable into one that has a column for each."""

import numpy as np

from fitq.tables.axes import AXIS, LABELS, labels_before_axis
from fitq.tables.cells import JUDGED, SEPARATOR, Kind, filled, kind_of
from fitq.tables.grid import Grid, TextColumn, check_width
from fitq.tables.quantities import is_quantity


def transposed(rows: list[tuple[int, str]]) -> Grid:
    """The table of some rows, each a line number and its cells joined by SEPARATOR."""
    check_width(len(rows))
    starts = [record.split(SEPARATOR, JUDGED)[:JUDGED] for _, record in rows]
    count = labels_before_axis(starts[0]) or _count_labels(starts)
    names = _names([start[:count] for start in starts])
    # The corner of 'Well, 0, 30, 60' heads the labels below it, not the numbers beside it.
    if count and not AXIS.fullmatch(names[0]) and LABELS.fullmatch(names[0]):
        names[0] = "x" if labels_before_axis(starts[0]) and "x" not in names else names[0]
    texts = [
        "".join(record.split(SEPARATOR, count)[count:]).rstrip(f"{SEPARATOR} ")
        for _, record in rows
    ]
    length = max(text.count(SEPARATOR) for text in texts)
    top = rows[0][0]
    columns = [
        TextColumn(name, text + SEPARATOR * (length - text.count(SEPARATOR)), line - top)
        for name, text, (line, _) in zip(names, texts, rows, strict=True)
    ]
    note = "The table runs across, so each of its lines was read as a column."
    return Grid(columns, np.full(length + 1, top), (note,))


def _count_labels(starts: list[list[str]]) -> int:
    """The number of cells that come before the first value of any row."""
    return (
        min(
            next((at for at, cell in enumerate(start) if _is_value(cell, at)), JUDGED)
            for start in starts
        )
        % JUDGED
    )


def _is_value(cell: str, at: int) -> bool:
    return kind_of(cell) is Kind.VALUE or (at > 0 and is_quantity(cell.strip()))


def _names(labels: list[list[str]]) -> list[str]:
    """Each row's first label if that tells the rows apart, or else all of its labels."""
    axis, *others = map(filled, labels)
    firsts = ["".join(each[:1]) for each in others]
    names = firsts if len(set(firsts)) == len(firsts) else [" ".join(each) for each in others]
    return ["".join(axis[-1:]), *names]
