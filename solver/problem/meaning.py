"""What a request's model means for its data. This is what a job stores, so that it cannot drift."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from typing import Any

from fitq.solver.catalogue import find_model
from fitq.solver.catalogue.definition import NamedModel, Parameter
from fitq.solver.errors import InputError
from fitq.solver.expression.cache import cached
from fitq.solver.expression.complex_parts import lowered
from fitq.solver.expression.graph import GraphTable, Node, read_graphs, walk
from fitq.solver.expression.system import Dose, Dynamics, Output
from fitq.solver.problem.guides import Guide
from fitq.solver.request import Columns, ModelSpec


class ModelKind(StrEnum):
    CURVE = "curve"
    IMPLICIT = "implicit"
    SYSTEM = "system"


@dataclass(frozen=True, eq=False)
class Graphs:
    """A model with each name bound to a column or a parameter, and each call expanded."""

    outputs: tuple[Output, ...]
    parameters: tuple[str, ...]
    dynamics: Dynamics | None = None
    axis: str = ""
    """The column along which `convolve` and `interp` work."""
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each column that is compared with text, the texts, which stand as 1, 2, … in graphs."""
    derived: Mapping[str, Node] = field(default_factory=dict)
    """The quantities that the model reports of its own accord."""
    potencies: tuple[str, ...] = ()
    guide: Guide | None = None

    @cached_property
    def size(self) -> int:
        """The number of operations. Each response is evaluated, and so counted, by itself."""
        together = [self.dynamics.roots if self.dynamics else []]
        together += [[part for part in lowered(each.root) if part] for each in self.outputs]
        return sum(1 for roots in together for each in walk(roots) if each.args)


@dataclass(frozen=True, eq=False)
class Meaning:
    kind: ModelKind
    field: str
    text: str
    reading: str | None
    """The text as it was read, if that differs from how it was typed."""
    roles: Columns
    aliases: Mapping[str, str]
    graphs: Graphs
    catalogue: NamedModel | None = None

    @cached
    def to_json(self) -> dict[str, Any]:
        """Give the stored form, which is shared and must not be changed."""
        table, graphs = GraphTable(), self.graphs
        outputs = [
            [table.place(e.root), e.measured and table.place(e.measured), *_output_names(e)]
            for e in graphs.outputs
        ]
        return {
            "kind": self.kind.value,
            "field": self.field,
            "text": self.text,
            "reading": self.reading,
            "roles": {role: list(names) for role, names in vars(self.roles).items() if names},
            "aliases": [list(pair) for pair in self.aliases.items()],
            "outputs": outputs,
            "parameters": list(graphs.parameters),
            "dynamics": graphs.dynamics and _dynamics_to_json(graphs.dynamics, table),
            "axis": graphs.axis,
            "labels": [[column, list(texts)] for column, texts in graphs.labels.items()],
            "derived": [[name, table.place(root)] for name, root in graphs.derived.items()],
            "potencies": list(graphs.potencies),
            "guide": graphs.guide
            and vars(graphs.guide) | {"parameters": [*graphs.guide.parameters]},
            "catalogue": self.catalogue and _entry_to_json(self.catalogue),
            "nodes": table.rows,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], spec: ModelSpec) -> "Meaning":
        nodes, guide = read_graphs(stored["nodes"]), stored["guide"]
        graphs = Graphs(
            tuple(
                Output(nodes[root], None if measured is None else nodes[measured], *names)
                for root, measured, *names in stored["outputs"]
            ),
            tuple(stored["parameters"]),
            stored["dynamics"] and _dynamics_from_json(stored["dynamics"], nodes),
            stored["axis"],
            {column: tuple(texts) for column, texts in stored["labels"]},
            {name: nodes[place] for name, place in stored["derived"]},
            tuple(stored["potencies"]),
            guide and Guide(guide["name"], guide["column"], tuple(guide["parameters"])),
        )
        return cls(
            ModelKind(stored["kind"]),
            stored["field"],
            stored["text"],
            stored["reading"],
            Columns(**{role: tuple(names) for role, names in stored["roles"].items()}),
            dict(stored["aliases"]),
            graphs,
            stored["catalogue"] and _entry_from_json(stored["catalogue"], stored["text"], spec),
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
    }


def _dynamics_from_json(stored: Mapping[str, Any], nodes: list[Node]) -> Dynamics:
    return Dynamics(
        stored["time"],
        {name: nodes[rate] for name, rate, _ in stored["states"]},
        {name: nodes[initial] for name, _, initial in stored["states"]},
        stored["start"],
        tuple(Dose(name, nodes[amount]) for name, amount in stored["doses"]),
    )


def _entry_to_json(entry: NamedModel) -> dict[str, Any]:
    """Infinities are left out, since JSON has none."""

    def finite(**values: float) -> dict[str, float]:
        return {key: value for key, value in values.items() if math.isfinite(value)}

    return {
        "name": entry.name,
        "variables": list(entry.variables),
        "parameters": [
            [each.name, finite(min=each.min, max=each.max)] for each in entry.parameters
        ],
        "ordered": [list(pair) for pair in entry.ordered],
        "domain": finite(lowest_x=entry.lowest_x),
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
