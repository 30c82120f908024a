"""What the reader raises, and how its messages name lines."""

from collections.abc import Mapping, Sequence
from typing import Any

from fitq.solver.errors import Choice, InputError
from fitq.solver.naming import listed

_MOST_LINES = 5


class TableTooLarge(InputError):
    """The file is past a limit on size, as opposed to being badly formed."""


def too_many_values(max_values: int) -> TableTooLarge:
    return TableTooLarge(
        "file",
        f"The table has more than {max_values:,} cells, which is the limit. "
        "Leave out the columns that the fit does not use, or split the file.",
    )


def choices_of(option: str, labels: Mapping[Any, str]) -> tuple[Choice, ...]:
    """The readings of an ambiguous file, from what each value of an option would mean."""
    return tuple(Choice(label, {"file": {option: value}}) for value, label in labels.items())


def name_lines(lines: Sequence[int]) -> str:
    """'line 3', 'lines 3 to 9' or 'lines 3, 5, 8, 9, 12 and 40 more'."""
    if len(lines) == 1:
        return f"line {lines[0]}"
    if len(lines) > 2 and lines[-1] - lines[0] == len(lines) - 1:
        return f"lines {lines[0]} to {lines[-1]}"
    return f"lines {listed(lines[:_MOST_LINES], len(lines))}"
