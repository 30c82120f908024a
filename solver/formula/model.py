"""A closed formula as a model, with all the structure that its graph shows."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression import graph, structure
from fitq.solver.expression.cache import cached
from fitq.solver.expression.complex_parts import lowered, shadow
from fitq.solver.expression.functions import COEFFICIENT
from fitq.solver.expression.graph import (
    PARAMETER,
    VARIABLE,
    ZERO,
    Interned,
    Node,
    leaves,
    node,
    parameter,
    rebuild,
    variable,
    walk,
)
from fitq.solver.expression.operations import CORNERS
from fitq.solver.expression.printer import text_of
from fitq.solver.expression.program import evaluate
from fitq.solver.expression.structure import is_affine
from fitq.solver.formula.programs import defined, program_for, simplified
from fitq.solver.formula.sampler import Sampler
from fitq.solver.model import Columns, Component, DataSummary, Evaluator, Model

Guesses = Callable[[DataSummary], Sequence[Mapping[str, float]]]
"""Reads likely starts from the data. It is hashable."""

_PRODUCTS = ("mul", "neg", "square", "sqrt", "abs")
_WAVES = ("sin", "cos", "tan")
_MOST_COMPONENTS = 200
_MADE: Interned["Formula"] = Interned()


class Formula(Model):
    """`written` may be complex, and `root` is then its real or its imaginary part."""

    _CORNERS = CORNERS

    def __init__(
        self, written: Node, imaginary: bool = False, axis: str = "", guesses: Guesses | None = None
    ) -> None:
        self.written, self.imaginary, self.axis = written, imaginary, axis
        self._guesses = guesses
        self.root = lowered(written)[imaginary] or ZERO
        self.parameters = tuple(leaves([written], PARAMETER))
        self.variables = tuple(leaves([written], VARIABLE))

    @classmethod
    @cached
    def of(
        cls, written: Node, imaginary: bool = False, axis: str = "", guesses: Guesses | None = None
    ) -> "Formula":
        """Give the one model of a graph, which keeps what it works out for a repeated request."""
        key = cls, written, imaginary, axis, guesses
        return _MADE.get(key) or _MADE.add(key, cls(written, imaginary, axis, guesses))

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
        if self.root.op == VARIABLE:  # That is nearly every left side.
            return np.asarray(variables[self.root.value])
        return np.asarray(evaluate([defined(self.root)], parameters, variables)[0])

    def is_affine(self, names: frozenset[str]) -> bool:
        if (found := self._affine.get(names)) is None:
            if len(self._affine) > 4 * len(self.parameters):
                self._affine.clear()
            found = self._affine[names] = is_affine(self.nodes, names)
        return found

    def draw(
        self,
        summary: DataSummary,
        bounds: Mapping[str, tuple[float, float]],
        known: Mapping[str, Floats],
        count: int,
        random: np.random.Generator,
    ) -> dict[str, Floats]:
        drawn = Sampler(summary, bounds, known, count, random).draw(self._shadow)
        heights = [name for name in self._heights if name not in known]
        if heights and summary.response is not None:
            sizes = np.abs(random.choice(summary.response, (len(heights), count)))
            fixed = {n: np.clip(size, *bounds[n]) for n, size in zip(heights, sizes, strict=True)}
            other = Sampler(summary, bounds, {**known, **fixed}, count, random).draw(self._shadow)
            drawn = {n: np.where(np.arange(count) % 2, other[n], drawn[n]) for n in bounds}
        starts = self._guesses(summary)[:count] if self._guesses and not known else []
        for name in {name for start in starts for name in start} & bounds.keys():
            drawn[name] = np.array(drawn[name])
            drawn[name][: len(starts)] = [start.get(name, drawn[name][0]) for start in starts]
        return drawn

    def _like(self, written: Node) -> "Formula":
        return self.of(written, self.imaginary, self.axis, self._guesses)

    def _part(self, root: Node) -> "Formula":
        return type(self)(root, False, self.axis)

    @cached_property
    def _affine(self) -> dict[frozenset[str], bool]:
        return {}

    @cached_property
    def nodes(self) -> list[Node]:
        return walk([self.root])

    def _at_rows(self, root: Node) -> list[Node]:
        """List the nodes of a graph that are evaluated at the rows."""
        return walk([root])

    @cached_property
    def _shadow(self) -> Node:
        """A real graph in which the parameters stand where they were written."""
        return self.root if self.root is self.written else shadow(self.written)

    @property
    def _outline(self) -> Node:
        """The graph whose terms are those of the model."""
        return self._shadow

    @cached_property
    def _heights(self) -> list[str]:
        """The R of each term R/(1 + iωRC), which the sampler would take for a time constant."""
        ratios = graph.summands(self._shadow) if self.root is not self.written else ()
        pairs = (term.args for term in ratios if term.op == "div")
        return [a.value for a, b in pairs if a.op == PARAMETER and a.value in b.parameters]

    @cached_property
    def summands(self) -> Sequence[Model]:
        return [self._part(term) for term in graph.summands(self.root)]

    @cached_property
    def terms(self) -> Sequence[tuple[str, ...]]:
        return [tuple(leaves([term], PARAMETER)) for term in graph.summands(self._outline)]

    @property
    def components(self) -> Sequence[Component]:
        return [Component(_label(term), self._like(term)) for term in _signed_terms(self.written)]

    @cached_property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        return structure.interchangeable(self._outline)

    @cached_property
    def phases(self) -> Mapping[str, float]:
        """In a complex model, the angle of a constant factor exp(iφ) is a phase too."""
        periods = dict(structure.phases(self.root))
        for wave in self.nodes if self.root is not self.written else ():
            if wave.op == "cos" and wave.parameters and not wave.varies:
                periods |= structure.phases(node("cos", node("add", *wave.args, variable(""))))
        return periods

    @cached_property
    def angles(self) -> Sequence[Model]:
        waves = (each for each in self._at_rows(self._shadow) if each.op in _WAVES)
        return [self._part(wave.args[0]) for wave in waves if wave.varies and wave.parameters]

    @cached_property
    def divisors(self) -> Sequence[Model]:
        below = (each.args[1] for each in self._at_rows(self.root) if each.op == "div")
        sums = (each for each in below if each.op in ("add", "sub"))
        return [self._part(each) for each in sums if each.varies and each.parameters]

    @cached_property
    def widths(self) -> frozenset[str]:
        factors = {each.args[1] for each in self.nodes if each.op == "div"}
        for each in reversed(self.nodes):
            if each in factors and each.op in _PRODUCTS:
                factors.update(each.args)
        return frozenset(each.value for each in factors if each.op == PARAMETER)

    @cached_property
    def corners(self) -> Sequence[frozenset[str]]:
        return [e.parameters for e in self.nodes if e.op in self._CORNERS and e.parameters]

    @cached_property
    def data_parts(self) -> Sequence[Model]:
        return [Formula(each) for each in largest_data_parts(walk([simplified(self.root)]))]

    @cached_property
    def functions(self) -> frozenset[str]:
        return frozenset(each.op for each in self.nodes if each.args)


def largest_data_parts(order: Sequence[Node]) -> list[Node]:
    """List the operations on the data alone that are not inside larger ones."""
    read = dict.fromkeys([*order[-1:], *(arg for e in order if e.parameters for arg in e.args)])
    return [each for each in read if each.args and each.varies and not each.parameters]


def _label(term: Node) -> str:
    """Write a term. A spline is only named, since its formula would fill a page."""
    in_spline = sum(name.startswith(COEFFICIENT) for name in term.parameters)
    return "spline" if in_spline > 1 and in_spline == len(term.parameters) else text_of(term)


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
