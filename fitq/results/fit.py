"""The result of one fit."""

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fitq.arguments import is_table
from fitq.plotting.shapes import Showing
from fitq.reports import sheets
from fitq.reports.solved import UNNAMED, SolvedFit
from fitq.results.base import Result, frame_of
from fitq.results.members import Steps
from fitq.results.storing import Absent
from fitq.solver.arrays import Floats
from fitq.solver.errors import InputError
from fitq.solver.fitted import FittedModel
from fitq.solver.inference.advice import FitWarning
from fitq.solver.plan import FitPlan
from fitq.solver.request import Request

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FitResult(Result):
    """Estimates, their uncertainty and the verdict, with the fitted curve to put to use.

    A figure that is undefined is `None`, or NaN in an array.
    """

    kind = "fit"

    def __init__(
        self,
        request: Request,
        plan: Callable[[], FitPlan],
        result: Mapping[str, Any],
        history: Callable[[], Steps],
        member: tuple[str, int, str] | None = None,
    ) -> None:
        """`member` has the kind of job that this fit is part of, and its number and label."""
        super().__init__(request)
        origin = UNNAMED if member is None else UNNAMED.of_member(member[2])
        self._member = member
        self._plan, self._result, self._history, self._origin = plan, result, history, origin
        self.verdict: str = result["verdict"]
        """good, doubtful or failed."""
        self.converged: bool = result["converged"]
        self.iterations: int = result["iterations"]
        self.statistics: dict[str, Any] = result["statistics"]
        self.rss = _number(self.statistics["rss"])
        parameters, derived = result["parameters"], result["derived"]
        self.values = {name: _number(each["value"]) for name, each in parameters.items()}
        self.stderr: dict[str, Any] = {name: each["stderr"] for name, each in parameters.items()}
        self.derived = {name: _number(each["value"]) for name, each in derived.items()}
        self.derived_stderr: dict[str, Any] = {n: each["stderr"] for n, each in derived.items()}
        self.intervals: dict[str, Any] = {
            n: e["interval"] for n, e in (parameters | derived).items()
        }
        self.alternatives: list[dict[str, Any]] = result.get("alternatives", [])
        self.lack_of_fit: dict[str, Any] | None = result.get("lack_of_fit")
        self.warnings = [
            FitWarning(w["code"], w["message"], tuple(w["parameters"]), tuple(w.get("rows", ())))
            for w in result["warnings"]
        ]

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.values.items())
        return f"<FitResult {self.verdict}: {values}, rss={self.rss:.6g}>"

    @cached_property
    def _solved(self) -> SolvedFit:
        return SolvedFit(self._plan(), self._result, self._origin)

    @property
    def _model(self) -> FittedModel:
        call = self._solved.design.binding.call
        if call is not None and isinstance(call.function.call, Absent):
            raise call.function.call.error(call.function.name)
        return self._solved.fitted

    @property
    def _is_batch(self) -> bool:
        return self._member is not None and self._member[0] == "batch"

    def _contents(self) -> dict[str, Any]:
        return {"result": self._result, "history": self.history, "member": self._member}

    def to_dict(self) -> dict[str, Any]:
        """Give the result as the API gives it."""
        return copy.deepcopy(dict(self._result))

    @cached_property
    def history(self) -> list[dict[str, Any]]:
        """Every trial step, with the start first."""
        return list(self._history())

    @property
    def evaluation(self) -> str:
        """How the model was run: as a `formula`, or a function that was `traced` or `called`."""
        text = self._result["model"]["expression"]
        return next((way for way in ("traced", "called") if f"), {way} " in text), "formula")

    @property
    def covariance(self) -> Floats:
        """The covariance of the free parameters, in the order of `values`."""
        return np.array(self._result["covariance"]["matrix"], dtype=float)

    def jacobian(self) -> Floats:
        """Compute the weighted derivatives by the free parameters, with a row for each value."""
        plan = self._solved.plan
        x = np.array([[self.values[name] for name in self._model.names]])
        with np.errstate(all="ignore"):
            return np.asarray(plan.problem.objective.plain.dense(x, plan.problem.curves)[0, :-1].T)

    @cached_property
    def fitted(self) -> Any:
        """The model's value in each row of the data, and NaN in rows that were not fitted.

        Several responses give a dictionary of such arrays, and replicates a value for each point.
        """
        return self._by_row(self._model.points().fitted)

    @cached_property
    def residuals(self) -> Any:
        """Observed minus fitted, laid out as `fitted` is."""
        return self._by_row(self._model.points().residual)

    def _by_row(self, values: Floats) -> Any:
        model, points = self._model, self._model.points()
        if not model.variables:
            return values
        size = self._request.data[model.variables[0]].shape[-1]
        size = len(self._request.data[model.variables[0]]) if size == 1 else size
        parts = {}
        for number, name in enumerate(model.responses or [""]):
            own = slice(None) if points.response is None else points.response == number
            rows, parts[name] = points.rows[own], values[own]
            if (np.diff(rows) > 0).all() and not (model.roles.group and not model.groups):
                parts[name] = np.full(size, np.nan)
                parts[name][rows] = values[own]
        first, *others = parts.values()
        return (
            first + 1j * others[0]
            if model.is_complex and len(others) == 1
            else parts
            if others
            else first
        )

    def predict(self, x: Any, *, group: Any = None, response: str | None = None) -> Any:
        """Give the curve at new values of x, or at a table of several variables."""
        model, places = self._model, self._places(x, group)
        if not model.responses:
            raise InputError("model", "A residuals model has no response to predict.")
        found: Any = model.evaluate(places, response=response)
        if model.is_complex and response is None:
            found = found + 1j * model.evaluate(places, response=model.responses[1])
        shaped = len(model.variables) == 1 and not is_table(x)
        return found.reshape(np.shape(x))[()] if shaped else found

    def bands(self, x: Any, *, group: Any = None, response: str | None = None) -> dict[str, Any]:
        """Give `y`, and the `lower` and `upper` ends of its `confidence` and `prediction` bands."""
        return self._model.predict(self._places(x, group), response)

    def invert(self, y: Any, *, group: Any = None, response: str | None = None) -> dict[str, Any]:
        """Read the curve backwards: give each response's `x`, `lower`, `upper` and `notes`."""
        return self._model.invert(np.ravel(y), group, response)

    def components(self, *, group: Any = None, response: str | None = None) -> dict[str, Any]:
        """Give `x`, and as `components` each term or state with its `expression` and its `y`."""
        return self._model.components(group, response)

    def _places(self, x: Any, group: Any) -> dict[str, Any]:
        model = self._model
        if is_table(x):
            # A table of new places is often the data again, with columns that are not needed.
            roles = (
                *model.roles.sigma,
                *model.roles.weight,
                *model.roles.trials,
                *model.roles.group,
            )
            wanted = {*model.variables, *roles}
            places = {n: x[n] for n in x if n in wanted or n not in self._request.data}
        elif len(model.variables) == 1:
            places = {model.variables[0]: np.ravel(x)}
        elif np.ndim(x) == 2 and len(x) == len(model.variables):
            places = dict(zip(model.roles.x or model.variables, x, strict=True))
        else:
            raise InputError("x", f"Give a table with the columns {', '.join(model.variables)}.")
        if group is not None and places:
            size = len(next(iter(places.values())))
            places["group"] = np.ravel(group) if np.ndim(group) else [group] * size
        return places

    def residuals_frame(self) -> Any:
        """Give each point with its place, group, fitted value and residual, as a data frame."""
        return frame_of(sheets.residuals_sheet(self._model))

    def _draw(self, ax: "Axes", showing: Showing) -> None:
        from fitq.plotting.chart import chart_of
        from fitq.plotting.drawing import draw_chart

        draw_chart(chart_of(self._model, showing=showing), ax)


def _number(value: float | None) -> float:
    return math.nan if value is None else value
