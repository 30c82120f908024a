"""A table that has been read, and how."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitq.tables.errors import Flaw, name_lines, quoted
from fitq.tables.outline import Outline
from solver.errors import InputError

_NEAR_THE_TOP = 3
_REPEATED_HEADER = (
    "the header is repeated. Delete that line to fit all rows together, or give each table "
    "a file of its own."
)
_RUNS_ACROSS = (
    "The table seems to have a row for each variable. Transpose it, so that each has a column "
    "with its name at the top."
)


@dataclass(frozen=True)
class Layout:
    """How a file was read. The fields above `rows` hold values of the options of their names."""

    encoding: str | None
    delimiter: str | None
    decimal: str
    sheet: str | None
    """Set for a workbook, which has no encoding and no delimiter."""
    header_line: int
    table: int
    last_line: int
    transpose: bool
    rows: int
    notes: tuple[str, ...]
    """Sentences on whatever was skipped or interpreted."""
    tables: tuple[Outline, ...]
    """All the tables that were found, with the one that was read."""

    def describe(self) -> str:
        """One line for people, such as '12 rows, comma-separated, names on line 1'."""
        parts = [f"{self.rows:,} row{'' if self.rows == 1 else 's'}"]
        parts.append(f"{self.delimiter}-separated" if self.delimiter else f"sheet '{self.sheet}'")
        if self.decimal == "comma":
            parts.append("decimal comma")
        if self.encoding not in (None, "utf-8"):
            parts.append(str(self.encoding))
        parts.append(f"names on line {self.header_line}" if self.header_line else "no header")
        return ", ".join(parts)


@dataclass(frozen=True, eq=False, repr=False)
class Table(Mapping[str, NDArray[Any]]):
    """A mapping of names to columns, which can be given to a fit as its data."""

    columns: dict[str, NDArray[Any]]
    """A request's data: float64, datetime64[us], timedelta64[us], or objects (str or None)."""
    layout: Layout
    lines: NDArray[np.int64]
    """The line of the file on which each row stands."""
    flaws: Mapping[str, Flaw]
    """For each column of text, why it is not numbers."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on whatever was skipped or interpreted."""
        return self.layout.notes

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def __repr__(self) -> str:
        return f"<Table: {self.layout.tables[self.layout.table - 1].describe()}>"

    def explain(self, error: InputError) -> InputError:
        """The solver's refusal of a column or of rows, in terms of the file."""
        if error.field.startswith(("columns", "data")) and self._runs_across():
            return InputError("file", _RUNS_ACROSS)
        if error.column is not None and error.column in self.flaws:
            return self.refusal(error.column)
        rows = [row for row in error.rows if row < len(self.lines)]
        if not rows:
            return error
        return InputError(
            error.field,
            f"{error.message} In the file, see {name_lines(self.lines[rows].tolist())}.",
            column=error.column,
            rows=error.rows,
        )

    def _runs_across(self) -> bool:
        """Whether each variable has a row, headed by its name, instead of a column."""
        few = self.layout.rows < len(self.columns) - 1 and not self.layout.header_line
        return few and list(self.flaws) == list(self.columns)[:1]

    def refusal(self, column: str) -> InputError:
        """Why a column of text cannot be used as numbers."""
        flaw = self.flaws[column]
        first, *others = self.lines[list(flaw.rows)].tolist()
        repeated = self.columns[column][flaw.rows[0]] == column
        complaint = _REPEATED_HEADER if repeated else flaw.complaint
        message = f"On line {first}, in column {quoted(column)}, {complaint}"
        if others:
            message += f" See also {name_lines(others)}."
        if flaw.option is None and not flaw.throughout and flaw.rows[0] < _NEAR_THE_TOP:
            message += " If the table starts lower down, set the option header_line."
        field = f"file.{flaw.option}" if flaw.option else "file"
        return InputError(field, message, column=column, rows=flaw.rows)
