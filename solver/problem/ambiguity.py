"""Refusals of a column whose name or values speak against the role that it would be given."""

import re

import numpy as np

from fitq.solver.arrays import Array, spread
from fitq.solver.columns import read_labels
from fitq.solver.errors import Choice, InputError
from fitq.solver.naming import quoted, words_of
from fitq.solver.problem.resolved import ResolvedModel
from fitq.solver.problem.roles import own_column
from fitq.solver.request import Request

_TIME = re.compile(r"t|time\w*|elapsed|age|(sec(ond)?|min(ute)?|h(ou)?r|day|week|month|year)s?")
_AXIS = re.compile(rf"{_TIME.pattern}|x|\w*dose|conc\w*|wave\w*|freq\w*|substrate|date")
_LOGARITHM = re.compile(r"l(og|n|g)(dose|conc\w*|[cmx])?")
_PLATE_COLUMN = re.compile(r"col(umn)?|well")
_PLATE_ROW = re.compile(r"(row\W*)?[a-p]", re.IGNORECASE)
_LOOKED_AT = 1000


def check_roles(request: Request, model: ResolvedModel) -> None:
    for check in (_check_order, _check_weight, _check_trials, _check_doses):
        check(request, model)


def _named_like(pattern: re.Pattern[str], name: str) -> bool:
    """Say whether a word of a name, apart from its unit in brackets, has this form."""
    return any(map(pattern.fullmatch, words_of(re.split(r"(?<=.)[(\[/]| per |_per_", name)[0])))


def _levels(column: Array) -> Array:
    """Give the distinct numbers among the first rows of a column."""
    cells = column[:_LOOKED_AT] if column.ndim == 1 and column.dtype.kind == "f" else np.zeros(0)
    return np.unique(cells[np.isfinite(cells)])


def _is_even(levels: Array) -> bool:
    """Say whether values are evenly spaced, or evenly in their logarithms, as settings are."""
    scales = [levels, np.log(levels[levels > 0])]
    return any(len(e) > 3 and np.ptp(np.diff(e)) < 0.02 * np.diff(e).min() for e in scales)


def _is_chosen(levels: Array) -> bool:
    """Say whether values look chosen and not measured: evenly spaced, or of two digits."""
    return len(levels) > 0 and (_is_even(levels) or all(float(f"{v:.2g}") == v for v in levels))


def _check_order(request: Request, model: ResolvedModel) -> None:
    """Refuse two columns that are x and y only by their order, if the second looks like an axis."""
    roles, given = model.roles, request.columns
    if given.x or given.y or len(roles.x) != 1 or len(roles.y) != 1:
        return
    (x,), (y,) = roles.x, roles.y
    stated = x in model.aliases or y in model.aliases or y.casefold() == "y"
    if stated or request.data[x].dtype.kind != "f":
        return
    first, second = _levels(request.data[x]), _levels(request.data[y])
    if _named_like(_TIME, y) and not _named_like(_TIME, x):
        swapped = _is_chosen(second) or not _is_chosen(first)
    else:
        like_axis = _is_even(second) or (_is_chosen(second) and _named_like(_AXIS, y))
        swapped = like_axis and not (_is_chosen(first) or _named_like(_AXIS, x))
    if swapped:
        message = (
            f"{quoted(x)} comes first and so would be x, but {quoted(y)} looks like the axis. "
            "Say which is which with columns.x and columns.y."
        )
        orders = [(y, x), (x, y)]
        choices = [Choice(f"{b} against {a}", {"columns": {"x": a, "y": b}}) for a, b in orders]
        raise InputError("columns.x", message, choices=choices)


def _check_weight(request: Request, model: ResolvedModel) -> None:
    """Refuse a column called weight among columns named for what they hold, as a mass would be."""
    roles = model.roles
    if request.columns.weight or not roles.weight:
        return
    name, named = roles.weight[0], roles.y or model.variables
    levels = _levels(request.data[name])
    if len(levels) < 2 or levels[0] <= 0 or all(each.casefold() in ("x", "y") for each in named):
        return
    message = (
        f"Column {quoted(name)} may hold the weights of the fit, or a mass. Name it in "
        "columns.weight to weight the rows by it, or set that to []."
    )
    axes = {role: list(names) for role, names in (("x", roles.x), ("y", roles.y)) if names}
    if request.columns.replicates:
        del axes["y"]
    choices = [
        Choice(f"{name} is no weight of the fit", {"columns": axes | {"weight": []}}),
        Choice(f"Weight the rows by {name}", {"columns": {"weight": name}}),
    ]
    if roles.y and not request.columns.y and roles.y[0] not in model.aliases:
        choices.append(Choice(f"{name} is the response", {"columns": axes | {"y": name}}))
    raise InputError("columns.weight", message, choices=choices)


def _check_trials(request: Request, model: ResolvedModel) -> None:
    """Refuse to fit successes as they stand, where they are out of differing numbers of trials."""
    name = own_column("trials", [each for each in request.data if each not in model.used])
    if not (name and model.roles.y) or "trials" in request.columns.unfilled:
        return
    trials, y = request.data[name], request.data[model.roles.y[0]]
    if y.dtype.kind != "f" or y.shape != trials.shape or len(_levels(trials)) < 2:
        return
    if not ((y % 1 > 0) | (y < 0) | (y > trials)).any():
        message = (
            f"The response may be successes out of {quoted(name)}. Set noise to binomial to fit "
            "their probability, or set columns.trials to [] to fit the counts as they stand."
        )
        choices = [
            Choice(f"Fit the share of {name}", {"options": {"noise": "binomial"}}),
            Choice(f"Ignore {name}", {"columns": {"trials": []}}),
        ]
        raise InputError("columns.trials", message, choices=choices)


def _check_doses(request: Request, model: ResolvedModel) -> None:
    """Refuse logarithms, or the numbers of a plate's columns, as the doses of a catalogue model."""
    entry = model.catalogue or (model.guide and model.guide.model)
    if not (entry and entry.potencies):
        return
    name = model.guide.column if model.guide and not model.catalogue else model.roles.x[0]
    if any(map(_LOGARITHM.fullmatch, words_of(name))):
        message = (
            f"{entry.name} takes the doses themselves, and {quoted(name)} is named as their "
            "logarithm. Fit sigmoid, whose center is the logarithm of the EC50. If the column "
            "does hold doses, rename it."
        )
        choice = Choice(f"{name} holds logarithms", request.with_model(model.field, "sigmoid"))
        raise InputError(model.field, message, choices=[choice][: bool(model.catalogue)])
    levels, curves = _levels(request.data[name]), list(model.roles.y)
    if not (len(levels) > 3 and levels[0] in (1, 2, 3) and (np.diff(levels) == 1).all()):
        return
    for group in model.roles.group:
        curves = read_labels(group, request.data[group][spread(len(request.data[group]), 99)])[0]
    lettered = len(curves) > 3 and all(map(_PLATE_ROW.fullmatch, curves))
    if _named_like(_PLATE_COLUMN, name) or (lettered and not _named_like(_AXIS, name.lstrip("x"))):
        message = (
            f"Column {quoted(name)} runs from {levels[0]:g} to {levels[-1]:g}, as the columns of a "
            f"plate do, and {entry.name} needs doses. Put the doses in their place. If these are "
            "the doses, head them 'dose'."
        )
        raise InputError("columns.x", message)
