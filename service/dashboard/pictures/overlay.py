"""The leading models of a comparison on one chart."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fitq.plotting.chart import Chart, chart_of
from solver.fitted import FittedModel

_MOST_MODELS = 6
_MOST_POINTS = 1000


@dataclass(frozen=True)
class Contender:
    member: int
    model: str
    chart: Chart


def overlaid(ranking: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return [rank for rank in ranking if rank["error"] is None][:_MOST_MODELS]


def overlay_of(
    ranking: Sequence[Mapping[str, Any]], fitted: Callable[[int], FittedModel]
) -> list[Contender]:
    """Best first. A model of other variables than the best one's cannot share its axes."""
    found = [
        Contender(rank["member"], rank["model"], chart_of(fitted(rank["member"]), _MOST_POINTS))
        for rank in overlaid(ranking)
    ]
    return [each for each in found if each.chart.view is found[0].chart.view]
