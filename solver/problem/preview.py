"""What a model's text comes to with only the names of the columns, for a form or a protocol."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fitq.solver.catalogue.calls import SIGNATURES, WITH_MEASURES, expanding
from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.errors import InputError
from fitq.solver.expression.graph import SYMBOL, leaves, rebuild_all
from fitq.solver.expression.parser import parse_equations, parse_statements
from fitq.solver.expression.scope import Scope, appearance, words
from fitq.solver.expression.tokens import Source
from fitq.solver.limits import Limits
from fitq.solver.naming import quoted, suggest
from fitq.solver.problem.resolving import catalogue_entry, parse_entry, parse_script, read_equations
from fitq.solver.problem.selection import check_condition
from fitq.solver.request import ModelSpec, ParameterSpec, Request

_LABEL = re.compile(r"\[[^][]*]")
"""The group in a name such as k[wild type]."""


@dataclass(frozen=True)
class ModelPreview:
    text: str
    """The model as it was read."""
    parameters: dict[str, str]
    """In the order of their writing, each with the description that the catalogue gives it."""
    columns: Sequence[str] = ()
    """The columns that it reads by name, apart from its responses."""
    variable: str | None = None
    """The one of those that it runs along, unless that is whichever column is x."""
    responses: Sequence[str] = ()
    """The names on the left sides, with `y` for the column in that role."""
    states: Sequence[str] = ()
    is_complex: bool = False
    entry: NamedModel | None = None


def preview(
    spec: ModelSpec, columns: Sequence[str], given: Mapping[str, ParameterSpec], limits: Limits
) -> ModelPreview:
    """Read a model with no data. Raises `InputError` for a text that no data could make right."""
    if spec.residuals is not None:
        scope = Scope.of(spec.residuals, columns, given)
        names = _symbols(spec.residuals, "model.residuals", scope, limits)
        # With no data, an equation's x and y are unknowns like any other.
        own = [n for n in names if n not in columns and not (columns and n in ("x", "y"))]
        read = [name for name in columns if name in names]
        variable = None if "x" in names else next(iter(read), None)
        return ModelPreview(
            "\n".join(spec.residuals), _with_ties(own, given, limits), read, variable
        )
    if entry := catalogue_entry(spec, "model", columns):
        script, read = parse_entry(entry, "model"), []
        described = {each.name: each.description for each in entry.parameters}
    else:
        source = Source(spec.expression or spec.text or "", "model")
        script = parse_script(source, Scope.of([source.text], columns, given), limits)
        read = [name for name in columns if name in script.columns and name not in script.measured]
        taken = ("pi", *script.columns, *script.x_names)
        described = {name: "" for name in script.names if name not in taken}
    along = [] if entry or script.x_names else script.places if script.dynamics else read
    return ModelPreview(
        entry.expression if entry else script.reading or script.source.text,
        _with_ties(list(described), given, limits) | described,
        list(dict.fromkeys([*along, *read])),
        next(iter(along), None),
        script.measured,
        list(script.dynamics.rates) if script.dynamics else (),
        script.is_complex,
        entry,
    )


def check_without_data(request: Request) -> None:
    """Refuse the texts, and the names of parameters, that no data could make right."""
    ties = {f"parameters.{n}.expression": e.expression for n, e in request.parameters.items()}
    models = {f"models.{number}": spec for number, spec in enumerate(request.models or ())}
    models |= {"model": request.model} if request.model else {}
    found = [_names_in(request, spec, field) for field, spec in models.items()]
    known = [name for names in (*found, *(words(t or "") for t in ties.values())) for name in names]
    appearances = set(map(appearance, known))
    for name in request.parameters if found and all(found) else ():
        if appearance(name.partition("[")[0]) not in appearances:
            message = f"{quoted(name)} is not in the model. {suggest(name, known)}"
            raise InputError(f"parameters.{name}", message.strip())
    for field, text in (ties | {f"derived.{n}": e for n, e in request.derived.items()}).items():
        if text is not None:
            source = Source(_LABEL.sub(lambda label: " " * len(label[0]), text), field)
            scope = Scope.of([text], (), [*known, *request.derived])
            parse_equations([source], scope, request.limits, WITH_MEASURES)
    check_condition(request)


def _names_in(request: Request, spec: ModelSpec, field: str) -> list[str]:
    """Parse a model, and list the names that may be parameters. None, if the columns decide."""
    columns = [name for names in request.columns.by_role().values() for name in names]
    texts, limits = spec.residuals or (spec.expression or spec.text or "",), request.limits
    scope = Scope.of(texts, columns, [*request.parameters, *spec.parameters])
    if spec.residuals:
        read_equations(texts, f"{field}.residuals", scope, limits)
    elif not catalogue_entry(spec, field, columns):
        parse_statements(Source(texts[0], field), scope, limits, SIGNATURES)
    try:
        shown = preview(spec, columns, spec.parameters, limits)
    except InputError:  # Such as a system whose states are observed in columns of their names.
        return []
    return [*shown.parameters, *words(shown.text)]


def _with_ties(
    own: Sequence[str], parameters: Mapping[str, ParameterSpec], limits: Limits
) -> dict[str, str]:
    """Add the parameters that ties bring in. None of them has a description."""
    names = list(own)
    for name in names:  # The list grows as ties bring in parameters of their own.
        if name in parameters and (text := parameters[name].expression):
            scope = Scope.of([text], (), [*own, *parameters])
            found = _symbols([text], f"parameters.{name}.expression", scope, limits)
            names += [each for each in found if each not in names]
    return dict.fromkeys(names, "")


def _symbols(texts: Sequence[str], field: str, scope: Scope, limits: Limits) -> list[str]:
    equations = read_equations(tuple(texts), field, scope, limits)
    sides = rebuild_all([side for each in equations for side in each.sides], {}, expanding)
    return [name for name in leaves(sides, SYMBOL) if name != "pi"]
