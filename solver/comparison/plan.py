"""A comparison, checked and ready to run. All models are judged on the same rows and response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitq.solver.arrays import Indices, Mask
from fitq.solver.catalogue import comparable_models, complex_models
from fitq.solver.columns import reading_work
from fitq.solver.errors import InputError, OverLimit
from fitq.solver.limits import Allowance
from fitq.solver.naming import choices, listed, quoted
from fitq.solver.plan import FitPlan, plan_fit, plan_model
from fitq.solver.problem.admission import admit_model
from fitq.solver.problem.layout import lay_out, read_formula
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.problem.resolving import compared_models, resolve_model
from fitq.solver.request import ModelSpec, Request

_CATALOGUE_ITERATIONS = 200
"""A model that needs more, from the best start of a search, does not suit the data."""
_FEWER = "Compare fewer models, or use fewer rows."
_UNSHARED = "another model of the comparison cannot use it"


@dataclass(frozen=True)
class ComparisonPlan:
    request: Request
    specs: Sequence[ModelSpec]
    models: Sequence[ResolvedModel | InputError]
    """Or why that model cannot take part."""
    excluded: dict[str, Mask]

    @property
    def count(self) -> int:
        return len(self.specs)

    def member(self, index: int) -> FitPlan:
        """Raises `InputError` if this model cannot be fitted."""
        model = self.models[index]
        if isinstance(model, InputError):
            raise model
        return plan_model(_narrowed(self.request, self.specs[index], model), model, self.excluded)


def plan_comparison(request: Request) -> ComparisonPlan:
    if request.model is not None:
        raise InputError(
            "model", "A comparison takes a list called models, or none for the catalogue."
        )
    if request.options.loss != "linear":
        message = "AICc ranks sums of squares, so a comparison needs the linear loss."
        raise InputError("options.loss", f"{message} Remove the outliers instead.")
    specs = request.models or compared_models(request, lambda: _suitable(request))
    models = [
        resolve_model(_with_names_of(request, spec), spec, f"models.{n}")
        for n, spec in enumerate(specs)
    ]
    _refuse_unused(request, specs, models)
    curves = [each for each in models if each.kind is ModelKind.CURVE]
    plain = next((each for each in curves if each.response_label in request.data), None)
    standard = plain or next(iter(curves), None)
    admitted = [_admitted(each, standard) for each in models]
    plan = ComparisonPlan(request, specs, _of_one_noise(request, admitted), {})

    dropped = _dropped_rows(plan)
    # The members are planned again when they run, which is no more work for the submission.
    plan = replace(plan, request=replace(request, allowance=Allowance()))
    if not dropped:
        return plan
    unusable = np.zeros(len(request.data[curves[0].variables[0]]), dtype=bool)
    unusable[np.concatenate(dropped)] = True
    return replace(plan, excluded={_UNSHARED: unusable})


def _with_names_of(request: Request, member: ModelSpec) -> Request:
    """Add a model's own parameters. What is random stays so, and all models have the subjects."""
    own = {
        name: replace(spec, random=spec.random or request.parameters.get(name, spec).random)
        for name, spec in member.parameters.items()
    }
    return replace(request, parameters={**request.parameters, **own})


