"""Several models on one data set, ranked by AICc. All are judged on the same rows and response."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solver.arrays import EPSILON, Indices, Mask
from solver.catalogue import comparable_models
from solver.errors import InputError
from solver.expression.graph import SYMBOL, leaves
from solver.fitting import fit_plan
from solver.inference.statistics import criteria
from solver.monitor import Monitor, Watch
from solver.naming import choices, quoted
from solver.plan import FitPlan, plan_binding, plan_fit
from solver.problem.binding import Binding, Kind, bind_model, read_equation
from solver.request import ModelSpec, Request
from solver.result import FitResult
from solver.search.explore import GLANCE, THOROUGH

_CATALOGUE_ITERATIONS = 200
"""A model that needs more, from the best start of a search, does not suit the data."""
_UNSHARED = "another model of the comparison cannot use it"


@dataclass(frozen=True)
class ComparisonPlan:
    request: Request
    specs: Sequence[ModelSpec]
    bindings: Sequence[Binding | InputError]
    """Or why that model cannot take part."""
    excluded: dict[str, Mask]

    @property
    def count(self) -> int:
        return len(self.specs)

    def member(self, index: int) -> FitPlan:
        """Raises `InputError` if this model cannot be fitted."""
        binding = self.bindings[index]
        if isinstance(binding, InputError):
            raise binding
        return plan_binding(_narrowed(self.request, binding), binding, self.excluded)


@dataclass(frozen=True)
class Comparison:
    ranking: list[dict[str, Any]]
    """The best first. `member` is the model's place among those given, and in `members`."""
    members: list[FitResult | None]

    def to_dict(self) -> dict[str, Any]:
        return {"ranking": self.ranking}


def plan_comparison(request: Request) -> ComparisonPlan:
    if request.model is not None:
        raise InputError(
            "model", "A comparison takes a list called models, or none for the catalogue."
        )
    if request.options.loss != "linear":
        message = "AICc ranks sums of squares, so a comparison needs the linear loss."
        raise InputError("options.loss", f"{message} Remove the outliers instead.")
    specs = request.models or _suitable(request)
    bindings = [bind_model(request, spec, f"models.{index}") for index, spec in enumerate(specs)]
    _refuse_unused(request, bindings)
    curves = [each for each in bindings if each.kind is Kind.CURVE]
    plain = next((each for each in curves if each.response_label in request.data), None)
    standard = plain or next(iter(curves), None)
    admitted = [_admitted(each, standard) for each in bindings]
    plan = ComparisonPlan(request, specs, admitted, {})

    dropped: list[Indices] = []
    errors = []
    # Models of the catalogue all read the same columns, so the first speaks for them all.
    for index in range(plan.count if request.models else 1):
        try:
            dropped += plan.member(index).dropped.values()
        except InputError as error:
            errors.append(error)
    if len(errors) == plan.count:
        raise errors[0]
    if not dropped:
        return plan
    unusable = np.zeros(len(request.data[curves[0].variables[0]]), dtype=bool)
    unusable[np.concatenate(dropped)] = True
    return replace(plan, excluded={_UNSHARED: unusable})


def _suitable(request: Request) -> list[ModelSpec]:
    """The catalogue's models of as many variables as the data have, and defined at all of them."""
    several = len(request.columns.x) > 1 or (
        not request.columns.x and {"x1", "x2"} <= {name.casefold() for name in request.data}
    )
    width = max(len(request.columns.x), 2) if several else 1
    models = sorted(
        (each for each in comparable_models() if len(each[1].variables) == width),
        key=lambda each: (each[1].lowest_x, len(each[1].parameters)),
    )
    if not models:
        raise InputError(
            "columns.x", f"The catalogue has no model of {width} variables. List models."
        )
    bare = replace(request, model=models[0][0], parameters={}, derived={})
    problem = plan_fit(bare).problem
    lowest = min(column.min() for b in problem.objective.blocks for column in b.variables.values())
    room = max(problem.objective.rows - 2, len(models[0][1].parameters))
    return [spec for spec, m in models if m.lowest_x <= lowest and len(m.parameters) <= room]


def _admitted(binding: Binding, standard: Binding | None) -> Binding | InputError:
    if standard is None or binding.kind is not Kind.CURVE:
        return InputError(binding.field, "A residuals model has no response to be compared on.")
    if binding.responses[0].observed is not standard.responses[0].observed:
        message = (
            f"It fits {quoted(binding.response_label)} and the others fit "
            f"{quoted(standard.response_label)}, so their sums of squares cannot be compared."
        )
        return InputError(binding.field, message)
    return binding


