"""One response of a system of differential equations, as a model."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.cache import cached
from fitq.solver.expression.graph import (
    PARAMETER,
    VARIABLE,
    Node,
    leaves,
    parameter,
    rebuild,
    state,
    walk,
)
from fitq.solver.expression.operations import CORNERS
from fitq.solver.expression.system import Dynamics
from fitq.solver.model import Columns, Component, DataSummary, Evaluator, Flaw, Model
from fitq.solver.ode.checks import check_system, flaws
from fitq.solver.ode.draws import Draws
from fitq.solver.ode.integrator import Accuracy
from fitq.solver.ode.linearity import responds_linearly
from fitq.solver.ode.readout import evaluator_of
from fitq.solver.ode.system import System, system_of

FINE = Accuracy(1e-9, 20_000)
"""A thousand cycles of an oscillator take about that many steps."""
_ACCUMULATION = 10.0
"""The errors of the steps add up to about this many times the tolerance of each."""


def system_model(dynamics: Dynamics, root: Node, field: str = "model") -> "SystemModel":
    """Give the model of a response, whose formula `root` may read the states."""
    check_system(dynamics, root, field)
    return model_of(system_of(dynamics), root, FINE)


@cached
def model_of(system: System, root: Node, precision: Accuracy) -> "SystemModel":
    return SystemModel(system, root, precision)


class SystemModel(Model):
    independent_rows = False

    def __init__(self, system: System, root: Node, precision: Accuracy) -> None:
        self.system, self.root, self.precision = system, root, precision
        self.dynamics = dynamics = system.dynamics
        self.parameters = tuple(leaves([*dynamics.roots, root], PARAMETER))
        self.variables = tuple(dict.fromkeys([dynamics.time, *leaves([root], VARIABLE)]))
        self.context, self.states = system.columns, tuple(dynamics.rates)
        self.accuracy = _ACCUMULATION * precision.tolerance
        self._evaluators: dict[tuple[tuple[str, ...], bool], Evaluator] = {}
        self._affine: dict[frozenset[str], bool] = {}

    def evaluator(self, by: tuple[str, ...], guarded: bool) -> Evaluator:
        if (found := self._evaluators.get((by, guarded))) is None:
            found = evaluator_of(self.system, self.root, self.precision, by, guarded)
            self._evaluators[by, guarded] = found
        return found

    def substituted(self, replacements: Mapping[str, Node]) -> Model:
        swaps = {parameter(name): new for name, new in replacements.items()}
        dynamics = self.dynamics.mapped(lambda root: rebuild(root, swaps))
        return model_of(system_of(dynamics), rebuild(self.root, swaps), self.precision)

    def flaws(self, variables: Columns, context: Columns) -> Iterator[Flaw]:
        return flaws(self.system, variables, context)

    def is_affine(self, names: frozenset[str]) -> bool:
        if (found := self._affine.get(names)) is None:
            found = self._affine[names] = responds_linearly(self.dynamics, self.root, names)
        return found

    def draw(
        self,
        summary: DataSummary,
        bounds: Mapping[str, tuple[float, float]],
        known: Mapping[str, Floats],
        count: int,
        random: np.random.Generator,
    ) -> dict[str, Floats]:
        return Draws(self.dynamics, [(self.root, summary)], random).draw(bounds, known, count)

    @cached_property
    def components(self) -> Sequence[Component]:
        return [
            Component(name, model_of(self.system, state(name), self.precision))
            for name in self.dynamics.rates
        ]

    @cached_property
    def _nodes(self) -> list[Node]:
        return walk([*self.dynamics.roots, self.root])

    @cached_property
    def corners(self) -> Sequence[frozenset[str]]:
        return [each.parameters for each in self._nodes if each.op in CORNERS and each.parameters]
