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
