"""A model with each of its names bound to a column or a parameter."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import lru_cache

from solver.catalogue import MACROS, find_model
from solver.catalogue.definition import NamedModel
from solver.errors import InputError
from solver.expression.graph import (
    PARAMETER,
    SYMBOL,
    VARIABLE,
    Node,
    leaves,
    node,
    number,
    parameter,
    rebuild,
    variable,
)
from solver.expression.parser import Equation, parse
from solver.formula import formula
from solver.limits import Limits
from solver.model import Model
from solver.naming import choices, listed, quoted, suggest
from solver.problem.roles import inferred_roles, named_roles, own_column
from solver.request import Columns, ModelSpec, Request


class Kind(StrEnum):
    CURVE = "curve"
    IMPLICIT = "implicit"
    SYSTEM = "system"


@dataclass(frozen=True)
class Response:
    """One series of values that the model predicts, or one equation of a residuals model."""

    label: str
    model: Model
    observed: Model | None = None
    """What was measured, as a function of columns alone. An equation has none."""
    column: str = ""
    """The column that holds the measurements. Batches and replicates put others in its place."""
    imaginary: bool = False
    """Whether this is the imaginary part of the response before it, whose variance it shares."""


@dataclass(frozen=True)
class Binding:
    """Variables are named by their columns. Of several y columns, the first stands for all."""

    kind: Kind
    field: str
    text: str
    roles: Columns
    responses: tuple[Response, ...]
    parameters: tuple[str, ...]
    variables: tuple[str, ...]
    aliases: Mapping[str, str]
    """The column that each name such as `x` stands for."""
    catalogue: NamedModel | None = None

    @property
    def response_label(self) -> str:
        return self.responses[0].label

    @property
    def context(self) -> tuple[str, ...]:
        """The columns that some model reads whole."""
        return tuple(dict.fromkeys(name for each in self.responses for name in each.model.context))


@lru_cache(maxsize=256)
def read_equation(text: str, field: str, limits: Limits) -> Equation:
    return parse(text, field, limits, MACROS)


def bind_model(request: Request, spec: ModelSpec, field: str, many: bool = False) -> Binding:
    """`many` allows for the several curves of a batch."""
    if spec.residuals is not None:
        return _residuals(request, spec.residuals, f"{field}.residuals")
    name = spec.name
    if spec.text is not None and _is_name(spec.text.strip(), request):
        name = spec.text.strip()
    model = None if name is None else find_model(name, spec, field)
    if not request.data:
        message = "A curve fit needs data. For equations with no data, use model.residuals."
        raise InputError("data", message)
    if model is not None:
        return _named(request, model, field, many)
    field = f"{field}.expression" if spec.expression else field
    return _expression(request, spec.expression or spec.text or "", field, many)


def _is_name(text: str, request: Request) -> bool:
    """Whether text is meant as a model's name, such as `4PL` or `Michaelis-Menten`."""
    if not re.fullmatch(r"[\w -]+", text):
        return False
    words = re.findall(r"\w+", text)
    return words == [text] or not any(word == "x" or word in request.data for word in words)


def _named(request: Request, model: NamedModel, field: str, many: bool) -> Binding:
    roles = named_roles(request, ())
    wanted = model.variables
    if len(wanted) > 1 and not request.columns.x:
        own = [own_column(name, list(request.data)) for name in wanted]
        roles = replace(roles, x=tuple(name for name in own if name is not None))
    if len(roles.x) != len(wanted) and (roles.x or len(wanted) > 1):
        message = f"{model.name} takes the variables {listed(wanted)}: give a column for each."
        raise InputError("columns.x", f"{message} List them in columns.x, in that order.")
    roles = inferred_roles(request, roles, (), ("x", "y"), many)
    aliases = dict(zip(wanted, roles.x, strict=True))
    root = _bound(read_equation(model.expression, field, Limits()).right, tuple(aliases.items()))
    y = roles.y[0]
    return Binding(
        Kind.CURVE,
        field,
        model.expression,
        roles,
        (Response(y, formula(root), formula(variable(y)), y),),
        tuple(each.name for each in model.parameters),
        roles.x,
        aliases,
        model,
    )


