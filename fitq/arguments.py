"""The arguments of a library call, made into a request."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from solver.errors import InputError
from solver.library import library_request
from solver.request import Columns, ModelSpec, ParameterSpec, Request
from solver.request.function import PythonFunction

ModelLike = str | Mapping[str, Any] | Callable[..., Any]

_PARTS = ("parameters", "columns", "select", "derived")
_ROLES = (*Columns.__dataclass_fields__, "sigma_y")


def request_of(
    kind: str, models: ModelLike | Sequence[ModelLike] | None, data: Any, given: Mapping[str, Any]
) -> Request:
    """`given` has the other parts of a request, columns or their names by role, and options."""
    options = {name: value for name, value in given.items() if value is not None}
    parts = {name: options.pop(name, None) for name in _PARTS}
    roles = {name: options.pop(name) for name in _ROLES if name in options}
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
        data, named = _with_roles(data, roles, str(models), kind == "batch")
        parts["columns"] = {**named, **(parts["columns"] or {})}
    return _with_defaults(library_request(options, data=data, **parts))


def is_table(data: Any) -> bool:
    """A pandas Series has keys too, but is one column."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return hasattr(data, "keys") and getattr(data, "ndim", 2) == 2


def _model(model: Any, unnamed: Sequence[str]) -> Any:
    if isinstance(model, Mapping) and callable(model.get("expression")):
        own = [*unnamed, *(model.get("parameters") or ())]
        return {**model, "expression": PythonFunction.of(model["expression"], own)}
    return PythonFunction.of(model, unnamed) if callable(model) else model


def _with_roles(
    table: Any, roles: Mapping[str, Any], model: str, many: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Add the roles that are arrays to the table, and give the names of all roles' columns."""
    names = () if table is None else getattr(table, "keys", lambda: table.dtype.names)()
    data, named = {name: table[name] for name in names}, {}
    for role, column in roles.items():
        texts = isinstance(column, list | tuple) and all(isinstance(c, str) for c in column)
        if isinstance(column, str | Mapping) or (texts and data and set(column) <= data.keys()):
            named[role] = column
            continue
        if role in data:
            raise InputError(role, f"The data have a column called {role} already.")
        if role == "x" and not many and np.ndim(column) == 2 and np.shape(column)[1] > 1:
            data |= _variables(np.asarray(column), len(roles.get("y", ())))
            named[role] = [name for name in data if re.fullmatch(r"x\d+", name)]
            continue
        # A model may well have a parameter called sigma, which must not be taken for this column.
        clashes = role not in ("x", "y") and re.search(rf"\b{role}\b", model)
        named[role] = name = f"{role} given" if clashes else role
        data[name] = column
    rows = next((np.shape(data[name])[-1:] for name in ("x", "x1") if name in data), None)
    rows = rows or np.shape(next(iter(data.values()), ()))[-1:]
    return {n: np.full(rows, c) if np.isscalar(c) else c for n, c in data.items()}, named


def _variables(matrix: np.ndarray, rows: int) -> dict[str, Any]:
    """Several variables come one to a row, as SciPy takes them."""
    if matrix.shape[1] != rows and len(matrix) == rows:
        message = "Give several variables with one in each row, as x.T, or name them in a table."
        raise InputError("x", message)
    return {f"x{number}": row for number, row in enumerate(matrix, 1)}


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
