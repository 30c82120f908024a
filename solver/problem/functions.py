"""What a Python function means for the data: which arguments are columns, and how it is run."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fitq.solver.arrays import Array, Floats, every, some
from fitq.solver.columns import read_numbers
from fitq.solver.errors import InputError
from fitq.solver.expression.complex_parts import lowered
from fitq.solver.expression.graph import VARIABLE, Node, leaves, variable
from fitq.solver.expression.printer import text_of
from fitq.solver.expression.system import Output
from fitq.solver.formula import formula
from fitq.solver.function.call import Call, Probes
from fitq.solver.function.tracing import trace
from fitq.solver.model import DataSummary
from fitq.solver.naming import quoted
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.problem.roles import Needs, imaginary_columns, inferred_roles, named_roles
from fitq.solver.request import ROLES, ParameterSpec, Request
from fitq.solver.request.function import PythonFunction

_ROLES = frozenset(ROLES) - {"x", "y", "sample", "dilution"} | {"sigma_y"}
"""An argument of such a name is a parameter, like the sigma of a peak, whatever the columns are."""
_TRIALS, _NEAR = 40, 3
_AGREEMENT = 1e-9


@np.errstate(all="ignore")
def resolve_function(
    request: Request, function: PythonFunction, field: str, many: bool
) -> ResolvedModel:
    """Resolve a function. Its `reading` is the formula, if it could be traced."""
    first, *others = function.arguments
    named = [name for name in others if name in request.data and name not in _ROLES]
    used = [first, *named] if first in request.data and not request.columns.x else named
    needs = Needs(
        complex=bool(request.complex_columns or request.columns.y_imag) or "y_imag" in request.data
    )
    wanted = ["y"] if first in used else ["x", "y"]
    roles = inferred_roles(request, named_roles(request, used, needs), used, wanted, many, needs)
    roles = replace(roles, x=(first,)) if first in used else roles
    if (y := roles.y[0]) in used:
        message = f"The response {quoted(y)} is also an argument of {function.name}."
        raise InputError(
            field, f"{message} Name the response in columns.y, or rename the argument."
        )
    specs = [request.parameters.get(name, ParameterSpec()) for name in others if name not in named]
    call = Call(
        function,
        {first: roles.x, **{name: (name,) for name in named}},
        np.array([-np.inf if spec.min is None else spec.min for spec in specs]),
        np.array([np.inf if spec.max is None else spec.max for spec in specs]),
    )
    summary = _summary(request, call, y)
    root = trace(call) if function.may_trace else None
    probes = Probes(call, summary.variables, _trials(call, specs, summary, root))
    complex_values = any(np.iscomplexobj(probe.values) for probe in probes.found)
    roles, (imaginary,) = imaginary_columns(request, roles, [y], [complex_values])
    traced = root is not None and _is_faithful(root, probes)
    output = Output(root if root and traced else variable(y), variable(y), y, y, imaginary)
    aliases = {first: roles.x[0]} if len(roles.x) == 1 else {}
    reading = text_of(root) if root and traced else None
    way = "traced into a formula" if traced else "called as it is, with differences"
    text = f"{function.title}, {way}"
    model = ResolvedModel(
        ModelKind.CURVE, field, text, (output,), call.parameters, aliases, roles, reading
    )
    if traced:  # With this record, a saved result opens without the function.
        request.resolution.resolve(field, lambda: model, ResolvedModel.to_json, lambda _: model)
    return replace(model, probes=probes)


def _summary(request: Request, call: Call, y: str) -> DataSummary:
    """Summarise the first curve, on the rows that have every variable."""
    numbers = read_numbers(request.data, call.variables, call.variables, request.options.time_unit)
    columns = {name: np.atleast_2d(column)[0] for name, column in numbers[0].items()}
    response = np.atleast_2d(request.data[y])[0]
    size = min(len(response), *map(len, columns.values()))
    rows = np.flatnonzero(np.all([np.isfinite(each[:size]) for each in columns.values()], axis=0))
    if not len(rows):
        raise InputError("data", "There is no usable row.")
    heights = np.nan_to_num(response[rows]) if response.dtype.kind == "f" else np.ones(len(rows))
    return DataSummary(len(rows), {n: c[rows] for n, c in columns.items()}, heights, None, {})


def _trials(
    call: Call, specs: list[ParameterSpec], summary: DataSummary, root: Node | None
) -> Iterator[Floats]:
    """Yield the given start, points near it if it is whole, and then points that suit the data."""
    random, names = np.random.default_rng(0), call.parameters
    given = np.array([np.nan if spec.initial is None else spec.initial for spec in specs])
    fixed = np.array([spec.fixed for spec in specs])
    yield np.clip(np.where(np.isnan(given), 1.0, given), call.lower, call.upper)
    if root is not None and not np.isnan(given).any():
        factors = np.where(fixed, 1.0, random.uniform(0.3, 1.7, (_NEAR, len(given))))
        yield from np.clip(given * factors, call.lower, call.upper)
    drawn = {name: np.abs(summary.magnitudes(_TRIALS, random)) for name in names}
    if root is not None:
        bounds = dict(zip(names, zip(call.lower, call.upper, strict=True), strict=True))
        drawn |= formula(root).draw(summary, bounds, {}, _TRIALS, random)
    for point in np.transpose([drawn[name] for name in names]):
        near = given * random.uniform(0.9, 1.1, len(given))
        point = point if root is not None else np.where(np.isnan(given), point, near)
        yield np.clip(np.where(fixed, given, point), call.lower, call.upper)


def _is_faithful(root: Node, probes: Probes) -> bool:
    call = probes.call
    whole = root.parameters == set(call.parameters) and set(leaves([root], VARIABLE)) == set(
        call.variables
    )
    if not (whole and probes.found):
        return False
    points, called = map(np.array, zip(*probes.found, strict=True))
    return agrees(_values(root, call, points, probes.places), called, np.abs(called))


def _values(root: Node, call: Call, points: Floats, places: Mapping[str, Floats]) -> Array:
    point = dict(zip(call.parameters, points.T[:, :, None], strict=True))
    real = formula(root).values(point, places)
    if lowered(root)[1] is None:
        return real
    return np.asarray(real + 1j * formula(root, imaginary=True).values(point, places))


def agrees(traced: Array, called: Array, sizes: Array) -> bool:
    """Say whether a trace gives the function's values in each curve, wherever that has any."""
    finite = np.isfinite(called)
    largest = sizes.max(axis=-1, keepdims=True, where=finite, initial=0)
    return some(finite) and every((np.abs(traced - called) <= _AGREEMENT * largest)[finite])
