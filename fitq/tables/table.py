"""A table that has been read, how it was read, and the choice among a file's tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fitq.solver.arrays import Array
from fitq.solver.errors import InputError
from fitq.solver.naming import listed, quoted
from fitq.tables.errors import choices_of, name_lines
from fitq.tables.values import Flaw
from fitq.tables.values.cells import resembles_number
from fitq.tables.values.marks import is_censored

_MOST_TABLES_LISTED = 12
_MOST_OTHERS_LISTED = 2
_MOST_NAMES_LISTED = 5

_NEAR_THE_TOP = 3
_REPEATED_HEADER = (
    "the header is repeated. Delete that line to fit all rows together, or end the table above "
    "it with the option last_line."
)
_RUNS_ACROSS = (
    "The table seems to have a row for each variable. If so, set the option transpose; if not, "
    "name its columns in a first line."
)


@dataclass(frozen=True)
class Outline:
    """One table of a file."""

    number: int
    """The value of the option table that chooses it."""
    title: str | None
    first_line: int
    last_line: int
    rows: int
    width: int
    columns: tuple[str, ...]
    """The names of its first columns."""
    first_rows: tuple[tuple[str, ...], ...]
    """The first cells of those columns, as they are written."""

    def describe(self) -> str:
        """One line for people, such as "lines 5 to 14, 8 rows of 't' and 'v'"."""
        names = listed([quoted(name) for name in self.columns[:_MOST_NAMES_LISTED]], self.width)
        lines = f"lines {self.first_line} to {self.last_line}"
        lines = f"line {self.last_line}" if self.first_line == self.last_line else lines
        title = f"{quoted(self.title)}, " if self.title else ""
        rows = f"{self.rows:,} row{'' if self.rows == 1 else 's'}"
        return f"{title}{lines}, {rows} of {names}"


class ChooseTable(InputError):
    """The option table is needed, or names no table. `tables` are those to choose from."""

    def __init__(self, complaint: str, tables: Sequence[Outline]) -> None:
        super().__init__(
            "file.table",
            f"{complaint} {_listed(tables, _MOST_TABLES_LISTED)}",
            choices=choices_of(
                "table", {t.number: t.describe() for t in tables[:_MOST_TABLES_LISTED]}
            ),
        )
        self._complaint, self.tables = complaint, tuple(tables)

    def __reduce__(self) -> tuple[type["ChooseTable"], tuple[str, tuple[Outline, ...]]]:
        """Give the arguments by which the error is copied to another process."""
        return ChooseTable, (self._complaint, self.tables)


def choose_table(tables: Sequence[Outline], likely: Sequence[int], number: int | None) -> Outline:
    """The table with this number, or else the only one whose position is among the `likely`."""
    if number is None and len(likely) > 1:
        complaint = f"The file has {len(tables):,} tables. Choose one with the option table."
        raise ChooseTable(complaint, tables)
    if number is not None and number > len(tables):
        raise ChooseTable(f"The file has no table {number}.", tables)
    return tables[likely[0] if number is None else number - 1]


def notes_on_others(tables: Sequence[Outline], chosen: Outline) -> Iterator[str]:
    """A sentence that lists the tables which were not read, if there are any."""
    if others := [table for table in tables if table is not chosen]:
        yield (
            f"Read table {chosen.number} of {len(tables):,}; the option table chooses another. "
            + _listed(others, _MOST_OTHERS_LISTED)
        )


def _listed(tables: Sequence[Outline], most: int) -> str:
    shown = [f"Table {table.number}: {table.describe()}." for table in tables[:most]]
    more = [f"{len(tables) - most:,} more are not listed."] if len(tables) > most else []
    return " ".join(shown + more)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How a file was read. The fields above `rows` hold values of the options of their names."""

    encoding: str | None
    delimiter: str | None = None
    decimal: str = "point"
    sheet: str | None = None
    """Set for a workbook, which has no encoding and no delimiter."""
    header_line: int = 0
    table: int
    last_line: int
    transpose: bool = False
    rows: int
    notes: tuple[str, ...]
    """Sentences on whatever was skipped or interpreted."""
    tables: tuple[Outline, ...]
    """All the tables that were found, with the one that was read."""
    sheets: tuple[str, ...] = ()
    """All the sheets of a workbook."""

    def describe(self) -> str:
        """One line for people, such as '12 rows, comma-separated, names on line 1'."""
        parts = [f"{self.rows:,} row{'' if self.rows == 1 else 's'}"]
        if len(self.tables) > 1:
            parts.append(f"table {self.table} of {len(self.tables):,}")
        if not (self.delimiter or self.sheet):
            return ", ".join([*parts, "JCAMP-DX" if self.encoding else "NumPy arrays"])
        parts.append(f"{self.delimiter}-separated" if self.delimiter else f"sheet '{self.sheet}'")
        if self.decimal == "comma":
            parts.append("decimal comma")
        if self.encoding not in (None, "utf-8"):
            parts.append(str(self.encoding))
        header = f"names on line {self.header_line}" if self.header_line else "no header"
        return ", ".join([*parts, "running across" if self.transpose else header])


