"""From the text of cells to numbers, times and labels, and what comes of reading a column."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from fitq.solver.arrays import Array


@dataclass(frozen=True)
class Flaw:
    """Why a column is not numbers or times. It matters only if a fit uses the column."""

    rows: tuple[int, ...]
    """The cells at fault, counted from 0."""
    complaint: str
    """A sentence about the first of them, to follow its line and column."""
    option: str | None = None
    """The reading option that settles it, if there is one."""
    readings: Mapping[str, str] = field(default_factory=dict)
    """For each value of that option, what the first cell then means."""
    throughout: bool = False
    """The whole column is like its first cell."""
    uncalculated: bool = False
    """The cells are a workbook's formulas that have no results."""


@dataclass(frozen=True)
class Column:
    """The values that were read from one column of cells."""

    values: Array
    notes: tuple[str, ...] = ()
    """Interpretations that the user should hear of, as clauses about the column."""
    decimal: str | None = None
    """The decimal mark that the column itself proves."""
    flaw: Flaw | None = None
    """Why the values are text, unless the column is meant to be labels."""

    def noting(self, note: str) -> "Column":
        return replace(self, notes=(*self.notes, note))
