"""Where one curve of a batch, or one model of a comparison, stands among the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fitq.service.dashboard.curves import Selection, page_holding, selected


@dataclass(frozen=True)
class Place:
    label: str
    order: list[int]
    """The members to step through."""
    position: int
    """Counted from 1."""
    query: dict[str, Any] = field(default_factory=dict)
    """What keeps the filter and the order on a neighbour's page."""

    @property
    def count(self) -> int:
        return len(self.order)

    @property
    def previous(self) -> int | None:
        return self.order[self.position - 2] if self.position > 1 else None

    @property
    def following(self) -> int | None:
        return self.order[self.position] if self.position < self.count else None

    @property
    def back(self) -> dict[str, Any]:
        """The query of the job's page that lists this member."""
        return self.query and self.query | {"page": page_holding(self.position - 1)}


def place_in_batch(table: Mapping[str, Any], member: int, selection: Selection) -> Place:
    """Among the curves that the selection admits, or among all if it does not admit this one."""
    order = selected(table, selection).tolist()
    if member not in order:
        return place_in_batch(table, member, Selection(sort=selection.sort))
    label = f"Curve {table['labels'][member]}"
    return Place(label, order, order.index(member) + 1, selection.query)


def place_in_ranking(ranking: Sequence[Mapping[str, Any]], member: int) -> Place:
    """Among the models that have pages."""
    paged = [rank for rank in ranking if rank["rss"] is not None or rank["member"] == member]
    order = [rank["member"] for rank in paged]
    return Place(paged[order.index(member)]["model"], order, order.index(member) + 1)
