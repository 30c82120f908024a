"""The checks that admit a new request. A stored job was admitted before, and never meets them.

So a check can be added here, or made stricter, and no job becomes unreadable.
"""

from collections.abc import Iterable, Mapping
from string import digits

import numpy as np

from fitq.solver.arrays import Indices
from fitq.solver.columns import repeating_labels
from fitq.solver.errors import Choice, InputError, OverLimit
from fitq.solver.expression.scope import words
from fitq.solver.naming import quoted
from fitq.solver.objective.groups import MOST_DENSE
from fitq.solver.options import Options
from fitq.solver.problem.ambiguity import check_roles
from fitq.solver.problem.dosing import check_dosing
from fitq.solver.problem.inputs import LABEL
from fitq.solver.problem.plans import VARIANCE_POWERS, FitPlan, Plan
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.problem.roles import own_column
from fitq.solver.problem.screening import Cells, context_of
from fitq.solver.problem.selection import KEPT, SELECTED
from fitq.solver.problem.undefined import refuse_undefined
from fitq.solver.request import Request

_MOST_CHOICES = 4
_LARGEST_SUM = 100
"""The parameters that a model may come to while its terms are counted."""
_MOST_ESTIMATED = 100


def admit_model(request: Request, model: ResolvedModel) -> None:
    """Refuse roles and options that have no meaning together, before any cell is read."""
    if not request.resolution.is_stored:
        for check in (
            _check_responses,
            _check_listed_responses,
            _check_axes,
            _check_counted_terms,
            _check_options,
            _check_weighting,
            _check_noise,
            _check_errors_in_x,
            _check_population,
            check_roles,
        ):
            check(request, model)


def admit_cells(plan: Plan, curves: Iterable[Cells]) -> None:
    """Refuse the doses and inputs of a system's curves, where they have two readings."""
    request, model = plan.request, plan.model
    if request.resolution.is_stored or not model.dynamics or len(model.context) < 2:
        return
    driven = len(model.context) + len(model.dynamics.doses)
    for cells in curves:
        size = max(each.size for each in cells.columns.values())
        request.allowance.spend(driven * (200_000 + 50 * size), model.field, "Split the job.")
        labels = {n.removeprefix(LABEL): c for n, c in cells.columns.items() if n.startswith(LABEL)}
        kept = cells.columns.get(SELECTED, KEPT) == KEPT
        response = np.where(kept, cells.columns[model.outputs[0].column], np.nan)
        if response.shape[1] > 1:
            check_dosing(request, model, context_of(model, plan.options, cells), response, labels)


