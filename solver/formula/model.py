"""A closed formula as a model, with all the structure that its graph shows."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from solver.arrays import Floats
from solver.expression import graph, mirrors
from solver.expression.cache import cached
from solver.expression.complex_parts import lowered, shadow
from solver.expression.graph import (
    PARAMETER,
    VARIABLE,
    ZERO,
    Node,
    leaves,
    node,
    parameter,
    rebuild,
    walk,
)
from solver.expression.linearity import is_affine
from solver.expression.operations import CORNERS
from solver.expression.printer import text_of
from solver.expression.program import evaluate
from solver.formula.programs import defined, program_for, simplified
from solver.formula.sampler import Sampler
from solver.model import Columns, Component, DataSummary, Evaluator, Model

_WAVES = ("sin", "cos", "tan")
_MOST_COMPONENTS = 200
_MADE: WeakValueDictionary[tuple[Any, ...], "Formula"] = WeakValueDictionary()


class Formula(Model):
    """`written` may be complex, and `root` is then its real or its imaginary part."""

    def __init__(self, written: Node, imaginary: bool = False, axis: str = "") -> None:
        self.written, self.imaginary, self.axis = written, imaginary, axis
        self.root = lowered(written)[imaginary] or ZERO
        self.parameters = tuple(leaves([written], PARAMETER))
        self.variables = tuple(leaves([written], VARIABLE))

    @classmethod
    @cached
    def of(cls, written: Node, imaginary: bool = False, axis: str = "") -> "Formula":
        """Give the one model of a graph, which keeps what it works out for a repeated request."""
        key = cls, written, imaginary, axis
        return _MADE.get(key) or _MADE.setdefault(key, cls(written, imaginary, axis))

    def evaluator(self, by: tuple[str, ...], guarded: bool) -> Evaluator:
        program = program_for(self.root, by, guarded)
        return Evaluator(
            program.slots,
            lambda parameters, variables, _, space: program.run(parameters, variables, space),
        )

    def substituted(self, replacements: Mapping[str, Node]) -> Model:
        return self._like(rebuild(self.written, {parameter(n): v for n, v in replacements.items()}))

    def values(
        self, parameters: Mapping[str, Any], variables: Columns, context: Columns | None = None
    ) -> Floats:
        return np.asarray(evaluate([defined(self.root)], parameters, variables)[0])

    def is_affine(self, names: frozenset[str]) -> bool:
        if (found := self._affine.get(names)) is None:
            if len(self._affine) > 4 * len(self.parameters):
                self._affine.clear()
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
        return Sampler(summary, bounds, known, count, random).draw(self._outline)

    def _like(self, written: Node) -> "Formula":
        return self.of(written, self.imaginary, self.axis)

    def _part(self, root: Node) -> "Formula":
        return type(self)(root, False, self.axis)

    @cached_property
    def _affine(self) -> dict[frozenset[str], bool]:
        return {}

    @cached_property
    def _nodes(self) -> list[Node]:
        return walk([self.root])

    @property
    def _row_nodes(self) -> list[Node]:
        """The nodes that are evaluated at the rows."""
        return self._nodes

    @cached_property
    def _outline(self) -> Node:
        """A real graph in which the parameters stand where they were written."""
        return self.root if self.root is self.written else shadow(self.written)

    @cached_property
    def summands(self) -> Sequence[Model]:
        return [self._part(term) for term in graph.summands(self.root)]

    @cached_property
    def terms(self) -> Sequence[tuple[str, ...]]:
        return [tuple(leaves([term], PARAMETER)) for term in graph.summands(self._outline)]

    @property
    def components(self) -> Sequence[Component]:
        return [Component(text_of(term), self._like(term)) for term in _signed_terms(self.written)]

    @cached_property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        return mirrors.interchangeable(self._outline)

    @cached_property
    def phases(self) -> Mapping[str, float]:
        return mirrors.phases(self.root)

    @cached_property
    def angles(self) -> Sequence[Model]:
        waves = (each for each in self._row_nodes if each.op in _WAVES)
        return [self._part(wave.args[0]) for wave in waves if wave.varies and wave.parameters]

    @cached_property
    def divisors(self) -> Sequence[Model]:
        below = (each.args[1] for each in self._row_nodes if each.op == "div")
        sums = (each for each in below if each.op in ("add", "sub"))
        return [self._part(each) for each in sums if each.varies and each.parameters]

    @cached_property
    def corners(self) -> Sequence[frozenset[str]]:
        return [each.parameters for each in self._nodes if each.op in CORNERS and each.parameters]

    @cached_property
    def data_parts(self) -> Sequence[Model]:
        return [Formula(each) for each in largest_data_parts(walk([simplified(self.root)]))]

    @cached_property
    def functions(self) -> frozenset[str]:
        return frozenset(each.op for each in self._nodes if each.args)


def largest_data_parts(order: Sequence[Node]) -> list[Node]:
    """List the operations on the data alone that are not inside larger ones."""
    read = dict.fromkeys([*order[-1:], *(arg for e in order if e.parameters for arg in e.args)])
    return [each for each in read if each.args and each.varies and not each.parameters]


def _signed_terms(root: Node) -> list[Node]:
    """Split a sum, or the convolution of a sum, into terms that add up to it."""
    found, stack = list[Node](), [(root, False)]
    while stack:
        each, negative = stack.pop()
        inner = each.args[0] if each.op == "convolve" else each
        if inner.op in ("add", "sub", "neg") and len(found) + len(stack) < _MOST_COMPONENTS:
            signs = [inner.op == "neg", inner.op == "sub"]
            for arg, flips in reversed(list(zip(inner.args, signs, strict=False))):
                term = arg if inner is each else node("convolve", arg, each.args[1])
                stack.append((term, negative != flips))
        else:
            found.append(node("neg", each) if negative else each)
    return found
