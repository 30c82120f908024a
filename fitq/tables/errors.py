"""What the reader raises, and the phrases that its messages share."""

from collections.abc import Sequence
from dataclasses import dataclass

from fitq.solver.errors import InputError

_LONGEST_QUOTE = 40
_MOST_LINES = 5


class TableTooLarge(InputError):
    """The file is past a limit on size, as opposed to being badly formed."""


@dataclass(frozen=True)
class Flaw:
    """Why a column is not numbers or times. It matters only if a fit uses the column."""

    rows: tuple[int, ...]
    """The cells at fault, counted from 0."""
    complaint: str
    """A sentence about the first of them, to follow its line and column."""
    option: str | None = None
    """The reading option that settles it, if there is one."""
    throughout: bool = False
    """The whole column is like its first cell."""
    uncalculated: bool = False
    """The cells are a workbook's formulas that have no results."""


def too_many_values(max_values: int) -> TableTooLarge:
    return TableTooLarge(
        "file",
        f"The table has more than {max_values:,} cells, which is the limit. "
        "Leave out the columns that the fit does not use, or split the file.",
    )


def quoted(text: str) -> str:
    """A user's text, made short and printable enough to stand in a message."""
    shown = "".join(c if c.isprintable() else " " for c in text[:_LONGEST_QUOTE])
    return f"'{shown}…'" if len(text) > _LONGEST_QUOTE else f"'{shown}'"


def name_lines(lines: Sequence[int]) -> str:
    """'line 3', 'lines 3 to 9' or 'lines 3, 5, 8, 9, 12 and 40 more'."""
    if len(lines) == 1:
        return f"line {lines[0]}"
    if len(lines) > 2 and lines[-1] - lines[0] == len(lines) - 1:
        return f"lines {lines[0]} to {lines[-1]}"
    shown = [str(line) for line in lines[:_MOST_LINES]]
    last = f"{len(lines) - _MOST_LINES:,} more" if len(lines) > _MOST_LINES else shown.pop()
    return f"lines {', '.join(shown)} and {last}"
