"""The outcome of reading one column."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True)
class Reading:
    values: NDArray[Any]
    note: str | None = None
    """An interpretation that the user should hear of, as a clause about the column."""
    decimal: str | None = None
    """The decimal mark that the column itself proves."""
