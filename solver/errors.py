"""The ways in which a fit ends without a result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

MOST_ROWS = 1000
"""The most rows that an error or a result lists."""


@dataclass(frozen=True)
class Choice:
    """One reading of an ambiguous request, and how to ask for it."""

    label: str
    request: Mapping[str, Any]
    """The fields that choose it, as a JSON merge patch of the request."""


class InputError(ValueError):
    """A request that cannot be fitted as it stands.

    `field` is the dotted path of the part at fault. `column` and `rows` (from 0) are set when the
    fault is in cells of the data, so that a caller who read them from a file can name its lines.
    `choices` are the readings of a request that has several. `others` are further faults.
    """

    def __init__(
        self,
        field: str,
        message: str,
        *,
        column: str | None = None,
        rows: Iterable[int] = (),
        choices: Iterable[Choice] = (),
    ) -> None:
        super().__init__(field, message)
        self.field = field
        self.message = message
        self.column = column
        self.rows = tuple(int(row) for row in islice(rows, MOST_ROWS))
        self.choices = tuple(choices)
        self.others: tuple[InputError, ...] = ()

    @staticmethod
    def of_all(faults: Sequence["InputError"]) -> "InputError":
        """Give the first fault, with the rest as its `others`."""
        first = faults[0]
        first.others += tuple(each for fault in faults[1:] for each in (fault, *fault.others))
        return first

    def __str__(self) -> str:
        return f"{self.field}: {self.message}"


class OverLimit(InputError):
    """A request that is larger than a limit allows."""


class Cancelled(Exception):
    """The monitor asked for the work to stop."""
