"""The ways in which a fit ends without a result."""

from collections.abc import Iterable
from itertools import islice

MOST_ROWS = 1000
"""The most rows that an error or a result lists."""


class InputError(ValueError):
    """A request that cannot be fitted as it stands.

    `field` is the dotted path of the part at fault. `column` and `rows` (from 0) are set when the
    fault is in cells of the data, so that a caller who read them from a file can name its lines.
    """

    def __init__(
        self, field: str, message: str, *, column: str | None = None, rows: Iterable[int] = ()
    ) -> None:
        super().__init__(field, message)
        self.field = field
        self.message = message
        self.column = column
        self.rows = tuple(int(row) for row in islice(rows, MOST_ROWS))

    def __str__(self) -> str:
        return f"{self.field}: {self.message}"


class Cancelled(Exception):
    """The monitor asked for the work to stop."""
