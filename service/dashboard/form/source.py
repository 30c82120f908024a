"""The form's data: a file, pasted cells or an earlier job's, with their headings and a preview."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import orjson

from fitq.reports.sentences import counted
from fitq.rounding import UNDEFINED, figure
from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.service.dashboard.form.labels import in_form_words
from fitq.service.dashboard.form.options import reading_of
from fitq.service.schemas.refusal import Invalid
from fitq.service.settings import Settings
from fitq.service.submission import read_file
from fitq.solver.arrays import Array, spread
from fitq.solver.censoring import has_censored
from fitq.tables import ChooseTable, Outline, Table
from fitq.times import as_text

_MOST_LISTED = 500
_CELLS_JUDGED = 200
_NUMERAL = re.compile(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?")

_ROWS = 6
_COLUMNS = 40
_MOST_FLAWS = 3
_KINDS = {"c": "complex numbers", "M": "dates", "m": "durations", "O": "text"}
_MOST_TABLES = 60


@dataclass(frozen=True)
class Headings:
    names: tuple[str, ...] = ()
    texts: frozenset[str] = frozenset()
    """The columns of labels or remarks. One of numbers with a few bad cells is not among them."""

    @classmethod
    def of(cls, data: Mapping[str, Array]) -> "Headings":
        return cls(tuple(data), frozenset(name for name in data if _is_text(data[name])))

    @classmethod
    def carried(cls, entries: Entries) -> "Headings":
        try:
            names, texts = orjson.loads(entries.text("headings"))
            return cls(tuple(map(str, names)), frozenset(map(str, texts)))
        except (ValueError, TypeError):
            return cls()

    @cached_property
    def listed(self) -> set[str]:
        """Those to offer in a list. A wide batch can have far more, with x at one end."""
        return {*self.names[:_MOST_LISTED], *self.names[-_MOST_LISTED:]}

    @property
    def text(self) -> str:
        return orjson.dumps([self.names, sorted(self.texts)]).decode()

    def called(self, role: str) -> str | None:
        """The column that has a role's name, in any letter case."""
        return self._folded.get(role)

    @cached_property
    def _folded(self) -> dict[str, str]:
        return {name.strip().casefold(): name for name in self.names}


def _is_text(column: Array) -> bool:
    if column.dtype.kind != "O" or has_censored(column):
        return False
    cells = [cell for cell in column[spread(len(column), _CELLS_JUDGED)].tolist() if cell]
    return 2 * sum(bool(_NUMERAL.fullmatch(str(cell))) for cell in cells) <= len(cells)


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
    """Show a table's first rows, and any text in the `numeric` columns that are to be fitted."""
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
        ColumnPreview(name, _kind(column), _cells(column.flat[:_ROWS]))
        for name, column in islice(data.items(), _COLUMNS)
    ]
    return shown, len(data) - len(shown)


def _kind(column: Array) -> str:
    if column.ndim > 1:
        return f"first of {counted(column[..., 0].size, 'curve')}"
    return "with limits" if has_censored(column) else _KINDS.get(column.dtype.kind, "numbers")


def _cells(column: Array) -> list[str]:
    if column.dtype == np.float64:
        return [figure(value, 12) for value in column.tolist()]
    texts = [UNDEFINED if text is None else str(text) for text in as_text(column)]
    if column.dtype.kind == "M":
        return [text.replace("T", " ").removesuffix(" 00:00:00") for text in texts]
    return texts


@dataclass(frozen=True)
class FormData:
    data: Mapping[str, Array] = field(default_factory=dict)
    table: Table | None = None
    """What the data were read from, unless they are an earlier job's."""
    tables: tuple[Outline, ...] = ()
    """The file's tables, if there is a choice."""

    @classmethod
    def read(
        cls, content: bytes, entries: Entries, faults: Faults, settings: Settings
    ) -> "FormData":
        group = entries.texts.get("columns.group") or None
        spec: dict[str, Any] = {"file": reading_of(entries, faults), "columns": {"group": group}}
        with faults.noting():
            try:
                table = read_file(content, spec, settings)
            except Invalid as refusal:
                if not isinstance(refusal.__cause__, ChooseTable):
                    raise
                is_stale = "table" in spec["file"]
                cause = (
                    "The file has no such table." if is_stale else "The file has several tables."
                )
                faults.note("file.table", f"{cause} Choose one.")
                return cls(tables=tuple(refusal.__cause__.tables[:_MOST_TABLES]))
            tables = tuple(table.layout.tables[:_MOST_TABLES])
            return cls(table.columns, table, tables if len(tables) > 1 else ())
        return cls()

    @property
    def size(self) -> int:
        return sum(column.nbytes for column in self.data.values())

    def preview(self, numeric: Collection[str]) -> Preview | None:
        if self.table is not None:
            return preview_of(self.table, numeric)
        return preview_of_stored(self.data) if self.data else None
