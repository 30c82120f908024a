"""The outcome of reading one column."""

from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True)
class Reading:
    values: NDArray[Any]
    notes: tuple[str, ...] = ()
    """Interpretations that the user should hear of, as clauses about the column."""
    decimal: str | None = None
    """The decimal mark that the column itself proves."""

    def noting(self, note: str) -> "Reading":
        return replace(self, notes=(*self.notes, note))
