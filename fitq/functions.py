"""What the library does with a traced function: check it at the answer, or write it as text."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fitq.solver.errors import InputError
from fitq.solver.expression.printer import quote
from fitq.solver.plan import FitPlan
from fitq.solver.problem.functions import agrees
from fitq.solver.problem.resolved import ResolvedModel
from fitq.solver.problem.resolving import resolve_model
from fitq.solver.request import ModelSpec, ParameterSpec, Request, Resolution


@np.errstate(all="ignore")
def trace_holds(plan: FitPlan, values: Mapping[str, float]) -> bool:
    """Say whether a fit's formula gives its function's values at the fitted parameters."""
    model, blocks = plan.model, plan.problem.objective.blocks
    x = np.array([[values[name] for name in plan.layout.names]])
    if model.call is None or model.reading is None or not np.isfinite(x).all():
        return True
    for block in blocks:
        label = plan.labels[block.cohort] if plan.labels else ""
        point = [values.get(f"{name}[{label}]", values.get(name)) for name in model.call.parameters]
        places = {name: column[0] for name, column in block.variables.items()}
        called = model.call.or_nan(np.array(point), places)
        part = called.imag if model.responses[block.output].imaginary else called.real
        if not agrees(block.fitted(x, plan.problem.curves)[0], part, np.abs(called)):
            return False
    return True


def untraced(request: Request) -> Request:
    """Give the request with each of its functions to be called as it is."""

    def called(spec: ModelSpec) -> ModelSpec:
        return replace(spec, function=spec.function and replace(spec.function, may_trace=False))

    return replace(
        request,
        model=request.model and called(request.model),
        models=request.models and tuple(map(called, request.models)),
        resolution=Resolution(),
    )


def model_of(request: Request, number: int, many: bool) -> ResolvedModel:
    """Bind a request's model, or one of those that it compares."""
    spec = request.models[number] if request.models else request.only_model()
    own = replace(request, parameters={**request.parameters, **spec.parameters})
    return resolve_model(own, spec, f"models.{number}" if request.models else "model", many)


def as_formulas(request: Request, many: bool) -> Request:
    """Give the request with each function written as its formula, for a server to run."""
    if not any(spec.function for spec in request.models or filter(None, [request.model])):
        return request
    columns, specs = request.columns, []
    for number, spec in enumerate(request.models or filter(None, [request.model])):
        if spec.function is not None:
            model = model_of(request, number, many)
            if model.reading is None:
                message = (
                    f"{spec.function.name} cannot be traced into a formula, and a server runs no "
                    "code. Fit it here with fitq.fit, or give the model as text."
                )
                raise InputError(model.field, message)
            for name in {*model.parameters} & {*request.data, "x", "y", "pi"}:
                message = f"In a formula, {quote(name)} would not be a parameter. Rename it."
                raise InputError(model.field, message)
            # A name that is listed is a parameter, even if it could be read otherwise, as e can.
            listed = dict.fromkeys(model.parameters, ParameterSpec())
            listed = {n: s for n, s in listed.items() if n not in request.parameters} | dict(
                spec.parameters
            )
            spec = replace(spec, function=None, expression=model.reading, parameters=listed)
            columns = replace(columns, **vars(model.roles))
        specs.append(spec)
    request = replace(request, columns=columns, resolution=Resolution())
    if request.models:
        return replace(request, models=tuple(specs))
    parameters = {**specs[0].parameters, **request.parameters}
    return replace(request, model=replace(specs[0], parameters={}), parameters=parameters)
