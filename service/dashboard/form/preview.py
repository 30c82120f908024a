"""A table as it was read, for the user to check before running."""

from dataclasses import dataclass

import numpy as np

from service.results.times import as_text
from service.rounding import UNDEFINED, figure
from service.tables import Layout, Table
from solver.arrays import Array

_ROWS = 6
_COLUMNS = 40
_MOST_FLAWS = 3
_KINDS = {"f": "numbers", "M": "dates", "m": "durations", "O": "text"}


@dataclass(frozen=True)
class ColumnPreview:
    name: str
    kind: str
    cells: list[str]


@dataclass(frozen=True)
class Preview:
    layout: Layout
    columns: list[ColumnPreview]
    hidden_columns: int
    flaws: list[str]
    """What is wrong with columns that seem meant to be numbers."""


def preview_of(table: Table) -> Preview:
    shown = list(table.columns.items())[:_COLUMNS]
    # A column of labels is at fault from its first cell, and needs no remark.
    flawed = [name for name, flaw in table.flaws.items() if flaw.option or flaw.rows != (0,)]
    return Preview(
        layout=table.layout,
        columns=[
            ColumnPreview(name, _KINDS[column.dtype.kind], _cells(column[:_ROWS]))
            for name, column in shown
        ],
        hidden_columns=len(table.columns) - len(shown),
        flaws=[table.refusal(name).message for name in flawed[:_MOST_FLAWS]],
    )


def _cells(column: Array) -> list[str]:
    if column.dtype == np.float64:
        return [figure(value, 12) for value in column.tolist()]
    texts = [UNDEFINED if text is None else str(text) for text in as_text(column)]
    if column.dtype.kind == "M":
        return [text.replace("T", " ").removesuffix(" 00:00:00") for text in texts]
    return texts
