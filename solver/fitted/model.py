"""A plan and its result together."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from solver.arrays import Array, Floats, Indices, spread
from solver.calibration import covariance_at
from solver.columns import read_columns
from solver.errors import InputError
from solver.fitted.curve import FittedCurve, evaluate_at
from solver.fitted.inversion import invert
from solver.fitted.places import Places, group_number, read_places
from solver.inference.covariance import Covariance
from solver.inference.intervals import quantile
from solver.plan import FitPlan
from solver.problem.binding import Kind
from solver.problem.problem import Problem


@dataclass(frozen=True)
class Points:
    """The rows that were fitted, in the order of the data, with `rows` counting from 0.

    `residual` is observed less fitted. A residuals model has 0 for observed, and a point for each
    equation at each row. `group` numbers the labels of a global fit.
    """

    rows: Indices
    variables: dict[str, Floats]
    observed: Floats
    fitted: Floats
    residual: Floats
    sigma: Floats | None
    group: Indices | None


class FittedModel:
    """`result` is what `FitResult.to_dict` gave. Figures come as arrays, with NaN if undefined."""

    def __init__(self, plan: FitPlan, result: Mapping[str, Any]) -> None:
        binding = plan.design.binding
        self._plan = plan
        self.result = result
        self.kind = binding.kind
        self.variables = binding.variables
        self.roles = binding.roles
        self.response_label = binding.response_label
        self.names = plan.design.layout.names
        self.groups = plan.labels
        self._x = np.array(
            [result["parameters"][name]["value"] for name in self.names], dtype=float
        )

    @cached_property
    def _uncertain(self) -> tuple[Problem, Covariance]:
        plain, options = self._plan.problem, self._plan.design.options
        scale = self.result["loss_scale"] or np.nan
        problem, covariance = covariance_at(plain, options, self._x, np.nan, scale)
        if self.result["converged"]:
            covariance.variance[:] = (
                options.absolute_sigma or problem.diagnose(self._x[None]).variance
            )
        return problem, covariance

    def _point(self, values: Mapping[str, float] | None) -> Floats:
        return self._x if values is None else np.array([values[n] for n in self.names], dtype=float)

    @np.errstate(all="ignore")
    def points(self, values: Mapping[str, float] | None = None) -> Points:
        """At the result, or at other `values` of the free parameters."""
        plan, blocks = self._plan, self._plan.problem.objective.blocks
        order = np.argsort(plan.rows, kind="stable")

        def joined(parts: list[Any]) -> Array:
            cells = [np.broadcast_to(p, (1, b.size))[0] for p, b in zip(parts, blocks, strict=True)]
            return np.concatenate(cells)[order]

        x = self._point(values)
        fitted = joined(
            [evaluate_at(b, x, {n: v[0] for n, v in b.variables.items()}) for b in blocks]
        )
        observed = joined([0.0 if block.response is None else block.response for block in blocks])
        weighted = blocks[0].root_weight is not None
        equations = len(plan.design.binding.responses)
        return Points(
            plan.rows[order],
            {name: joined([block.variables[name] for block in blocks]) for name in self.variables},
            observed,
            fitted,
            observed - fitted if self.kind is Kind.CURVE else fitted,
            1 / joined([block.root_weight for block in blocks]) if weighted else None,
            joined([index // equations for index in range(len(blocks))]) if self.groups else None,
        )

    def residuals(self) -> dict[str, Array]:
        """By column, with rows counted from 1."""
        points = self.points()
        weighted = points.residual if points.sigma is None else points.residual / points.sigma
        return {
            "row": points.rows + 1,
            "observed": points.observed,
            "fitted": points.fitted,
            "residual": points.residual,
            "weighted_residual": weighted,
        }

    @np.errstate(all="ignore")
    def evaluate(self, data: Any, values: Mapping[str, float] | None = None) -> Floats:
        """The curve at new places, or the first residual of an implicit fit, or all of a system."""
        if self.kind is Kind.SYSTEM:
            return self.points(values).fitted
        places, blocks = read_places(self._plan, data), self._plan.problem.objective.blocks
        found, each = np.empty(places.size), len(self._plan.design.binding.responses)
        for group, rows, variables in places.by_group():
            found[rows] = evaluate_at(blocks[group * each], self._point(values), variables)
        return found

    @np.errstate(all="ignore")
    def cost(self, points: Floats, most_rows: int | None = None) -> Floats:
        """What the fit minimised, at each row of `points`; estimated from `most_rows` if given."""
        whole = objective = self._uncertain[0].objective
        if most_rows is not None and whole.rows > most_rows:
            objective = whole.on_rows(spread(whole.rows, most_rows))
        costs = objective.cost(
            np.asarray(points, dtype=float), np.zeros(len(points), dtype=np.intp)
        )
        return costs * (whole.rows / objective.rows)

    @np.errstate(all="ignore")
    def predict(self, data: Any) -> dict[str, Any]:
        """The curve at new places, with the bands of the curve and of a new measurement."""
        self._require_curve("predict")
        places: Places = read_places(self._plan, data)
        y, confidence, prediction = np.empty((3, places.size))
        for group, rows, variables in places.by_group():
            curve = self._curve(group)
            weight = None if places.root_weight is None else places.root_weight[rows]
            y[rows], error = curve.value(variables), curve.error(variables)
            confidence[rows] = curve.reach * error
            prediction[rows] = curve.reach * np.hypot(
                error, curve.noise(variables, y[rows], weight)
            )
        return {
            "y": y,
            "confidence": {"lower": y - confidence, "upper": y + confidence},
            "prediction": {"lower": y - prediction, "upper": y + prediction},
        }

    @np.errstate(all="ignore")
    def invert(self, y: Any, group: object = None) -> dict[str, Any]:
        """The x of each response, its interval, and a note or `None`."""
        self._require_curve("invert")
        if len(self.variables) > 1:
            raise InputError("y", "A model of several variables has no single x for a response.")
        responses = read_columns({"y": y}, self._plan.design.request.limits)["y"]
        if responses.dtype.kind != "f" or responses.ndim != 1:
            raise InputError("y", "Must be a list of numbers.")
        return invert(self._curve(group_number(self._plan, group, "group")), responses)

    def _curve(self, group: int) -> FittedCurve:
        design, problem = self._plan.design, self._plan.problem
        reach = quantile(design.options, problem.objective.rows - problem.size)
        return FittedCurve(
            design, problem.objective.blocks[group], self._x, self._uncertain[1], reach
        )

    def _require_curve(self, action: str) -> None:
        if self.kind is not Kind.CURVE:
            raise InputError("model", f"A residuals model has no response to {action}.")