def _refuse_unused(request: Request, bindings: Sequence[Binding]) -> None:
    narrowed = [_narrowed(request, binding) for binding in bindings]
    known = {name for binding in bindings for name in binding.parameters}
    for name in request.parameters:
        if not any(name in each.parameters for each in narrowed):
            advice = choices(name, sorted(known), "parameters")
            raise InputError(
                f"parameters.{name}", f"{quoted(name)} is in none of the models. {advice}"
            )
    for name in request.derived:
        if not any(name in each.derived for each in narrowed):
            raise InputError(f"derived.{name}", "No model has all the parameters that this uses.")


def _narrowed(request: Request, binding: Binding) -> Request:
    """With only the parameters and derived quantities that apply to this model."""

    def symbols(text: str, field: str) -> set[str]:
        return set(leaves([read_equation(text, field, request.limits).right], SYMBOL)) - {"pi"}

    names = set(binding.parameters)
    for name, spec in request.parameters.items():
        if name in names and spec.expression is not None:
            names |= symbols(spec.expression, f"parameters.{name}.expression")
    parameters = {n: spec for n, spec in request.parameters.items() if n.partition("[")[0] in names}
    names.update(each.name for each in (binding.catalogue.derived if binding.catalogue else ()))
    derived = {}
    for name, text in request.derived.items():
        if symbols(text, f"derived.{name}") <= names:
            derived[name] = text
            names.add(name)
    options = request.options
    if request.models is None:
        options = replace(
            options, max_iterations=min(options.max_iterations, _CATALOGUE_ITERATIONS)
        )
    return replace(request, parameters=parameters, derived=derived, options=options)


def run_comparison(plan: ComparisonPlan, monitor: Monitor | None = None) -> Comparison:
    watch = Watch.start(monitor, plan.request.seconds)
    effort = THOROUGH if plan.request.models else GLANCE
    members: list[FitResult | None] = []
    entries = []
    for index, spec in enumerate(plan.specs):
        entry = dict.fromkeys(("rss", "aicc", "delta_aicc", "weight", "error"))
        try:
            member = plan.member(index)
            result = fit_plan(member, watch.sharing(plan.count - index), effort)
        except InputError as error:
            members.append(None)
            entry["error"] = error.message
        else:
            members.append(result)
            entry |= _figures(member, result)
        verdict = members[-1].verdict if members[-1] is not None else "failed"
        entries.append({"member": index, "model": _title(spec), "verdict": verdict, **entry})
        watch.advance((index + 1) / plan.count)
    return Comparison(_ranked(entries), members)


def _figures(plan: FitPlan, result: FitResult) -> dict[str, Any]:
    problem = plan.problem
    if not result.converged:
        return {"rss": result.statistics["rss"], "error": result.warnings[0].message}
    # Exact fits differ only by rounding, so among them the simplest must win.
    rounding = (1000 * EPSILON) ** 2 * float(problem.objective.energy(problem.curves)[0])
    fitted = problem.fitted(np.array([[result.values[name] for name in plan.design.layout.names]]))
    misfit = problem.noise.misfit(fitted, max(result.rss, rounding, 1e-300))
    aicc = criteria(misfit, problem.objective.rows, problem.size)["aicc"]
    if math.isnan(aicc):
        message = f"AICc needs at least {problem.size + 2} rows for this model."
        return {"rss": result.rss, "error": message}
    return {"rss": result.rss, "aicc": aicc}


def _ranked(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Akaike's weights are exp(−Δ/2), scaled to sum to 1. Models with no AICc come last."""
    rated = sorted((each for each in entries if each["aicc"] is not None), key=lambda e: e["aicc"])
    for each in rated:
        each["delta_aicc"] = each["aicc"] - rated[0]["aicc"]
    total = sum(math.exp(-each["delta_aicc"] / 2) for each in rated)
    for each in rated:
        each["weight"] = math.exp(-each["delta_aicc"] / 2) / total
    unrated = (each for each in entries if each["aicc"] is None)
    return rated + sorted(
        unrated, key=lambda each: math.inf if each["rss"] is None else each["rss"]
    )


def _title(spec: ModelSpec) -> str:
    sizes = [
        f"{key}={size}" for key in ("degree", "terms") if (size := getattr(spec, key)) is not None
    ]
    title = spec.text or spec.name or spec.expression or "; ".join(spec.residuals or ())
    return f"{title} ({sizes[0]})" if sizes else title
