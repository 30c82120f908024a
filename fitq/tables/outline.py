"""The tables of a file in brief, so that one can be chosen."""

from collections.abc import Sequence
from dataclasses import dataclass

from fitq.tables.errors import quoted
from solver.errors import InputError

_MOST_TABLES_LISTED = 12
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
        title = f"{quoted(self.title)}, " if self.title else ""
        rows = f"{self.rows:,} row{'' if self.rows == 1 else 's'}"
        return f"{title}lines {self.first_line} to {self.last_line}, {rows} of {listed}"


class ChooseTable(InputError):
    """The option table is needed, or names no table. `tables` are those to choose from."""

    def __init__(self, complaint: str, tables: Sequence[Outline]) -> None:
        listed = [f"{table.number}: {table.describe()}." for table in tables[:_MOST_TABLES_LISTED]]
        if len(tables) > len(listed):
            listed.append(f"There are {len(tables) - len(listed):,} more.")
        super().__init__("file.table", " Table ".join([complaint, *listed]))
        self.tables = tuple(tables)