def _expression(request: Request, text: str, field: str, many: bool) -> Binding:
    equation = read_equation(text, field, request.limits)
    right = _symbols(equation.right)
    left = ["y"] if equation.left is None else _symbols(equation.left)
    named = [name for name in right if name in request.data]
    if not named and "x" not in right:
        raise _no_variable(request, right, field)
    used = [*named, *(name for name in left if name in request.data)]
    wanted = ["x"] * (not named) + ["y"] * ("y" in left)
    roles = inferred_roles(request, named_roles(request, used), used, wanted, many)
    aliases = _aliases(request, roles, (*right, *left))
    root = _bound(equation.right, tuple(aliases.items()))
    response = _bound(equation.left or node(SYMBOL, value="y"), tuple(aliases.items()))
    variables, responses = leaves([root], VARIABLE), leaves([response], VARIABLE)
    if response.parameters or not responses:
        stray = min(response.parameters, default="")
        cause = f"{quoted(stray)} is not a column. {choices(stray, request.data, 'columns')} "
        message = "The left side is made of columns only; for more, use model.residuals."
        raise InputError(field, cause * bool(stray) + message)
    measured = [name for name in responses if name not in variables]
    if not measured:
        message = (
            f"The response {quoted(responses[0])} is also on the right side. Name another with a "
            "left side or columns.y, or use model.residuals for an implicit fit."
        )
        raise InputError(field, message)
    if not roles.y or roles.y[0] not in measured:
        roles = replace(roles, y=(measured[0],))
    label = equation.left_text if response.args else responses[0]
    parameters = tuple(leaves([root], PARAMETER))
    return Binding(
        Kind.CURVE,
        field,
        text,
        roles,
        (Response(label, formula(root), formula(response), roles.y[0]),),
        parameters,
        tuple(variables),
        aliases,
    )


def _residuals(request: Request, texts: Sequence[str], field: str) -> Binding:
    equations = [
        read_equation(text, f"{field}.{n}", request.limits) for n, text in enumerate(texts)
    ]
    sides = [e.right if e.left is None else node("sub", e.left, e.right) for e in equations]
    symbols = leaves(sides, SYMBOL)
    used = [name for name in symbols if name in request.data]
    roles = named_roles(request, used)
    if request.data and not used:
        wanted = [role for role in ("x", "y") if role in symbols]
        if not wanted:
            raise _no_variable(request, symbols, field)
        roles = inferred_roles(request, roles, used, wanted, many=False)
    aliases = _aliases(request, roles, symbols)
    roots = tuple(_bound(side, tuple(aliases.items())) for side in sides)
    kind = Kind.IMPLICIT if request.data else Kind.SYSTEM
    names = (tuple(leaves(roots, leaf)) for leaf in (PARAMETER, VARIABLE))
    each = tuple(Response("", formula(root)) for root in roots)
    return Binding(kind, field, "; ".join(texts), roles, each, next(names), next(names), aliases)


def _symbols(root: Node) -> list[str]:
    return leaves([root], SYMBOL)


def _aliases(request: Request, roles: Columns, symbols: Sequence[str]) -> dict[str, str]:
    columns = {name: name for name in symbols if name in request.data}
    if len(roles.x) > 1 and "x" in symbols:
        raise InputError("columns.x", "x can stand for one column only. Use the columns' names.")
    held = {"x": roles.x, "y": roles.y}
    return columns | {role: names[0] for role, names in held.items() if names and role in symbols}


@lru_cache(maxsize=512)
def _bound(root: Node, aliases: tuple[tuple[str, str], ...]) -> Node:
    meanings = {"pi": number(math.pi)} | {name: variable(column) for name, column in aliases}
    return rebuild(
        root,
        {
            node(SYMBOL, value=name): meanings.get(name) or parameter(name)
            for name in _symbols(root)
        },
    )


def _no_variable(request: Request, symbols: Sequence[str], field: str) -> InputError:
    near = next(filter(None, (suggest(name, request.data) for name in symbols[:20])), "")
    columns = listed([quoted(name) for name in request.data])
    message = f"The expression uses no column of the data, which has {columns}."
    return InputError(field, f"{message} {near or 'Write the variable as x, or as its column.'}")