@dataclass(frozen=True, eq=False, repr=False)
class Table(Mapping[str, Array]):
    """A mapping of names to columns, which can be given to a fit as its data."""

    columns: dict[str, Array]
    """A request's data: float64, datetime64[us], timedelta64[us], or objects (str or None)."""
    layout: Layout
    lines: NDArray[np.int64]
    """The line of the file on which each row stands. Arrays have none."""
    flaws: Mapping[str, Flaw]
    """For each column of text, why it is not numbers."""
    offsets: Mapping[str, int]
    """Where a row takes several lines, how far below its first line each column stands."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on whatever was skipped or interpreted."""
        return self.layout.notes

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def __repr__(self) -> str:
        return f"<Table: {self.layout.tables[self.layout.table - 1].describe()}>"

    def explain(self, error: InputError) -> InputError:
        """The solver's refusal of a column or of rows, in terms of the file."""
        explained = self._explained(error)
        explained.others = tuple(map(self._explained, error.others))
        return explained

    def _explained(self, error: InputError) -> InputError:
        if error.field.startswith(("columns", "data")) and self._runs_across():
            return InputError("file.transpose", _RUNS_ACROSS)
        if error.column is not None and error.column in self.flaws:
            return self.refusal(error.column)
        rows = [row for row in error.rows if row < len(self.lines)]
        if not rows:
            return error
        return InputError(
            error.field,
            f"{error.message} In the file, see {name_lines(self._lines_of(error.column, rows))}.",
            column=error.column,
            rows=error.rows,
            choices=error.choices,
        )

    def _lines_of(self, column: str | None, rows: Sequence[int]) -> list[int]:
        lines = self.lines[list(rows)] + self.offsets.get(column or "", 0)
        return list(dict.fromkeys(lines.tolist()))

    def _runs_across(self) -> bool:
        """Whether each variable has a row, headed by its name, instead of a column."""
        few = self.layout.rows < len(self.columns) - 1 and not self.layout.header_line
        return few and not self.layout.transpose and list(self.flaws) == list(self.columns)[:1]

    def refusal(self, column: str) -> InputError:
        """Why a column of text cannot be used as numbers."""
        flaw = self.flaws[column]
        first, *others = self._lines_of(column, flaw.rows)
        repeated = self.columns[column][flaw.rows[0]] == column
        complaint = _REPEATED_HEADER if repeated else flaw.complaint
        message = f"On line {first}, in column {quoted(column)}, {complaint}"
        if others:
            message += f" See also {name_lines(others)}."
        if self._may_be_heading(column):
            last = [first, *others][-1]
            message += (
                f" If the data start below line {last}, set the option header_line to {last}."
            )
        field = f"file.{flaw.option}" if flaw.option else "file"
        choices = choices_of(flaw.option or "", flaw.readings)
        return InputError(field, message, column=column, rows=flaw.rows, choices=choices)

    def _may_be_heading(self, column: str) -> bool:
        """Whether a column's only fault is a word in its first rows."""
        flaw = self.flaws[column]
        plain = not (flaw.option or flaw.throughout or flaw.uncalculated or self.offsets)
        cell = self.columns[column][flaw.rows[0]] or ""
        word = not (resembles_number(cell) or cell[:1].isdigit() or is_censored(cell))
        return plain and word and flaw.rows[-1] < _NEAR_THE_TOP
