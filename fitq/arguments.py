"""The arguments of a library call, made into a request."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from fitq.labelled import aligned, columns_in, is_table, plain_column, without_units
from fitq.protocols import Protocol, for_the_solver, laid_over
from fitq.solver.errors import InputError
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.naming import quoted
from fitq.solver.request import Columns, ModelSpec, ParameterSpec, Request
from fitq.solver.request.function import PythonFunction

ModelLike = str | Mapping[str, Any] | Callable[..., Any]

MOST_COPIED = 32 << 20
"""The bytes past which a result keeps the caller's own stack, and no copy."""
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
    is_array = hasattr(data, "coords") and not isinstance(roles.get("y", ""), str)
    if data is not None and not is_table(data) and (is_array or not hasattr(data, "coords")):
        if "x" in roles or "y" not in roles:
            message = "Give x and y, or one table of columns, such as a dictionary or a data frame."
            raise InputError("data", message)
        data, roles["x"] = None, data
    if "protocol" in options:
        parts, options = _over_protocol(kind, options.pop("protocol"), parts, options, roles)
    axis, taken = (
        options.pop("axis", None),
        _parameters_of(parts.get("models") or [parts.get("model")]),
    )
    data = columns_in(data, _mentioned(roles, parts, options, taken), axis)
    data, named = _with_roles(data, roles, taken, kind == "batch")
    parts["columns"] = {**named, **(parts["columns"] or {})} if roles else parts["columns"]
    maps, stack = _maps(parts, options, data)
    named = parts["columns"] if isinstance(parts["columns"], dict) else {}
    data, axis, coordinates = aligned(data | maps, named, axis, maps)
    data, units = without_units(data, named)
    data = _with_singles_repeated(data) if roles else data
    if stack or axis is not None or (kind == "batch" and any(map(_is_large, data.values()))):
        parts["stack"] = stack | {"axis": axis}
    request = library_request(options, data=data, **parts)
    if request.stack and coordinates:
        request = replace(request, stack=replace(request.stack, coordinates=coordinates))
    return _with_defaults(replace(request, units=units) if units else request)


