"""The arguments of a library call, made into a request."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fitq.labelled import with_x_last, without_units
from fitq.solver.errors import InputError
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.request import Columns, ModelSpec, ParameterSpec, Request
from fitq.solver.request.function import PythonFunction

ModelLike = str | Mapping[str, Any] | Callable[..., Any]

_PARTS = ("parameters", "columns", "select", "derived")
_ROLES = (*Columns.__dataclass_fields__, "sigma_y")
_FROM_CURVE_FIT = {
    "p0": 'Give starts by name, as in parameters={"k": 0.5}.',
    "bounds": 'Give bounds by name, as in parameters={"k": {"min": 0}}.',
    "sigma": "Put a column called sigma in the data.",
}
_HABITS = {
    "weights": "Give weight, which multiplies each square. For lmfit's, give sigma=1/weights.",
    "yerr": "Give the errors of y as sigma.",
    "xerr": "Give the errors of x as sigma_x.",
    "options": 'Give each option as a keyword, such as loss="huber".',
}
"""Arguments that people bring from other libraries, or from a request."""


def request_of(
    kind: str, models: ModelLike | Sequence[ModelLike] | None, data: Any, given: Mapping[str, Any]
) -> Request:
    """Make the request of a call.

    `given` has its other parts, columns or their names by role, and options.
    """
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() & _HABITS:
        raise InputError(name, f"There is no argument {name}. {_HABITS[name]}")
    parts = {name: options.pop(name, None) for name in _PARTS}
    roles = {name: options.pop(name) for name in _ROLES if name in options}
    for role in roles.keys() & (parts["columns"] or {}).keys():
        raise InputError(f"columns.{role}", f"{role} is given twice: leave it out of columns.")
    unnamed = list(parts["parameters"] or ())
    if kind != "comparison":
        parts["model"] = _model(models, unnamed)
    elif isinstance(models, str | Mapping) or callable(models):
        raise InputError("models", "Give a list of models, or None for the whole catalogue.")
    elif models is not None:
        parts["models"] = [_model(each, unnamed) for each in models]
    if data is not None and not is_table(data):
        if "x" in roles or "y" not in roles:
            message = "Give x and y, or one table of columns, such as a dictionary or a data frame."
            raise InputError("data", message)
        data, roles["x"] = None, data
    if roles:
        taken = _parameters_of(parts.get("models") or [parts.get("model")])
        data, named = _with_roles(data, roles, taken, kind == "batch")
        parts["columns"] = {**named, **(parts["columns"] or {})}
    named = parts["columns"] if isinstance(parts["columns"], dict) else {}
    data, units = without_units(with_x_last(_columns_in(data), named), named)
    data = _with_singles_repeated(data) if roles else data
    request = library_request(options, data=data, **parts)
    return _with_defaults(replace(request, units=units) if units else request)


def library_request(options: Mapping[str, Any], **parts: Any) -> Request:
    """Make the request of a call, in which a SciPy habit gets a word of advice."""
    for name, advice in _FROM_CURVE_FIT.items():
        if name in options:
            raise InputError(f"options.{name}", f"There is no option {name}. {advice}")
    request = Request.from_dict({**parts, "options": options}, LIBRARY_LIMITS)
    # A result reads its data again later, when the caller may have filled the arrays anew.
    return replace(request, data={name: column.copy() for name, column in request.data.items()})


def is_table(data: Any) -> bool:
    """Whether data are several named columns. A pandas Series has keys too, but is one column."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return hasattr(data, "keys") and getattr(data, "ndim", 2) == 2


def _columns_in(table: Any) -> dict[str, Any]:
    names = () if table is None else getattr(table, "keys", lambda: table.dtype.names)()
    return {name: table[name] for name in names}


def _model(model: Any, unnamed: Sequence[str]) -> Any:
    if isinstance(model, Mapping) and callable(model.get("expression")):
        own = [*unnamed, *(model.get("parameters") or ())]
        return {**model, "expression": PythonFunction.of(model["expression"], own)}
    return PythonFunction.of(model, unnamed) if callable(model) else model


def _parameters_of(models: Sequence[Any]) -> set[str]:
    """List the names that may be parameters, and so must not be given to a column.

    In a formula x and y stand for their roles, but a function may call a parameter so.
    """
    names: set[str] = set()
    for model in models:
        own = model.get("expression", model) if isinstance(model, Mapping) else model
        if isinstance(own, PythonFunction):
            names.update(own.arguments[1:])
        else:
            names |= set(re.findall(r"\w+", str(model))) - {"x", "y"}
    return names


