"""A model with each name bound to a column or a parameter. This is what a job stores."""

import dataclasses
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

from fitq.solver.catalogue import find_model
from fitq.solver.catalogue.definition import NamedModel, Parameter
from fitq.solver.errors import InputError
from fitq.solver.expression.cache import cached
from fitq.solver.expression.complex_parts import lowered
from fitq.solver.expression.graph import GraphTable, Node, read_graphs, variable, walk, work_of
from fitq.solver.expression.system import Dose, Dynamics, Output
from fitq.solver.formula import formula
from fitq.solver.function.call import Call, Probes
from fitq.solver.function.model import CalledFunction
from fitq.solver.model import Model
from fitq.solver.ode.model import system_model
from fitq.solver.problem.calls import Guide
from fitq.solver.request import Columns, ModelSpec

DESCRIBING = ("y_imag", "sigma", "weight", "trials", "sigma_x")
"""The roles of the columns that go with a measurement."""


class ModelKind(StrEnum):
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


@dataclass(frozen=True, eq=False)
class ResolvedModel:
    """Variables are named by their columns. Of several y columns, the first stands for all."""

    kind: ModelKind
    field: str
    text: str
    outputs: tuple[Output, ...]
    parameters: tuple[str, ...]
    aliases: Mapping[str, str]
    """The column that each name such as `x` stands for."""
    roles: Columns = dataclasses.field(default_factory=Columns)
    reading: str | None = None
    """The text as it was read, if that differs from how it was typed."""
    catalogue: NamedModel | None = None
    dynamics: Dynamics | None = None
    axis: str = ""
    """The column along which a system, `convolve` and `interp` work."""
    labels: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    """For each column that is compared with text, the texts, which stand as 1, 2, … in graphs."""
    derived: Mapping[str, Node] = dataclasses.field(default_factory=dict)
    """The quantities that the model reports of its own accord."""
    potencies: tuple[str, ...] = ()
    guide: Guide | None = None
    call_bounds: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    """The bounds that the catalogue models which it calls give its parameters."""
    probes: Probes | None = None
    """The trials of the Python function that the model is, or was traced from."""
    knots: tuple[float, ...] = ()
    """Those of its spline, which has two more coefficients than knots."""

    @cached_property
    def operations(self) -> list[str]:
        """Each response is evaluated, and so counted, by itself."""
        together = [self.dynamics.roots if self.dynamics else []]
        together += [[part for part in lowered(each.root) if part] for each in self.outputs]
        return [each.op for roots in together for each in walk(roots) if each.args]

    @property
    def size(self) -> int:
        return sum(map(work_of, self.operations))

    @cached_property
    def responses(self) -> tuple[Response, ...]:
        """The outputs, ready to be evaluated. A complex one gives two."""
        responses = []
        for each in self.outputs:
            observed = None if each.measured is None else formula(each.measured)
            responses.append(Response(each.label, self._predictor(each), observed, each.column))
            if column := each.imaginary_column:
                model = self._predictor(each, imaginary=True)
                responses.append(Response(column, model, formula(variable(column)), column, True))
        return tuple(responses)

    def _predictor(self, output: Output, imaginary: bool = False) -> Model:
        if self.probes is not None and self.reading is None:
            return CalledFunction(self.probes, imaginary)
        if self.dynamics is None:
            guide = None if imaginary else self.guide
            return formula(output.root, self.axis, imaginary=imaginary, guesses=guide)
        if imaginary:
            raise InputError(self.field, "The responses of differential equations must be real.")
        return system_model(self.dynamics, lowered(output.root)[0], self.field)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """A model of the catalogue has all of its own, in order, even if its formula lacks one."""
        read = dict.fromkeys(name for each in self.responses for name in each.model.variables)
        return (self.roles.x if self.catalogue else ()) or tuple(read)

    @property
    def x_column(self) -> str | None:
        if len(self.variables) == 1:
            return self.variables[0]
        return next((name for name in self.roles.x if name in self.variables), None)

    @property
    def is_complex(self) -> bool:
        return any(each.imaginary_column for each in self.outputs)

    @property
    def call(self) -> Call | None:
        return None if self.probes is None else self.probes.call

    @property
    def response_label(self) -> str:
        return self.responses[0].label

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
        return frozenset(self.numeric).union(*self.roles.by_role().values())

    @cached_property
    def descriptions(self) -> list[dict[str, str]]:
        """For each response of the first series, the columns that describe it, by role."""
        roles = {role: names for role in DESCRIBING if (names := getattr(self.roles, role))}
        several, found = len(self.measured) > 1, []
        for output in range(len(self.responses)):
            own = sum(each <= output for each in self.measured) - 1 if several else 0
            found.append({r: names[own if len(names) > 1 else 0] for r, names in roles.items()})
        return found

    @cached
    def to_json(self) -> dict[str, Any]:
        """Give the stored form, which is shared and must not be changed."""
        table = GraphTable()
        outputs = [
            [table.place(e.root), e.measured and table.place(e.measured), *_output_names(e)]
            for e in self.outputs
        ]
        return {
            "kind": self.kind.value,
            "field": self.field,
            "text": self.text,
            "reading": self.reading,
            "roles": {role: list(names) for role, names in self.roles.by_role().items() if names},
            "aliases": [list(pair) for pair in self.aliases.items()],
            "outputs": outputs,
            "parameters": list(self.parameters),
            "dynamics": self.dynamics and _dynamics_to_json(self.dynamics, table),
            "axis": self.axis,
            "labels": [[column, list(texts)] for column, texts in self.labels.items()],
            "derived": [[name, table.place(root)] for name, root in self.derived.items()],
            "potencies": list(self.potencies),
            "guide": self.guide and vars(self.guide) | {"parameters": [*self.guide.parameters]},
            "call_bounds": [[n, _finite(min=a, max=b)] for n, (a, b) in self.call_bounds.items()],
            "catalogue": self.catalogue and _entry_to_json(self.catalogue),
            "knots": list(self.knots),
            "nodes": table.rows,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], spec: ModelSpec) -> "ResolvedModel":
        nodes, guide = read_graphs(stored["nodes"]), stored["guide"]
        return cls(
            ModelKind(stored["kind"]),
            stored["field"],
            stored["text"],
            tuple(
                Output(nodes[root], None if measured is None else nodes[measured], *names)
                for root, measured, *names in stored["outputs"]
            ),
            tuple(stored["parameters"]),
            dict(stored["aliases"]),
            Columns(**{role: tuple(names) for role, names in stored["roles"].items()}),
            stored["reading"],
            stored["catalogue"] and _entry_from_json(stored["catalogue"], stored["text"], spec),
            stored["dynamics"] and _dynamics_from_json(stored["dynamics"], nodes),
            stored["axis"],
            {column: tuple(texts) for column, texts in stored["labels"]},
            {name: nodes[place] for name, place in stored["derived"]},
            tuple(stored["potencies"]),
            guide and Guide(guide["name"], guide["column"], tuple(guide["parameters"])),
            {
                name: (ends.get("min", -math.inf), ends.get("max", math.inf))
                for name, ends in stored.get("call_bounds", ())
            },
            knots=tuple(stored.get("knots", ())),
        )


