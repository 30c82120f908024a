"""What a model's text comes to with only the names of the columns, for a form to offer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fitq.solver.catalogue.calls import expanding
from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.expression.graph import SYMBOL, leaves, rebuild_all
from fitq.solver.expression.scope import Scope
from fitq.solver.expression.tokens import Source
from fitq.solver.limits import Limits
from fitq.solver.problem.resolving import catalogue_entry, parse_entry, parse_script, read_equations
from fitq.solver.request import ModelSpec, ParameterSpec


@dataclass(frozen=True)
class Outline:
    parameters: tuple[str, ...]
    """In the order of their writing, and then those that ties bring in."""
    entry: NamedModel | None = None
    reading: str | None = None
    """The text as it was read, if that differs from how it was typed."""
    responses: tuple[str, ...] = ()
    """The names on the left sides, with `y` for the column in that role."""
    states: tuple[str, ...] = ()
    is_complex: bool = False


def outline(
    spec: ModelSpec, columns: Sequence[str], parameters: Mapping[str, ParameterSpec], limits: Limits
) -> Outline:
    """Raises `InputError` for a text that no data could make right."""
    if spec.residuals is not None:
        scope = Scope.of(spec.residuals, columns, parameters)
        names = _symbols(spec.residuals, "model.residuals", scope, limits)
        # With no data, an equation's x and y are unknowns like any other.
        own = [n for n in names if n not in columns and not (columns and n in ("x", "y"))]
        return Outline(_with_ties(own, parameters, limits))
    entry = catalogue_entry(spec, "model", columns)
    if entry is not None:
        script = parse_entry(entry, "model")
        own = [each.name for each in entry.parameters]
    else:
        text = spec.expression or spec.text or ""
        script = parse_script(Source(text, "model"), Scope.of([text], columns, parameters), limits)
        own = [
            name for name in script.names if name not in ("pi", *script.columns, *script.x_names)
        ]
    return Outline(
        _with_ties(own, parameters, limits),
        entry,
        None if entry else script.reading,
        tuple(script.measured),
        tuple(script.dynamics.rates) if script.dynamics else (),
        script.is_complex,
    )


def _with_ties(
    own: Sequence[str], parameters: Mapping[str, ParameterSpec], limits: Limits
) -> tuple[str, ...]:
    names = list(own)
    for name in names:  # The list grows as ties bring in parameters of their own.
        if name in parameters and (text := parameters[name].expression):
            scope = Scope.of([text], (), [*own, *parameters])
            found = _symbols([text], f"parameters.{name}.expression", scope, limits)
            names += [each for each in found if each not in names]
    return tuple(names)


def _symbols(texts: Sequence[str], field: str, scope: Scope, limits: Limits) -> list[str]:
    equations = read_equations(tuple(texts), field, scope, limits)
    sides = rebuild_all([side for each in equations for side in each.sides], {}, expanding)
    return [name for name in leaves(sides, SYMBOL) if name != "pi"]