def _with_roles(
    table: Any, roles: Mapping[str, Any], taken: Collection[str], many: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Add the roles that are arrays to the table, and give the names of all roles' columns."""
    data, named = _columns_in(table), {}
    for role, column in roles.items():
        texts = isinstance(column, list | tuple) and all(isinstance(c, str) for c in column)
        if isinstance(column, str | Mapping) or (texts and data and set(column) <= data.keys()):
            named[role] = column
            continue
        if role in data:
            raise InputError(role, f"The data have a column called {role} already.")
        if role == "x" and not many and _holds_variables(column):
            data |= _variables(column, len(roles.get("y", ())))
            named[role] = [name for name in data if re.fullmatch(r"x\d+", name)]
            continue
        if role not in ("x", "group") and hasattr(column, "columns") and column.ndim == 2:
            named[role] = _add_frame(data, role, column)
            continue
        named[role] = name = f"{role} given" if role in taken else role
        data[name] = _as_numbers(column) if role == "y" else column
    return data, named


def _with_singles_repeated(data: dict[str, Any]) -> dict[str, Any]:
    """Make a column of each single number, such as one sigma for all rows."""
    places = (name for name in ("x", "x given", "x1") if name in data)
    rows = next((np.shape(data[name])[-1:] for name in places), None)
    rows = rows or np.shape(next(iter(data.values()), ()))[-1:]
    single = (n for n, c in data.items() if np.isscalar(c) or getattr(c, "ndim", None) == 0)
    return data | {name: np.full(rows, data[name]) for name in single}


def _add_frame(data: dict[str, Any], role: str, frame: Any) -> list[str]:
    """Add a data frame's columns, each of them a curve or a replicate, and give their names."""
    names = [str(name) if role == "y" else f"{role} of {name}" for name in frame.columns]
    if len({*names, *data, "x"}) < len(names) + len({*data, "x"}):
        raise InputError(role, f"The columns of {role} need names of their own, other than x.")
    data |= {name: frame[own] for name, own in zip(names, frame.columns, strict=True)}
    return names


def _as_numbers(column: Any) -> Any:
    """Give a response of true and false as 1 and 0. In a table they would be labels."""
    listed = isinstance(column, list) and set(map(type, column)) <= {bool, np.bool_}
    outcomes = listed or getattr(column, "dtype", None) == np.bool_
    return np.asanyarray(column, dtype=float) if outcomes else column


def _holds_variables(x: Any) -> bool:
    """Whether x is a matrix of several variables, or a list of them."""
    if isinstance(x, list | tuple):
        return len(x) > 0 and np.ndim(x[0]) == 1 and len(x[0]) > 1
    return np.ndim(x) == 2 and np.shape(x)[1] > 1


def _variables(matrix: Any, rows: int) -> dict[str, Any]:
    """Name several variables, which come one to a row as SciPy takes them."""
    plain = hasattr(matrix, "columns") or isinstance(matrix, np.matrix)
    variables = list(np.asarray(matrix) if plain else matrix)
    if len(variables[0]) != rows and len(variables) == rows:
        message = "Give several variables with one in each row, as x.T, or name them in a table."
        raise InputError("x", message)
    return {f"x{number}": row for number, row in enumerate(variables, 1)}


def _with_defaults(request: Request) -> Request:
    """Take a function's defaults as starts, where they are within any bounds."""

    def started(spec: ModelSpec, known: Mapping[str, ParameterSpec]) -> dict[str, ParameterSpec]:
        found = {}
        for name, start in spec.function.starts.items() if spec.function else ():
            own = known.get(name, ParameterSpec())
            inside = np.isfinite(start) and np.clip(start, own.min, own.max) == start
            if own.initial is None and not own.expression and inside and name not in request.data:
                found[name] = replace(own, initial=start)
        return found

    shared = request.parameters
    if request.model is not None and (starts := started(request.model, shared)):
        return replace(request, parameters={**shared, **starts})
    if request.models is None:
        return request
    own = ({**s.parameters, **started(s, {**shared, **s.parameters})} for s in request.models)
    models = (replace(s, parameters=each) for s, each in zip(request.models, own, strict=True))
    return replace(request, models=tuple(models))