def _output_names(output: Output) -> list[str]:
    return [output.label, output.column, output.imaginary_column]


def _dynamics_to_json(dynamics: Dynamics, table: GraphTable) -> dict[str, Any]:
    return {
        "time": dynamics.time,
        "start": dynamics.start,
        "states": [
            [name, table.place(rate), table.place(dynamics.initial[name])]
            for name, rate in dynamics.rates.items()
        ],
        "doses": [[each.state, table.place(each.amount)] for each in dynamics.doses],
        "joins": [list(pair) for pair in dynamics.joins.items()],
    }


def _dynamics_from_json(stored: Mapping[str, Any], nodes: list[Node]) -> Dynamics:
    return Dynamics(
        stored["time"],
        {name: nodes[rate] for name, rate, _ in stored["states"]},
        {name: nodes[initial] for name, _, initial in stored["states"]},
        stored["start"],
        tuple(Dose(name, nodes[amount]) for name, amount in stored["doses"]),
        dict(stored.get("joins", ())),
    )


def _finite(**values: float) -> dict[str, float]:
    """Leave out infinities, since JSON has none."""
    return {key: value for key, value in values.items() if math.isfinite(value)}


def _entry_to_json(entry: NamedModel) -> dict[str, Any]:
    return {
        "name": entry.name,
        "variables": list(entry.variables),
        "parameters": [
            [each.name, _finite(min=each.min, max=each.max)] for each in entry.parameters
        ],
        "ordered": [list(pair) for pair in entry.ordered],
        "domain": _finite(lowest_x=entry.lowest_x),
    }


def _entry_from_json(stored: Mapping[str, Any], expression: str, spec: ModelSpec) -> NamedModel:
    """Today's entry lends only its guesses, and only while its formula is the stored one."""
    entry = NamedModel(
        stored["name"],
        "",
        "",
        expression,
        tuple(Parameter(name, "", **bounds) for name, bounds in stored["parameters"]),
        variables=tuple(stored["variables"]),
        ordered=tuple((low, high) for low, high in stored["ordered"]),
        **stored["domain"],
    )
    with suppress(InputError):
        if (current := find_model(entry.name, spec, "model")).expression == expression:
            return replace(entry, estimate=current.estimate)
    return entry