def _over_protocol(
    kind: str,
    given: Any,
    parts: Mapping[str, Any],
    options: Mapping[str, Any],
    roles: Collection[str],
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Lay a call's parts and options over a protocol, which is a dictionary or a file's path."""
    protocol = Protocol.of(given) if isinstance(given, Mapping) else Protocol.read(given)
    base = {"columns": {}, "options": {}, **for_the_solver(protocol.base(kind, with_file=False))}
    base = laid_over(base, {"columns": dict.fromkeys(roles), "options": options})
    merged = laid_over(base, {name: part for name, part in parts.items() if part is not None})
    return dict.fromkeys(_PARTS) | {k: v for k, v in merged.items() if k != "options"}, merged[
        "options"
    ]


def library_request(options: Mapping[str, Any], **parts: Any) -> Request:
    """Make the request of a call, in which a SciPy habit gets a word of advice."""
    for name, advice in _FROM_CURVE_FIT.items():
        if name in options:
            raise InputError(f"options.{name}", f"There is no option {name}. {advice}")
    request = Request.from_dict({**parts, "options": options}, LIBRARY_LIMITS)
    # A result reads its data again later, when the caller may have filled the arrays anew.
    constants = request.stack.constants if request.stack else ()
    own = {n: c if n in constants or _is_large(c) else c.copy() for n, c in request.data.items()}
    return replace(request, data=own)


def _is_large(column: Any) -> bool:
    return getattr(column, "ndim", 0) > 1 and getattr(column, "nbytes", 0) > MOST_COPIED


def _mentioned(
    roles: Mapping[str, Any], parts: Mapping[str, Any], options: Mapping[str, Any], model: set[str]
) -> list[str]:
    """List the names that a call may mean as columns, with that of x first."""
    given = {**(parts["columns"] if isinstance(parts["columns"], Mapping) else {}), **roles}
    each = [given.get("x"), *given.values(), options.get("mask")]
    listed = [n for own in each for n in (own if isinstance(own, list | tuple) else [own])[:100]]
    words = re.findall(r"\w+", str(parts["select"] or ""))
    return [name for name in listed if isinstance(name, str)] + sorted(model) + words


def _maps(
    parts: dict[str, Any], options: dict[str, Any], data: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Take the mask, the constants and the starts for each curve out of a call's arguments.

    Give them by the names of their columns, and the request's `stack` that lists those.
    """
    constants, maps, starts = options.pop("constants", {}), {}, {}
    if not isinstance(constants, Mapping):
        raise InputError("constants", 'Give each map by its name, as in constants={"B1": b1}.')
    words = re.findall(r"\w+", str([parts["select"], parts.get("models")]))
    for name, value in constants.items():
        if name in data or name not in {*words, *_parameters_of([parts.get("model")])}:
            problem = "is a column already" if name in data else "is not a name in the model's text"
            raise InputError(f"constants.{name}", f"{quoted(name)} {problem}.")
        if not np.ndim(value):
            message = "Give a value for each curve, or one for all as a fixed parameter."
            raise InputError(f"constants.{name}", message)
        maps[name] = value
    given = parts["parameters"] if isinstance(parts["parameters"], Mapping) else {}
    for name, spec in given.items():
        start = spec.get("initial") if isinstance(spec, Mapping) else spec
        if isinstance(start, list) or len(getattr(start, "shape", ())):
            if isinstance(spec, Mapping) and spec.get("fixed"):
                message = "Only a free parameter has starts. Give known values as constants."
                raise InputError(f"parameters.{name}", message)
            starts[name] = f"start of {name}"
            maps[starts[name]] = start
            rest = {**spec, "initial": None} if isinstance(spec, Mapping) else {}
            parts["parameters"] = {**parts["parameters"], name: rest}
    if (mask := options.pop("mask", None)) is not None:
        name, mask = (mask, data.get(mask)) if isinstance(mask, str) else ("mask", mask)
        if mask is not None:
            maps[name] = 1 * (mask if hasattr(mask, "dims") else np.ma.filled(mask, False))
        mask = name
    stack = {"mask": mask, "constants": list(constants), "starts": starts}
    maps = {name: np.asarray(m) if isinstance(m, list | tuple) else m for name, m in maps.items()}
    return maps, {key: part for key, part in stack.items() if part}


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
    data: dict[str, Any], roles: Mapping[str, Any], taken: Collection[str], many: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Add the roles that are arrays to the table, and give the names of all roles' columns."""
    named: dict[str, Any] = {}
    for role, column in roles.items():
        texts = isinstance(column, list | tuple) and all(isinstance(c, str) for c in column)
        if isinstance(column, str | Mapping) or (texts and data and set(column) <= data.keys()):
            named[role] = column
            continue
        if role in data:
            raise InputError(role, f"The data have a column called {role} already.")
        if role == "x" and _holds_variables(column, roles.get("y"), many, "x2" in taken):
            data |= _variables(column, len(roles.get("y", ())) * (not many))
            named[role] = [name for name in data if re.fullmatch(r"x\d+", name)]
            continue
        if role not in ("x", "group", "subject") and is_table(column):
            named[role] = _add_frame(data, role, columns_in(column))
            continue
        named[role] = name = f"{role} given" if role in taken else role
        column = plain_column(column)
        data[name] = _as_numbers(column) if role == "y" else column
    return data, named


def _with_singles_repeated(data: dict[str, Any]) -> dict[str, Any]:
    """Make a column of each single number, such as one sigma for all rows."""
    single = [n for n, c in data.items() if np.isscalar(c) or getattr(c, "ndim", None) == 0]
    if not single:
        return data
    places = (name for name in ("x", "x given", "x1") if name in data)
    rows = next((np.shape(data[name]) for name in places), None)
    lengths = getattr(y := data.get("y", ()), "shape", None) or (
        len(y) if isinstance(y, Sized) else 0,
    )
    if rows and len(rows) == 1 and rows[0] not in lengths and rows[0] - 1 in lengths:
        rows = (rows[0] - 1,)  # x has the edges of bins.
    rows = rows or np.shape(next(iter(data.values()), ()))[-1:]
    return data | {name: np.full(rows, data[name]) for name in single}


def _add_frame(data: dict[str, Any], role: str, frame: Mapping[str, Any]) -> list[str]:
    """Add a data frame's columns, each of them a curve or a replicate, and give their names."""
    names = [str(name) if role == "y" else f"{role} of {name}" for name in frame]
    if len({*names, *data, "x"}) < len(names) + len({*data, "x"}):
        raise InputError(role, f"The columns of {role} need names of their own, other than x.")
    data |= dict(zip(names, frame.values(), strict=True))
    return names


def _as_numbers(column: Any) -> Any:
    """Give a response of true and false as 1 and 0, and a list of images as a stack."""
    if isinstance(column, list | tuple) and len(column) and np.ndim(column[0]) > 1:
        return np.asarray(column)
    listed = isinstance(column, list) and set(map(type, column)) <= {bool, np.bool_}
    outcomes = listed or getattr(column, "dtype", None) == np.bool_
    return np.asanyarray(column, dtype=float) if outcomes and np.ndim(column) < 2 else column


def _holds_variables(x: Any, y: Any, many: bool, expected: bool) -> bool:
    """Whether x is several variables. In a batch it may instead be each curve's own x."""
    if not isinstance(x, list | tuple):
        several = np.ndim(x) >= 2 and np.shape(x)[1] > 1 and not (many and hasattr(x, "dims"))
        return several and (not many or expected or np.shape(x) != getattr(y, "shape", np.shape(x)))
    if not (len(x) and np.ndim(x[0]) and np.size(x[0]) > 1):
        return False
    own = isinstance(y, str) or y is None or (len(x) == len(y) and np.ndim(x[0]) == np.ndim(y[0]))
    return not many or expected or not own


def _variables(matrix: Any, rows: int) -> dict[str, Any]:
    """Name several variables, which come one to a row as SciPy takes them."""
    plain = is_table(matrix) or isinstance(matrix, np.matrix)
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
