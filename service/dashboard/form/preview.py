"""A table as it was read, for the user to check before running."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np

from fitq.rounding import UNDEFINED, figure
from fitq.service.dashboard.form.labels import in_form_words
from fitq.service.dashboard.wording import counted
from fitq.solver.arrays import Array
from fitq.tables import Table
from fitq.times import as_text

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
    summary: str
    notes: tuple[str, ...]
    columns: list[ColumnPreview]
    hidden_columns: int
    flaws: list[str]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip_longest(*(column.cells for column in self.columns), fillvalue=""))


def preview_of(table: Table, numeric: Collection[str]) -> Preview:
    """Text is a flaw only in one of the `numeric` columns, those that are to be fitted."""
    refusals = (table.refusal(name) for name in table.flaws if name in numeric)
    return Preview(
        f"Read as {table.layout.describe()}.",
        table.layout.notes,
        *_columns(table.columns),
        flaws=[in_form_words(each.message, each.field) for each in islice(refusals, _MOST_FLAWS)],
    )


def preview_of_stored(data: Mapping[str, Array]) -> Preview:
    rows = counted(max(column.shape[-1] for column in data.values()), "row")
    advice = "To use other data, choose a file or paste a table."
    return Preview(f"The earlier job's data, {rows}.", (advice,), *_columns(data), flaws=[])


def _columns(data: Mapping[str, Array]) -> tuple[list[ColumnPreview], int]:
    shown = [
        ColumnPreview(name, f"first of {counted(len(column), 'curve')}", _cells(column[0, :_ROWS]))
        if column.ndim > 1
        else ColumnPreview(name, _KINDS[column.dtype.kind], _cells(column[:_ROWS]))
        for name, column in islice(data.items(), _COLUMNS)
    ]
    return shown, len(data) - len(shown)


def _cells(column: Array) -> list[str]:
    if column.dtype == np.float64:
        return [figure(value, 12) for value in column.tolist()]
    texts = [UNDEFINED if text is None else str(text) for text in as_text(column)]
    if column.dtype.kind == "M":
        return [text.replace("T", " ").removesuffix(" 00:00:00") for text in texts]
    return texts