def _dropped_rows(plan: ComparisonPlan) -> list[Indices]:
    """Find the rows that some model cannot use. Raises if none of them can be fitted.

    Of the formulas that read the same columns, the first that can be planned speaks for all.
    """
    request, errors, passes = plan.request, [], 0
    planned: dict[object, FitPlan] = {}
    for index, model in enumerate(plan.models if request.models else plan.models[:1]):
        if isinstance(model, InputError):
            errors.append(model)
            continue
        measured = tuple(each.measured for each in model.outputs)
        key = model if model.context else (model.roles, model.numeric, measured, *model.labels)
        try:
            if (first := planned.get(key)) is None:
                request.allowance.spend(
                    passes and reading_work(request.data.values()), "models", _FEWER
                )
                passes += 1
                planned[key] = plan.member(index)
            else:
                layout = lay_out(_narrowed(request, plan.specs[index], model), model, first.labels)
                replace(first, layout=layout).check_memory(first.used.size // len(model.responses))
        except InputError as error:
            # Once stored, the job meets no limit and no check, so these cannot wait for its run.
            if error.choices or isinstance(error, OverLimit):
                raise
            errors.append(error)
    if len(errors) == plan.count:
        raise errors[0]
    return [rows for each in planned.values() for rows in each.dropped.values()]


def _suitable(request: Request) -> list[ModelSpec]:
    """The catalogue's models of as many variables as the data have, and defined at all of them."""
    several = len(request.columns.x) > 1 or (
        not request.columns.x and {"x1", "x2"} <= {name.casefold() for name in request.data}
    )
    width = max(len(request.columns.x), 2) if several else 1
    named = "y_imag" in request.data and "y_imag" not in request.columns.unfilled
    is_complex = named or request.columns.y_imag or request.complex_columns
    offered = complex_models() if is_complex else comparable_models()
    models = sorted(
        (each for each in offered if len(each[1].variables) == width),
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


def _admitted(model: ResolvedModel, standard: ResolvedModel | None) -> ResolvedModel | InputError:
    if standard is None or model.kind is not ModelKind.CURVE:
        return InputError(model.field, "A residuals model has no response to be compared on.")
    own, theirs = ([each.label for each in b.responses] for b in (model, standard))
    if set(own) != set(theirs):
        own, theirs = ([quoted(label) for label in each] for each in (own, theirs))
        message = (
            f"It fits {listed(own)} and the others fit {listed(theirs)}, so their likelihoods "
            "cannot be compared."
        )
        return InputError(model.field, message)
    return model


def _of_one_noise(
    request: Request, models: Sequence[ResolvedModel | InputError]
) -> list[ResolvedModel | InputError]:
    """Turn away a model that reads as a variable what the others take for errors or weights."""

    def errors(model: ResolvedModel) -> tuple[tuple[str, ...], ...]:
        admit_model(request, model)
        roles = model.roles
        return roles.sigma, roles.weight, roles.sigma_x, roles.trials

    standard = next((errors(each) for each in models if isinstance(each, ResolvedModel)), None)
    message = "Its rows are weighted unlike the others', so their likelihoods cannot be compared."
    return [
        InputError(each.field, message)
        if isinstance(each, ResolvedModel) and errors(each) != standard
        else each
        for each in models
    ]


def _refuse_unused(
    request: Request, specs: Sequence[ModelSpec], models: Sequence[ResolvedModel]
) -> None:
    narrowed = [_narrowed(request, *each) for each in zip(specs, models, strict=True)]
    for index, (spec, own) in enumerate(zip(specs, narrowed, strict=True)):
        for name in spec.parameters.keys() - own.parameters.keys():
            advice = choices(name, models[index].parameters, "parameters")
            message = f"{quoted(name)} is not in this model. {advice}"
            raise InputError(f"models.{index}.parameters.{name}", message)
    known = {name for model in models for name in model.parameters}
    for name in request.parameters:
        if not any(name in each.parameters for each in narrowed):
            advice = choices(name, sorted(known), "parameters")
            raise InputError(
                f"parameters.{name}", f"{quoted(name)} is in none of the models. {advice}"
            )
    for name in request.derived:
        if not any(name in each.derived for each in narrowed):
            raise InputError(f"derived.{name}", "No model has all the parameters that this uses.")


def _narrowed(request: Request, member: ModelSpec, model: ResolvedModel) -> Request:
    """Keep only the parameters and derived quantities that apply to this model."""

    def symbols(text: str, field: str) -> set[str]:
        root = read_formula(replace(request, parameters=given), model, text, field)
        return set(root.parameters)

    names, given = set(model.parameters), dict(request.parameters)
    ties = {}
    for name, own in member.parameters.items():
        given[name] = own.over(given[name], f"parameters.{name}") if name in given else own
    for name, spec in given.items():
        if name in names and spec.expression is not None:
            ties[name] = symbols(spec.expression, f"parameters.{name}.expression")
            names |= {each.partition("[")[0] for each in ties[name]}
    parameters = {n: spec for n, spec in given.items() if n.partition("[")[0] in names}
    names.update(model.derived)
    # A ratio such as k[b]/k[a] applies only to a model in which k differs by group.
    separate = {name for name, spec in parameters.items() if spec.per_group}
    separate |= {name for name, used in ties.items() if used & separate}
    separate |= {n for n, root in model.derived.items() if root.parameters & separate}
    derived = {}
    for name, text in request.derived.items():
        used = symbols(text, f"derived.{name}")
        of_groups = {each.partition("[")[0] for each in used if "[" in each}
        if of_groups <= separate and {each for each in used if "[" not in each} <= names:
            derived[name] = text
            names.add(name)
            separate |= {name} if used & separate else set()
    options = request.options
    if request.models is None:
        options = replace(
            options, max_iterations=min(options.max_iterations, _CATALOGUE_ITERATIONS)
        )
    return replace(request, parameters=parameters, derived=derived, options=options)
