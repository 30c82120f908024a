"""Dimensional analysis of a system, as equations that are linear in logarithms.

The logarithm of a product's size is a sum of those of its parameters and states. Terms that are
added should be about as large as each other, the argument of a function should be about 1, and each
term of a rate should change its state within some time that the data can show. Each of these is an
equation with a random error, and a draw is their solution by least squares. So the draws follow the
units of time and of every state, seen or not.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.graph import NUMBER, Node, walk
from fitq.solver.expression.operations import COMPARISONS, CONDITIONS, STEPS
from fitq.solver.expression.program import evaluate

_ALIKE = 1.3
"""The standard deviation of the logarithm of the ratio of two terms."""
_VAGUE = 1e-3
"""The weight of the belief that a size is 1, which decides only what nothing else does."""
_MEETINGS = ("add", "sub", "min", "max", "mod", "hypot", "atan2", *COMPARISONS.values())
_POWERS = {"neg": 1.0, "abs": 1.0, "sqrt": 0.5, "square": 2.0}


class Size(NamedTuple):
    """A logarithm: a multiple of each unknown one, and a constant for each draw."""

    powers: Floats
    rest: Floats

    def plus(self, other: "Size", times: float = 1.0) -> "Size":
        return Size(self.powers + times * other.powers, self.rest + times * other.rest)


class Magnitudes:
    """Equations for the sizes of the `unknown` leaves, given the logarithms of the `known` ones.

    `exponents` has one value for each parameter that is in an exponent.
    """

    def __init__(
        self,
        unknown: Sequence[Node],
        known: Mapping[Node, Floats],
        exponents: Mapping[str, float],
        count: int,
        random: np.random.Generator,
    ) -> None:
        self._unknown, self._exponents, self._random = unknown, exponents, random
        self._one = Size(np.zeros(len(unknown)), np.zeros(count))
        self._sizes: dict[Node, Size | None] = {n: self.constant(v) for n, v in known.items()}
        for each, powers in zip(unknown, np.eye(len(unknown)), strict=True):
            self._sizes[each] = Size(powers, self._one.rest)
        self._equations = [Size(_VAGUE * row, self._one.rest) for row in np.eye(len(unknown))]

    def constant(self, logarithm: Floats | float) -> Size:
        return Size(self._one.powers, self._one.rest + logarithm)

    def of(self, root: Node) -> Size | None:
        """The size of an expression, or `None` if it is zero."""
        for each in walk([root]):
            if each not in self._sizes:
                self._sizes[each] = self._derived(each)
        return self._sizes[root]

    def equate(self, a: Size | None, b: Size | None, deviation: float) -> None:
        """Equations conflict, so each gets a random say."""
        if a is not None and b is not None and (gap := a.plus(b, -1)).powers.any():
            weight = self._random.lognormal(0, 1.0) / deviation
            error = self._random.normal(0, deviation, len(gap.rest))
            self._equations.append(Size(weight * gap.powers, weight * (gap.rest + error)))

    def solve(self) -> dict[Node, Floats]:
        if not self._unknown:
            return {}
        powers, rests = (np.array(part) for part in zip(*self._equations, strict=True))
        logarithms = np.linalg.lstsq(powers, -np.nan_to_num(rests, posinf=0, neginf=0))[0]
        return dict(zip(self._unknown, np.exp(logarithms.clip(-300, 300)), strict=True))

    def _derived(self, part: Node) -> Size | None:
        if part.op == NUMBER:
            return self.constant(np.log(abs(part.value))) if part.value else None
        sizes = [self._sizes[arg] for arg in part.args]
        a, b = sizes[0], sizes[-1]
        if part.op in _MEETINGS or part.op == "where":
            met = self._met(sizes[-2], b, balanced=part.op != "where")
            return self._one if part.op in (*CONDITIONS, "atan2") else met
        if part.op in STEPS:
            return self._one
        if part.op in ("mul", "div"):
            return a and b and a.plus(b, 1 if part.op == "mul" else -1)
        if part.op in _POWERS:
            return a and self._one.plus(a, _POWERS[part.op])
        if part.op == "pow" and not part.args[1].varies:
            order = float(evaluate(part.args[1:], self._exponents, {})[0])
            return a and self._one.plus(a, order if np.isfinite(order) else 1.0)
        for size in sizes:
            self.equate(size, self._one, 1.0)
        return self._one

    def _met(self, a: Size | None, b: Size | None, balanced: bool) -> Size | None:
        if a is None or b is None:
            return a or b
        if np.array_equal(a.powers, b.powers):
            return Size(a.powers, np.maximum(a.rest, b.rest))
        self.equate(a, b, _ALIKE if balanced else _ALIKE / 2)
        return self._one.plus(a, 0.5).plus(b, 0.5)
