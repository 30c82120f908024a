"""The form's data: a file or pasted cells, or else those of an earlier job."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from fitq.service.dashboard.form.entries import Entries, Faults
from fitq.service.dashboard.form.options import reading_of
from fitq.service.dashboard.form.preview import Preview, preview_of, preview_of_stored
from fitq.service.schemas.refusal import Invalid
from fitq.service.settings import Settings
from fitq.service.submission import read_file
from fitq.solver.arrays import Array
from fitq.tables import ChooseTable, Outline, Table

_MOST_TABLES = 60


@dataclass(frozen=True)
class Source:
    data: Mapping[str, Array] = field(default_factory=dict)
    table: Table | None = None
    """What the data were read from, unless they are an earlier job's."""
    tables: tuple[Outline, ...] = ()
    """The file's tables, if there is a choice."""

    @classmethod
    def read(cls, content: bytes, entries: Entries, faults: Faults, settings: Settings) -> "Source":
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
