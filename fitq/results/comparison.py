"""The result of a comparison."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from fitq.plotting.shapes import Showing
from fitq.reports.solved import SolvedComparison
from fitq.results.base import Result
from fitq.results.fit import FitResult
from fitq.results.members import Members
from fitq.solver.comparison import ComparisonPlan
from fitq.solver.request import Request

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Result):
    kind = "comparison"

    def __init__(
        self,
        request: Request,
        plan: Callable[[], ComparisonPlan],
        result: Mapping[str, Any],
        members: Members,
    ) -> None:
        super().__init__(request)
        self._plan, self._result, self._members = plan, result, members
        self.ranking: list[dict[str, Any]] = result["ranking"]
        """The best first. `member` is a model's place among those given, and in `members`."""
        self.tests: list[dict[str, Any]] = result.get("tests", [])
        """The test of each nested pair."""

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.ranking)} models: {self.ranking[0]['model']} is first>"

    @cached_property
    def _solved(self) -> SolvedComparison:
        return SolvedComparison(self._plan(), self._result, self._members.result)

    def _contents(self) -> dict[str, Any]:
        members = list(map(self._members.result, range(len(self.ranking))))
        return {"result": self._result, "members": members}

    def to_dict(self) -> dict[str, Any]:
        """Give the result as the API gives it."""
        return copy.deepcopy(dict(self._result))

    def _member(self, index: int) -> FitResult | None:
        if (result := self._members.result(index)) is None:
            return None
        member = self.kind, index, self._solved.rank(index)["model"]
        plan, history = partial(self._solved.plan.member, index), self._members.history
        return FitResult(self._request, plan, result, partial(history, index), member)

    @cached_property
    def members(self) -> list[FitResult | None]:
        """The fit of each model in the order given, or `None` where there is none."""
        return list(map(self._member, range(len(self.ranking))))

    @property
    def best(self) -> FitResult | None:
        return self._member(self.ranking[0]["member"])

    def _draw(self, ax: "Axes", showing: Showing) -> None:
        from fitq.plotting.drawing import draw_overlay
        from fitq.reports.pictures import overlay_of

        solved = self._evaluable
        assert isinstance(solved, SolvedComparison)
        if not (models := overlay_of(solved, showing)):
            raise ValueError("No model could be fitted, so there is nothing to draw.")
        draw_overlay(ax, models)
