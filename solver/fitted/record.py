"""The record of a fit: its plan and its result, and all that can be worked out from the two."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats, spread
from fitq.solver.calibration import covariance_at, restored
from fitq.solver.columns import read_columns
from fitq.solver.errors import InputError
from fitq.solver.fitted.curve import FittedCurve, evaluate_at
from fitq.solver.fitted.inversion import Inverse
from fitq.solver.fitted.places import Whose, fine_grid, group_number, read_places
from fitq.solver.fitted.points import Points, points_of, weighted_residuals
from fitq.solver.inference.controls import with_controls
from fitq.solver.inference.covariance import Covariance
from fitq.solver.model import Block, Component
from fitq.solver.model.block import by_cohort, merged, unlike_inputs
from fitq.solver.monitor import Monitor
from fitq.solver.naming import choices, quoted
from fitq.solver.plan import FitPlan, replanned
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind, ResolvedModel

Steps = Iterable[dict[str, Any]]
"""The entries of a history."""


@dataclass(frozen=True)
class Origin:
    """Where a job came from, for its report."""

    title: str | None = None
    source: str | None = None
    """Where the data are: a file's name, or a job's id."""
    table: Any = None
    """The `fitq.Table` of that file, so that rows can be named by their lines."""
    notes: tuple[str, ...] = ()
    """Anything more that a reader should know of the data."""

    def of_member(self, label: str) -> "Origin":
        return replace(self, title=f"{label} · {self.title}" if self.title else label)


UNNAMED = Origin()


@dataclass(frozen=True)
class Unfitted:
    """A curve of a batch, or a model of a comparison, that has no fit to show."""

    reason: str
    result: Mapping[str, Any] = field(default_factory=dict)
    """A curve still has a result, which says that it failed."""
    history: Callable[[], Steps] = tuple


@dataclass(eq=False)
class SolvedFit:
    """The record of a fit, whether it has just been made, was stored, or came from a server.

    Figures come as arrays, with NaN if undefined. A `response` is one of `responses`, and the first
    if it is `None`. Methods raise `Cancelled` once the `monitor` asks for that.
    """

    plan: FitPlan
    result: Mapping[str, Any]
    """As the API gives it."""
    origin: Origin = UNNAMED
    monitor: Monitor = field(default_factory=Monitor)
    history: Callable[[], Steps] = tuple

    def __post_init__(self) -> None:
        chosen = self.result.get("resolved")
        if chosen and chosen["text"] != self.plan.model.text:
            spec = self.plan.request.only_model()
            self.plan = replanned(self.plan, ResolvedModel.from_json(chosen, spec))
        plan, model = self.plan, self.plan.model
        self.kind = model.kind
        self.variables = model.variables
        own = {
            role: (plan.shown[n[0]],)
            for role, n in vars(model.roles).items()
            if n and n[0] in plan.shown
        }
        self.roles = replace(model.roles, **own)
        labels = [_relabelled(each.label, plan) for each in model.responses if each.observed]
        self.responses = tuple(labels)
        """The label of each response. A complex model has its real and its imaginary part."""
        self.response_label = labels[0] if labels else ""
        self.is_complex = model.is_complex
        self.states = model.responses[0].model.states
        self.names = plan.layout.names
        self.groups = plan.labels
        self.values = values_of(self.result["parameters"])
        self.x = np.array([self.values[name] for name in self.names])
        """The free parameters."""
        self._inverses: dict[tuple[int, int], Inverse] = {}

    @property
    def verdict(self) -> str:
        return str(self.result["verdict"])

    @cached_property
    def uncertainty(self) -> tuple[Problem, Covariance]:
        """The problem with the scales that the fit ended with, and the covariance of its result."""
        plain, options = self.plan.problem, self.plan.options
        scale = self.result["loss_scale"] or np.nan
        problem, covariance = covariance_at(plain, options, self.x, np.nan, scale)
        if self.result["converged"]:
            known = options.absolute_sigma
            covariance.variance[:] = 1.0 if known else problem.diagnose(self.x[None]).variance
        return problem, with_controls(self.plan, problem, self.x[None], covariance)

    @cached_property
    def _scaled(self) -> Problem:
        """The problem, with its scales if they shape the noise."""
        problem = self.plan.problem
        return restored(problem, self.plan.options, self.x, 0) if problem.noise.scaled else problem

    def _point(self, values: Mapping[str, float] | None) -> Floats:
        if values is None:
            return self.x
        return np.array([*map((self.values | dict(values)).get, self.names)], dtype=float)

    @np.errstate(all="ignore")
    def points(self, values: Mapping[str, float] | None = None) -> Points:
        """Give the fitted rows, at the result or at other `values` of the free parameters."""
        return points_of(self.plan, self._scaled, self.plan.used, self._point(values), self.monitor)

    @np.errstate(all="ignore")
    def left_out(self) -> Points:
        """Give the rows that `select` left out."""
        return points_of(self.plan, self._scaled, self.plan.left_out, self.x, self.monitor)

    @np.errstate(all="ignore")
    def residuals(self) -> dict[str, Array]:
        """Give the residuals by column, with rows counted from 1."""
        points = self.points()
        marks = {}
        if points.censored is not None:
            marks["censored"] = np.array(["", "above", "below"], object)[
                points.censored.astype(int)
            ]
        return {
            "row": points.rows + 1,
            "observed": points.observed,
            "fitted": points.fitted,
            "residual": points.residual,
            "weighted_residual": weighted_residuals(self.plan, points, self.x),
        } | marks

    @np.errstate(all="ignore")
    def evaluate(
        self, data: Any, values: Mapping[str, float] | None = None, response: str | None = None
    ) -> Floats:
        """Give the curve at new places, or an implicit fit's first residual, or a system's all."""
        if self.kind is ModelKind.SYSTEM:
            return self.points(values).fitted
        places, output = read_places(self.plan, data), self._output(response)
        found, x = np.empty(places.size), self._point(values)
        for whose, rows, variables in places.by_group():
            self._require_inputs(whose, places.inputs)
            block = places.driving(self.block_of(whose, output), rows)
            found[rows] = evaluate_at(block, self.parameters_of(whose, x), variables, self.monitor)
        return found

    @np.errstate(all="ignore")
    def cost(self, points: Floats, most_rows: int | None = None) -> Floats:
        """Give what the fit minimised at each row of `points`, from `most_rows` rows if given."""
        whole = objective = self.uncertainty[0].objective
        if most_rows is not None and whole.rows > most_rows:
            objective = whole.on_rows(spread(whole.rows, most_rows))
        curves = np.zeros(len(points), dtype=np.intp)
        return objective.cost(np.asarray(points, dtype=float), curves) * (
            whole.rows / objective.rows
        )

    @np.errstate(all="ignore")
    def predict(self, data: Any, response: str | None = None) -> dict[str, Any]:
        """Give the curve at new places, with the bands of the curve and of a new measurement."""
        self._require_curve("predict")
        places, output = read_places(self.plan, data), self._output(response)
        bands = np.empty((5, places.size))
        for whose, rows, variables in places.by_group():
            self._require_inputs(whose, places.inputs)
            curve = self.curve(whose, output)
            curve = replace(curve, block=places.driving(curve.block, rows))
            weight = None if places.root_weight is None else places.root_weight[rows]
            bands[:, rows] = curve.bands(variables, weight)
        return {
            "y": bands[0],
            "confidence": {"lower": bands[1], "upper": bands[2]},
            "prediction": {"lower": bands[3], "upper": bands[4]},
        }

    @np.errstate(all="ignore")
    def invert(self, y: Any, group: object = None, response: str | None = None) -> dict[str, Any]:
        """Give the x of each response, its intervals, and a note or `None`."""
        self._require_curve("invert")
        if len(self.variables) > 1:
            raise InputError("y", "A model of several variables has no single x for a response.")
        responses = read_columns({"y": y}, self.plan.request.limits)["y"]
        if responses.dtype.kind != "f" or responses.ndim != 1:
            raise InputError("y", "Must be a list of numbers.")
        which = group_number(self.plan, group, "group"), self._output(response)
        if which not in self._inverses:
            self._require_inputs(Whose(which[0]))
            self._inverses[which] = Inverse(self.curve(Whose(which[0]), which[1]))
        return self._inverses[which].of(responses)

    @np.errstate(all="ignore")
    def components(
        self, group: object = None, response: str | None = None, bands: bool = False
    ) -> dict[str, Any]:
        """Give the terms of a sum, or the states of a system, on a fine grid, with any `bands`."""
        self._require_curve("take apart")
        if len(self.variables) != 1:
            raise InputError("model", "Only a model of one variable has components to draw.")
        number, (name,) = group_number(self.plan, group, "group"), self.variables
        self._require_inputs(Whose(number))
        block = self.block_of(Whose(number), self._output(response))
        own = self._by_cohort[number]
        grid = fine_grid(np.concatenate([each.variables[name][0] for each in own]))
        whole = Component(self.plan.model.text, block.model)
        curve = self.curve(Whose(number), self._output(response)) if bands else None
        parts = [
            {"expression": text, "y": evaluate_at(block, self.x, {name: grid}, self.monitor, part)}
            | ({"confidence": curve.band_of(part, {name: grid})} if curve else {})
            for text, part in block.model.components or [whole]
        ]
        return {"x": grid, "components": parts}

    def _output(self, response: str | None) -> int:
        if response is None:
            return 0
        if response not in self.responses:
            advice = choices(response, self.responses, "responses")
            raise InputError("response", f"There is no response {quoted(response)}. {advice}")
        return self.responses.index(response)

    def _blocks(self, whose: Whose) -> list[Block]:
        return [b for b in self._by_cohort[whose.group] if whose.subject in (None, b.group)]

    @cached_property
    def _by_cohort(self) -> dict[int, list[Block]]:
        return by_cohort(self.plan.problem.objective.blocks)

    @cached_property
    def _deviations(self) -> dict[int, Floats]:
        """What the noise found does to the scatter of each block's rows, by its response's id."""
        objective = self.plan.problem.objective
        whole = self.uncertainty[1].deviations(objective.rows)
        spans = zip(objective.blocks, objective.spans, strict=True)
        return {id(block.response): whole[:, span] for block, span in spans}

    def unlike_inputs(self, group: int) -> list[str]:
        """List the doses and inputs in which the subjects of a group differ."""
        return unlike_inputs(self._blocks(Whose(group))) if self.plan.subjects else []

    def _require_inputs(self, whose: Whose, sent: Iterable[str] = ()) -> None:
        unlike = self.unlike_inputs(whose.group) if whose.subject is None else []
        for name in (each for each in unlike if each not in sent):
            message = f"The subjects differ in {quoted(name)}, and so make no one curve."
            raise InputError("data", f"{message} Predict with that column, or with a subject.")

    def block_of(self, whose: Whose, output: int) -> Block:
        """Give a curve's rows. Where its response was never measured, it borrows another's."""
        blocks = self._blocks(whose)
        if found := [block for block in blocks if block.output == output]:
            return merged(found) if found[1:] else found[0]
        own, first = self.plan.layout.groups[whose.group], blocks[0]
        lent = next(each for each in self.plan.problem.objective.blocks if each.output == output)
        return replace(
            lent,
            model=own.models[output],
            parameters=own.positions,
            context=first.context,
            group=first.group,
        )

    def parameters_of(self, whose: Whose, x: Floats) -> Floats:
        """Give the free parameters of one curve, which only a population's subjects have apart."""
        return x

    def curve(self, whose: Whose, output: int) -> FittedCurve:
        scaled, covariance = self.uncertainty
        variance = float(covariance.variance[0])
        if scaled.variances and not scaled.noise.scaled:
            pairs = zip(self.plan.problem.objective.blocks, scaled.objective.blocks, strict=True)
            before, after = next(pair for pair in pairs if pair[0].output == output)
            stated = 1.0 if before.root_weight is None else before.root_weight[0, 0]
            variance *= float(stated / np.asarray(after.root_weight)[0, 0]) ** 2
        other = self.block_of(whose, output ^ 1) if self.is_complex else None
        block, deviations = self.block_of(whose, output), None
        if covariance.found:
            parts = [each for each in self._blocks(whose) if each.output == output] or [block]
            deviations = np.hstack([self._deviations[id(each.response)] for each in parts])
        scales = next(each.scales for each in scaled.objective.blocks if each.output == output)
        block = block if scales is None else replace(block, scales=scales)
        return FittedCurve(
            self.plan, block, self.x, covariance, variance, deviations, self.monitor, other
        )

    def _require_curve(self, action: str) -> None:
        if self.kind is not ModelKind.CURVE:
            raise InputError("model", f"A residuals model has no response to {action}.")


def values_of(estimates: Mapping[str, Any]) -> dict[str, float]:
    """Give the values in a section of a result, with NaN for what is undefined."""
    return {
        n: math.nan if each["value"] is None else each["value"] for n, each in estimates.items()
    }


def _relabelled(label: str, plan: FitPlan) -> str:
    """Put a batch member's own columns, or a curve's name, in the label of a response."""
    for first, own in plan.shown.items():
        label = re.sub(rf"(?<!\w){re.escape(first)}(?!\w)", own.replace("\\", r"\\"), label)
    return label
