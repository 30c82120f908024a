"""A model with each of its names bound to a column or a parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.errors import InputError
from fitq.solver.expression.cache import cached
from fitq.solver.expression.complex_parts import lowered
from fitq.solver.expression.graph import Node, variable
from fitq.solver.expression.system import Dynamics, Output
from fitq.solver.formula import formula
from fitq.solver.function.call import Call, Probes
from fitq.solver.function.model import CalledFunction
from fitq.solver.model import Model
from fitq.solver.ode.model import system_model
from fitq.solver.problem.function_meaning import function_meaning
from fitq.solver.problem.guides import Guide
from fitq.solver.problem.interpretation import meaning_of
from fitq.solver.problem.meaning import Meaning, ModelKind
from fitq.solver.problem.size import Budget, check_texts
from fitq.solver.request import Columns, ModelSpec, Request

__all__ = ["DESCRIBING", "Binding", "ModelKind", "Response", "bind_model"]

DESCRIBING = ("y_imag", "sigma", "weight", "trials", "sigma_x")
"""The roles of the columns that go with a measurement."""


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

    kind: ModelKind
    field: str
    text: str
    roles: Columns
    responses: tuple[Response, ...]
    parameters: tuple[str, ...]
    variables: tuple[str, ...]
    aliases: Mapping[str, str]
    """The column that each name such as `x` stands for."""
    catalogue: NamedModel | None
    reading: str | None
    """The text as it was read, if that differs from how it was typed."""
    labels: Mapping[str, Sequence[str]]
    """The texts that each column is compared with. `cells.coded` makes numbers of it."""
    derived: Mapping[str, Node]
    """The quantities that the model reports of its own accord."""
    potencies: tuple[str, ...]
    size: int
    """The number of operations in the model's graphs."""
    call: Call | None = None
    """The Python function that the model is, or was traced from."""

    @property
    def response_label(self) -> str:
        return self.responses[0].label

    @cached_property
    def latest(self) -> list[tuple[Any, Any]]:
        """The layout that was last made for this binding, after the settings that led to it."""
        return []

    @cached_property
    def measured(self) -> tuple[int, ...]:
        """The responses that have a variance of their own, which an imaginary part has not."""
        return tuple(n for n, e in enumerate(self.responses) if e.observed and not e.imaginary)

    @cached_property
    def context(self) -> tuple[str, ...]:
        """The columns that some model reads whole."""
        return tuple(dict.fromkeys(name for each in self.responses for name in each.model.context))

    @cached_property
    def numeric(self) -> tuple[str, ...]:
        """The columns that are read as numbers, apart from further replicates and curves."""
        observed = (name for e in self.responses if e.observed for name in e.observed.variables)
        described = (name for role in DESCRIBING for name in getattr(self.roles, role))
        return tuple(dict.fromkeys([*self.variables, *observed, *self.context, *described]))

    @cached_property
    def used(self) -> frozenset[str]:
        """The columns that a model reads or that hold a role."""
        return frozenset(self.numeric).union(*vars(self.roles).values())

    @cached_property
    def descriptions(self) -> list[dict[str, str]]:
        """For each response of the first series, the columns that describe it, by role."""
        roles = {role: names for role in DESCRIBING if (names := getattr(self.roles, role))}
        several, found = len(self.measured) > 1, []
        for output in range(len(self.responses)):
            own = sum(each <= output for each in self.measured) - 1 if several else 0
            found.append({r: names[own if len(names) > 1 else 0] for r, names in roles.items()})
        return found


def bind_model(request: Request, spec: ModelSpec, field: str, many: bool = False) -> Binding:
    """`many` allows for the several curves of a batch."""
    check_texts(request)
    probes = None
    if spec.function is None:
        meaning = meaning_of(request, spec, field, many)
    else:
        meaning, probes = function_meaning(request, spec.function, field, many)
    Budget(request, meaning.field).spend(meaning.graphs.size)
    # A function's meaning is a new object every time, so it would only crowd the cache.
    return _cached_binding(meaning, None) if probes is None else _binding(meaning, probes)


def _binding(meaning: Meaning, probes: Probes | None) -> Binding:
    graphs = meaning.graphs
    if probes is not None and meaning.reading is None:
        responses = _of_function(graphs.outputs[0], probes)
    elif graphs.dynamics is None:
        responses = _of_formulas(graphs.outputs, graphs.axis, graphs.guide)
    else:
        responses = _of_system(graphs.outputs, graphs.dynamics, meaning.field)
    variables = dict.fromkeys(name for each in responses for name in each.model.variables)
    # A model of the catalogue has all its variables, in their order, even if its formula lacks one.
    in_order = meaning.roles.x if meaning.catalogue else ()
    return Binding(
        meaning.kind,
        meaning.field,
        meaning.text,
        meaning.roles,
        responses,
        graphs.parameters,
        tuple(in_order or variables),
        meaning.aliases,
        meaning.catalogue,
        meaning.reading,
        graphs.labels,
        graphs.derived,
        graphs.potencies,
        graphs.size,
        None if probes is None else probes.call,
    )


_cached_binding = cached(_binding)


def _of_formulas(
    outputs: tuple[Output, ...], axis: str, guide: Guide | None
) -> tuple[Response, ...]:
    responses = []
    for each in outputs:
        model = formula(each.root, axis, guesses=guide)
        responses.append(Response(each.label, model, _observed(each), each.column))
        if column := each.imaginary_column:
            model = formula(each.root, axis, imaginary=True)
            responses.append(Response(column, model, formula(variable(column)), column, True))
    return tuple(responses)


def _observed(output: Output) -> Model | None:
    return None if output.measured is None else formula(output.measured)


def _of_function(output: Output, probes: Probes) -> tuple[Response, ...]:
    columns = filter(None, (output.column, output.imaginary_column))
    return tuple(
        Response(
            name, CalledFunction(probes, bool(part)), formula(variable(name)), name, bool(part)
        )
        for part, name in enumerate(columns)
    )


def _of_system(outputs: Sequence[Output], dynamics: Dynamics, field: str) -> tuple[Response, ...]:
    if any(each.imaginary_column for each in outputs):
        raise InputError(field, "The responses of differential equations must be real.")
    return tuple(
        Response(
            each.label,
            system_model(dynamics, lowered(each.root)[0], field),
            _observed(each),
            each.column,
        )
        for each in outputs
    )
