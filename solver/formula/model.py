"""A closed formula as a model, with all the structure that its graph shows."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from solver.arrays import Floats
from solver.expression import graph, mirrors
from solver.expression.graph import PARAMETER, VARIABLE, Node, leaves, parameter, rebuild, walk
from solver.expression.linearity import is_affine
from solver.expression.operations import CORNERS
from solver.expression.program import evaluate
from solver.formula.programs import program_for, simplified
from solver.formula.sampler import Sampler
from solver.model import Columns, DataSummary, Evaluator, Model

_WAVES = ("sin", "cos", "tan")


@lru_cache(maxsize=512)
def formula(root: Node) -> "Formula":
    """Give the model of a graph. It keeps what it works out, so a repeated request is quick."""
    return Formula(root)


class Formula(Model):
    def __init__(self, root: Node) -> None:
        self.root = root
        self.parameters = tuple(leaves([root], PARAMETER))
        self.variables = tuple(leaves([root], VARIABLE))
        self._evaluators: dict[tuple[tuple[str, ...], bool], Evaluator] = {}
        self._affine: dict[frozenset[str], bool] = {}

    def evaluator(self, by: tuple[str, ...], guarded: bool) -> Evaluator:
        if (found := self._evaluators.get((by, guarded))) is None:
            program = program_for(self.root, by, guarded)
            found = self._evaluators[by, guarded] = Evaluator(
                program.slots,
                lambda parameters, variables, _, space: program.run(parameters, variables, space),
            )
        return found

    def substituted(self, replacements: Mapping[str, Node]) -> Model:
        return formula(rebuild(self.root, {parameter(n): new for n, new in replacements.items()}))

    def values(
        self, parameters: Mapping[str, Any], variables: Columns, context: Columns | None = None
    ) -> Floats:
        return np.asarray(evaluate([self.root], parameters, variables)[0])

    def is_affine(self, names: frozenset[str]) -> bool:
        if (found := self._affine.get(names)) is None:
            found = self._affine[names] = is_affine(self._nodes, names)
        return found

    def draw(
        self,
        summary: DataSummary,
        bounds: Mapping[str, tuple[float, float]],
        known: Mapping[str, Floats],
        count: int,
        random: np.random.Generator,
    ) -> dict[str, Floats]:
        return Sampler(summary, bounds, known, count, random).draw(self.root)

    @cached_property
    def _nodes(self) -> list[Node]:
        return walk([self.root])

    @cached_property
    def summands(self) -> Sequence[Model]:
        return [Formula(term) for term in graph.summands(self.root)]

    @cached_property
    def terms(self) -> Sequence[tuple[str, ...]]:
        return [term.parameters for term in self.summands]

    @cached_property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        return mirrors.interchangeable(self.root)

    @cached_property
    def phases(self) -> Mapping[str, float]:
        return mirrors.phases(self.root)

    @cached_property
    def angles(self) -> Sequence[Model]:
        waves = (each for each in self._nodes if each.op in _WAVES)
        return [Formula(wave.args[0]) for wave in waves if wave.varies and wave.parameters]

    @cached_property
    def divisors(self) -> Sequence[Model]:
        below = (each.args[1] for each in self._nodes if each.op == "div")
        sums = (each for each in below if each.op in ("add", "sub"))
        return [Formula(each) for each in sums if each.varies and each.parameters]

    @cached_property
    def corners(self) -> Sequence[frozenset[str]]:
        return [each.parameters for each in self._nodes if each.op in CORNERS and each.parameters]

    @cached_property
    def data_parts(self) -> Sequence[Model]:
        operations = (each for each in walk([simplified(self.root)]) if each.args)
        return [Formula(each) for each in operations if each.varies and not each.parameters]

    @cached_property
    def functions(self) -> frozenset[str]:
        return frozenset(each.op for each in self._nodes if each.args)
