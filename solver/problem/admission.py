"""The checks that admit a new request. A stored job was admitted before, and never meets them.

So a check can be added here, or made stricter, and no job becomes unreadable.
"""

from fitq.solver.errors import InputError
from fitq.solver.naming import quoted
from fitq.solver.options import Options
from fitq.solver.problem.plans import FitPlan, Plan
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.problem.roles import own_column
from fitq.solver.problem.undefined import refuse_undefined
from fitq.solver.request import Request


def admit_model(request: Request, model: ResolvedModel) -> None:
    """Refuse roles and options that have no meaning together, before any cell is read."""
    if not request.resolution.is_stored:
        for check in (
            _check_responses,
            _check_listed_responses,
            _check_errors,
            _check_weighting,
            _check_noise,
        ):
            check(request, model)


def admit_plan(plan: Plan) -> None:
    """Refuse data that the model cannot be fitted to."""
    if not plan.request.resolution.is_stored and isinstance(plan, FitPlan):
        refuse_undefined(plan)


def _check_responses(request: Request, model: ResolvedModel) -> None:
    read = {*model.variables, *model.context}
    for name in (each.column for each in model.outputs if each.column in read):
        message = (
            f"The response {quoted(name)} is also on the right side. Name another with a "
            "left side or columns.y, or use model.residuals for an implicit fit."
        )
        raise InputError(model.field, message)


def _check_errors(request: Request, model: ResolvedModel) -> None:
    options = request.options
    if model.roles.sigma_x and (reason := against_errors_in_x(model, options)):
        raise InputError("columns.sigma_x", f"Errors in x cannot be fitted {reason}.")
    if options.variances is not None and len(model.measured) < 2:
        raise InputError("options.variances", "variances means nothing with a single response.")
    if options.variances == "separate" and options.absolute_sigma:
        message = "separate variances are estimated, which absolute_sigma forbids."
        raise InputError("options.variances", message)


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
    fitted = list({*roles.y, *named})
    if name := next((each for each in listed if own_column(each, fitted) is None), None):
        problem = f"The model fits {quoted(model.response_label)}, and not {quoted(name)}."
        raise InputError("columns.y", f"{problem} Write y as its left side, to stand for each.")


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
