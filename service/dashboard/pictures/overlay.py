"""The leading models of a comparison over their data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fitq.plotting.axes import Axis
from fitq.plotting.chart import Chart, Showing, View, charts_of
from fitq.reports.solved import SolvedComparison, SolvedFit

_MOST_MODELS = 6
_MOST_POINTS = 1000
_BARE = Showing(components=False, bands=False)


@dataclass(frozen=True)
class Contender:
    rank: int
    model: str
    chart: Chart


def overlaid(ranking: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    return [rank for rank in ranking if rank["error"] is None][:_MOST_MODELS]


def overlay_of(comparison: SolvedComparison) -> list[list[Contender]]:
    """The models that can share each pair of axes, best first. Each has its own variable."""
    sharing: dict[tuple[View, Axis, str | None], list[Contender]] = {}
    for place, rank in enumerate(overlaid(comparison.result["ranking"])):
        fit = comparison.member(rank["member"])
        for chart in (
            charts_of(fit.fitted, _MOST_POINTS, _BARE) if isinstance(fit, SolvedFit) else ()
        ):
            axes = (chart.view, chart.x, chart.response)
            sharing.setdefault(axes, []).append(Contender(place, rank["model"], chart))
    return list(sharing.values())
