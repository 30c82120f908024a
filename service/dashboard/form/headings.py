"""A table's columns by name. They travel in the form, so that choosing a model needs no upload."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import orjson

from fitq.service.dashboard.form.entries import Entries
from fitq.solver.arrays import Array, spread

_MOST_LISTED = 500
_CELLS_JUDGED = 200
_NUMERAL = re.compile(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Headings:
    names: tuple[str, ...] = ()
    texts: frozenset[str] = frozenset()
    """The columns of labels or remarks. One of numbers with a few bad cells is not among them."""

    @classmethod
    def of(cls, data: Mapping[str, Array]) -> "Headings":
        return cls(tuple(data), frozenset(name for name in data if _is_text(data[name])))

    @classmethod
    def carried(cls, entries: Entries) -> "Headings":
        try:
            names, texts = orjson.loads(entries.text("headings"))
            return cls(tuple(map(str, names)), frozenset(map(str, texts)))
        except (ValueError, TypeError):
            return cls()

    @cached_property
    def listed(self) -> set[str]:
        """Those to offer in a list. A wide batch can have far more, with x at one end."""
        return {*self.names[:_MOST_LISTED], *self.names[-_MOST_LISTED:]}

    @property
    def text(self) -> str:
        return orjson.dumps([self.names, sorted(self.texts)]).decode()

    def called(self, role: str) -> str | None:
        """The column that has a role's name, in any letter case."""
        return self._folded.get(role)

    @cached_property
    def _folded(self) -> dict[str, str]:
        return {name.strip().casefold(): name for name in self.names}


def _is_text(column: Array) -> bool:
    if column.dtype.kind != "O":
        return False
    cells = [cell for cell in column[spread(len(column), _CELLS_JUDGED)].tolist() if cell]
    return 2 * sum(bool(_NUMERAL.fullmatch(str(cell))) for cell in cells) <= len(cells)