def admit_fit(plan: FitPlan, unlabelled: Mapping[str, Indices]) -> None:
    """Refuse a fit that has lost most of its rows for want of a label, or cannot begin."""
    if plan.request.resolution.is_stored:
        return
    for role, rows in unlabelled.items():
        if len(rows) > plan.used.size:
            (name,) = getattr(plan.model.roles, role)
            message = f"Column {quoted(name)} has no label in most rows. Give every row its {role}."
            raise InputError(f"data.{name}", message, column=name, rows=rows)
    if plan.layout.random and len(plan.subjects) <= len(plan.layout.groups):
        message = "A spread among subjects needs at least two of them in a group."
        raise InputError("columns.subject", message)
    if plan.layout.random and plan.estimated > _MOST_ESTIMATED:
        message = f"A population may have at most {_MOST_ESTIMATED} values, spreads and all."
        raise OverLimit("parameters", f"{message} Give fewer of them to each group.")
    if plan.layout.is_large:
        _check_many_groups(plan)
    if plan.request.model and plan.request.model.terms == "auto":
        plan.check_memory(plan.used.size * _LARGEST_SUM // len(plan.layout.names))
    refuse_undefined(plan)
    if asked := plan.request.derived:
        names = enumerate(plan.layout.derived, len(plan.layout.parameters))
        own = (index for index, name in names if name.partition("[")[0] in asked)
        plan.layout.quantities.check(plan.problem.objective.blocks, own)


def _check_many_groups(plan: FitPlan) -> None:
    """Refuse what takes time or memory by the square of the groups."""
    such = f"A global fit with over {MOST_DENSE} parameters in all cannot have"
    if plan.subjects:
        raise InputError("columns.subject", f"{such} subjects. Make them the groups, or fit fewer.")
    for name, allowed in (
        ("method", ("auto", "lm", "gauss_newton")),
        ("jacobian", ("exact",)),
        ("intervals", ("auto", "asymptotic")),
    ):
        if (given := getattr(plan.options, name)) not in allowed:
            message = f"{such} {name} {given}. Use {' or '.join(allowed)}, or fit fewer groups."
            raise InputError(f"options.{name}", message)


def _check_responses(request: Request, model: ResolvedModel) -> None:
    read = {*model.variables, *model.context}
    for name in (each.column for each in model.outputs if each.column in read):
        spare = [each for each in request.data if each not in model.used][:_MOST_CHOICES]
        choices = [Choice(f"{each} is the response", {"columns": {"y": each}}) for each in spare]
        if model.aliases.get("y") != name:
            cause = f"The response {quoted(name)} is also on the right side."
            advice, choices = "Name another with a left side or columns.y", []
        elif name.casefold() == "y":
            cause = f"Column {quoted(name)} is the response, and is also on the right side."
            advice = "If it is a second variable, name the response in columns.y"
        else:
            cause = f"On the right side too, y stands for the response, {quoted(name)}."
            advice, choices = "Write a second variable by its column's name", []
        message = f"{cause} {advice}. For an implicit fit, use model.residuals."
        raise InputError(model.field, message, choices=choices)


def _check_counted_terms(request: Request, model: ResolvedModel) -> None:
    """Refuse what cannot be settled before the terms have been counted."""
    if request.model is None or request.model.terms != "auto":
        return
    roles, advice = model.roles.by_role(), "Fit once, and then give the number of terms."
    if roles["group"] or roles.get("subject") or len(request.columns.replicates) > 1:
        raise InputError("model.terms", f"terms: auto counts in one curve, not several. {advice}")
    texts = {f"derived.{name}": text for name, text in request.derived.items()}
    texts |= {f"parameters.{n}": f"{n} {e.expression}" for n, e in request.parameters.items()}
    numbered = {name.rstrip(digits) for name in (*model.parameters, *model.derived)}
    for field, text in texts.items():
        for name in (w for w in words(text) if w[-1] in digits and w.rstrip(digits) in numbered):
            raise InputError(field, f"With terms: auto there may be no {quoted(name)}. {advice}")


def _check_options(request: Request, model: ResolvedModel) -> None:
    options = request.options
    if options.variances is not None and len(model.measured) < 2:
        raise InputError("options.variances", "variances means nothing with a single response.")
    if options.variances == "separate" and options.absolute_sigma:
        message = "separate variances are estimated, which absolute_sigma forbids."
        raise InputError("options.variances", message)
    if options.doses and not (request.models or (model.dynamics and model.dynamics.doses)):
        raise InputError("options.doses", "doses means nothing for a model that has no dose.")


def _check_population(request: Request, model: ResolvedModel) -> None:
    """Refuse random parameters with no subjects, or beside what a population cannot have."""
    options, roles, usual = request.options, model.roles, Options()
    if roles.subject and model.kind is not ModelKind.CURVE:
        raise InputError(
            "columns.subject", "Subjects need a response, which a residuals model lacks."
        )
    if not (name := next((n for n, spec in request.parameters.items() if spec.random), None)):
        return
    if not roles.subject:
        message = "random needs subjects: name the column that tells them apart in columns.subject."
        rows = len(request.data[model.variables[0]]) if model.variables else 0
        spare = [*roles.group, *(n for n, _ in repeating_labels(request.data, model.used, rows))]
        choices = [
            Choice(
                f"Each {n} is a subject",
                {"columns": {"subject": n} | ({"group": []} if n in roles.group else {})},
            )
            for n in spare[:_MOST_CHOICES]
        ]
        raise InputError(f"parameters.{name}.random", message, choices=choices)
    priors = [each for each, spec in request.parameters.items() if spec.prior]
    for field, given, what in (
        ("options.noise", options.noise not in VARIANCE_POWERS, f"{options.noise} noise"),
        (
            "options.intervals",
            options.intervals in ("profile", "bootstrap"),
            f"{options.intervals} intervals",
        ),
        ("columns.sigma_x", roles.sigma_x, "errors in x"),
        ("columns.controls", request.columns.controls, "controls"),
        (model.field, model.is_complex, "complex values"),
        *((f"parameters.{each}.prior", True, "a prior") for each in priors),
        *(
            (f"options.{key}", getattr(options, key) != getattr(usual, key), f"the option {key}")
            for key in ("loss", "method", "jacobian", "scaling", "gtol", "xtol", "ftol")
        ),
    ):
        if given:
            raise InputError(field, f"Random parameters cannot be fitted with {what}.")


def _check_errors_in_x(request: Request, model: ResolvedModel) -> None:
    roles = model.roles
    if roles.sigma_x and (reason := against_errors_in_x(model, request.options)):
        raise InputError("columns.sigma_x", f"Errors in x cannot be fitted {reason}.")
    if roles.sigma_x and not (roles.sigma or roles.weight):
        message = (
            f"Column {quoted(roles.sigma_x[0])} gives the errors in x, but no column gives those "
            "in y, and the fit depends on their ratio. Add a sigma column, or set "
            "columns.sigma_x to [] to take x as exact."
        )
        exact = Choice("Take x as exact", {"columns": {"sigma_x": []}})
        raise InputError("columns.sigma", message, choices=[exact])


def against_errors_in_x(model: ResolvedModel, options: Options) -> str | None:
    """Say why this model can have no errors in x, if it cannot."""
    if model.kind is not ModelKind.CURVE:
        return "in a residuals model, which has no x apart from its y"
    if not options.noise_model.normal:
        return f"with {options.noise} noise"
    if len(model.responses) > 1:
        return "with several responses or complex values"
    return None if model.x_column else "until columns.x says which variable is x"


def _check_listed_responses(request: Request, model: ResolvedModel) -> None:
    """Each replicate or curve takes the place of the model's y, and must be able to."""
    listed, roles = request.columns.y, model.roles
    if len(listed) < 2 and not request.columns.replicates:
        return
    read = {*model.variables, *model.context}
    if name := next((each for each in roles.y[1:] if each in read), None):
        message = f"The model reads {quoted(name)} as a variable, so it cannot be a response too."
        raise InputError("columns.y", message)
    if model.kind is not ModelKind.CURVE:
        if roles.y and roles.y[0] not in read:
            raise InputError("columns.y", "No residual uses y, so these columns would go unused.")
        return
    named = () if request.columns.replicates else (each.column for each in model.responses)
    fitted = {name.strip().casefold() for name in (*roles.y, *named)}
    if name := next((each for each in listed if each.strip().casefold() not in fitted), None):
        problem = f"The model fits {quoted(model.response_label)}, and not {quoted(name)}."
        raise InputError("columns.y", f"{problem} Write y as its left side, to stand for each.")


def _check_axes(request: Request, model: ResolvedModel) -> None:
    """Refuse a column that is given as y or x, where the model names another in its place."""
    if model.kind is not ModelKind.CURVE:
        return
    given, fitted = request.columns, [each.column for each in model.responses]
    if len(given.y) == 1 and not given.replicates and own_column(given.y[0], fitted) is None:
        problem = f"The model fits {quoted(fitted[0])}, and not {quoted(given.y[0])}."
        raise InputError(
            "columns.y", f"{problem} Write y as its left side, or leave out columns.y."
        )
    # In a comparison, x may be there for another model. A condition may read it too.
    if not model.variables or request.model is None or "x" in words(request.select.where or ""):
        return
    read = [name for name in model.numeric if name not in fitted]
    if name := next((each for each in given.x if own_column(each, read) is None), None):
        problem = f"The model runs along {quoted(model.variables[0])}, and not {quoted(name)}."
        raise InputError("columns.x", f"{problem} Write x in its place, or leave out columns.x.")


def _check_weighting(request: Request, model: ResolvedModel) -> None:
    scheme, roles = request.options.weighting, model.roles
    if scheme == "none":
        return
    if model.kind is not ModelKind.CURVE:
        problem = "needs a response, which a residuals model lacks"
    elif roles.sigma or roles.weight:
        problem = f"cannot be combined with the column {quoted((*roles.sigma, *roles.weight)[0])}"
    elif "x" in scheme and model.x_column is None:
        problem = "needs to know which variable is x: name it in columns.x"
    else:
        return
    raise InputError("options.weighting", f"The weighting {scheme} {problem}.")


def _check_noise(request: Request, model: ResolvedModel) -> None:
    noise, roles = request.options.noise_model, model.roles
    if roles.trials and not noise.has_trials:
        raise InputError("columns.trials", "trials means nothing unless noise is binomial.")
    if noise.normal:
        return
    weights = (*roles.sigma, *(roles.weight if noise.counted else ()))
    transformed = [e.label for e in model.responses if e.observed and e.observed.functions]
    if model.kind is not ModelKind.CURVE:
        problem = "needs a response, which a residuals model lacks"
    elif model.is_complex:
        problem = "has no meaning for complex values; weighting 1/y^2 follows their modulus"
    elif weights:
        problem = f"sets each row's weight itself, so the column {quoted(weights[0])} must go"
    elif noise.counted and transformed:
        problem = f"needs the counts themselves, not {quoted(transformed[0])}"
    elif noise.counted and request.columns.controls:
        problem = "needs the counts themselves, not their share of the controls"
    elif noise.has_trials and not roles.trials:
        problem = "needs the number of trials in each row: name its column in columns.trials"
    else:
        return
    raise InputError("options.noise", f"{request.options.noise.capitalize()} noise {problem}.")
