"""The tables of a file in brief, so that one can be chosen."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from fitq.solver.errors import InputError
from fitq.tables.errors import quoted
from fitq.tables.names import tidy_name

COLUMNS_SHOWN = 12
ROWS_SHOWN = 3

_LONGEST_CELL = 40
_MOST_TABLES_LISTED = 12
_MOST_OTHERS_LISTED = 2
_MOST_NAMES_LISTED = 5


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
        names = [quoted(name) for name in self.columns[:_MOST_NAMES_LISTED]]
        if self.width > len(names):
            names.append(f"{self.width - len(names):,} more")
        listed = f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
        lines = f"lines {self.first_line} to {self.last_line}"
        lines = f"line {self.last_line}" if self.first_line == self.last_line else lines
        title = f"{quoted(self.title)}, " if self.title else ""
        rows = f"{self.rows:,} row{'' if self.rows == 1 else 's'}"
        return f"{title}{lines}, {rows} of {listed}"


class ChooseTable(InputError):
    """The option table is needed, or names no table. `tables` are those to choose from."""

    def __init__(self, complaint: str, tables: Sequence[Outline]) -> None:
        super().__init__("file.table", f"{complaint} {_listed(tables, _MOST_TABLES_LISTED)}")
        self._complaint, self.tables = complaint, tuple(tables)

    def __reduce__(self) -> tuple[type["ChooseTable"], tuple[str, tuple[Outline, ...]]]:
        """An exception is copied to another process by the arguments that make it."""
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
    if others := [table for table in tables if table is not chosen]:
        yield (
            f"Read table {chosen.number} of {len(tables):,}; the option table chooses another. "
            + _listed(others, _MOST_OTHERS_LISTED)
        )


def first_rows(columns: Iterable[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
    cells = ([tidy_name(cell[:_LONGEST_CELL]) for cell in column] for column in columns)
    return tuple(zip(*cells, strict=True))


def _listed(tables: Sequence[Outline], most: int) -> str:
    listed = [f"Table {table.number}: {table.describe()}." for table in tables[:most]]
    more = [f"{len(tables) - most:,} more are not listed."] if len(tables) > most else []
    return " ".join(listed + more)
