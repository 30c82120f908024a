"""Refusals of roles and options that have no meaning together."""

from dataclasses import replace

from fitq.solver.errors import InputError
from fitq.solver.naming import quoted
from fitq.solver.options import COUNTS, Options
from fitq.solver.problem.binding import Binding, ModelKind
from fitq.solver.problem.roles import own_column
from fitq.solver.request import Request


def checked(request: Request, binding: Binding) -> Binding:
    """Give the binding without any role that a column took by its name but cannot have here."""
    options = request.options
    if binding.roles.sigma_x and (reason := _against_errors_in_x(binding, options)):
        if request.columns.sigma_x:
            raise InputError("columns.sigma_x", f"Errors in x cannot be fitted {reason}.")
        binding = replace(binding, roles=replace(binding.roles, sigma_x=()))
    _check_listed_responses(request, binding)
    _check_weighting(binding, options)
    _check_noise(request, binding)
    if options.variances is not None and len(binding.measured) < 2:
        raise InputError("options.variances", "variances means nothing with a single response.")
    if options.variances == "separate" and options.absolute_sigma:
        message = "separate variances are estimated, which absolute_sigma forbids."
        raise InputError("options.variances", message)
    return binding


def is_complex(binding: Binding) -> bool:
    return any(each.imaginary for each in binding.responses)


def x_column(binding: Binding) -> str | None:
    if len(binding.variables) == 1:
        return binding.variables[0]
    return next((name for name in binding.roles.x if name in binding.variables), None)


def _against_errors_in_x(binding: Binding, options: Options) -> str | None:
    if binding.kind is not ModelKind.CURVE:
        return "in a residuals model, which has no x apart from its y"
    if options.noise != "normal":
        return f"with {options.noise} noise"
    if len(binding.responses) > 1:
        return "with several responses or complex values"
    return None if x_column(binding) else "until columns.x says which variable is x"


def _check_listed_responses(request: Request, binding: Binding) -> None:
    """Each replicate or curve takes the place of the model's y, and must be able to."""
    listed, roles = request.columns.y, binding.roles
    if request.resolution.is_stored or (len(listed) < 2 and not request.replicates):
        return
    read = {*binding.variables, *binding.context}
    if name := next((each for each in roles.y[1:] if each in read), None):
        message = f"The model reads {quoted(name)} as a variable, so it cannot be a response too."
        raise InputError("columns.y", message)
    if binding.kind is not ModelKind.CURVE:
        if roles.y and roles.y[0] not in read:
            raise InputError("columns.y", "No residual uses y, so these columns would go unused.")
        return
    named = () if request.replicates else (each.column for each in binding.responses)
    fitted = list({*roles.y, *named})
    if name := next((each for each in listed if own_column(each, fitted) is None), None):
        problem = f"The model fits {quoted(binding.response_label)}, and not {quoted(name)}."
        raise InputError("columns.y", f"{problem} Write y as its left side, to stand for each.")


def _check_weighting(binding: Binding, options: Options) -> None:
    scheme, roles = options.weighting, binding.roles
    if scheme == "none":
        return
    if binding.kind is not ModelKind.CURVE:
        problem = "needs a response, which a residuals model lacks"
    elif roles.sigma or roles.weight:
        problem = f"cannot be combined with the column {quoted((*roles.sigma, *roles.weight)[0])}"
    elif "x" in scheme and x_column(binding) is None:
        problem = "needs to know which variable is x: name it in columns.x"
    else:
        return
    raise InputError("options.weighting", f"The weighting {scheme} {problem}.")


def _check_noise(request: Request, binding: Binding) -> None:
    noise, roles = request.options.noise, binding.roles
    if roles.trials and noise != "binomial":
        raise InputError("columns.trials", "trials means nothing unless noise is binomial.")
    if noise == "normal":
        return
    weights = (*roles.sigma, *(roles.weight if noise in COUNTS else ()))
    transformed = [e.label for e in binding.responses if e.observed and e.observed.functions]
    if binding.kind is not ModelKind.CURVE:
        problem = "needs a response, which a residuals model lacks"
    elif is_complex(binding):
        problem = "has no meaning for complex values; weighting 1/y^2 follows their modulus"
    elif weights:
        problem = f"sets each row's weight itself, so the column {quoted(weights[0])} must go"
    elif noise in COUNTS and transformed:
        problem = f"needs the counts themselves, not {quoted(transformed[0])}"
    elif noise in COUNTS and request.controls:
        problem = "needs the counts themselves, not their share of the controls"
    elif noise == "binomial" and not roles.trials:
        problem = "needs the number of trials in each row: name its column in columns.trials"
    else:
        return
    raise InputError("options.noise", f"{noise.capitalize()} noise {problem}.")
