"""Truncated Laurent series in a small quantity t, whose coefficients are graphs.

Whether a coefficient is zero cannot be seen from its graph: 1/b - 1/b is zero too. So each carries
its values at a few arbitrary points, and counts as zero if it cancels at all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.algebra import build
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import NUMBER, ZERO, Node, node, number, parameter, walk
from fitq.solver.expression.operations import CORNERS, KERNELS

SAMPLES = 6
_CANCELLED = 1e-9


class NoSeries(Exception):
    """The expression has no series there, or more of it cancels than was kept."""


class Coefficient(NamedTuple):
    graph: Node
    samples: Floats

    @classmethod
    def of(cls, value: float) -> "Coefficient":
        return cls(number(value), np.full(SAMPLES, value))


_ZERO = Coefficient.of(0.0)


def applied(op: str, *args: Coefficient) -> Coefficient:
    samples = KERNELS[op](*(arg.samples for arg in args))
    size = np.abs(args[0].samples) + np.abs(args[-1].samples) if op in ("add", "sub") else 0.0
    known = np.isfinite(samples)
    if known.any() and (np.abs(samples) <= _CANCELLED * size)[known].all():
        return _ZERO
    return Coefficient(build(op, *(arg.graph for arg in args)), samples)


@dataclass(frozen=True)
class Series:
    """t^order·(terms[0] + terms[1]·t + …), known as far as there are terms. The first is not 0."""

    order: int
    terms: Sequence[Coefficient]

    @classmethod
    def of(cls, order: int, terms: Sequence[Coefficient]) -> "Series":
        zeros = next((n for n, each in enumerate(terms) if each.graph is not ZERO), len(terms))
        return cls(order + zeros, terms[zeros:])

    @classmethod
    def constant(cls, value: Coefficient, length: int) -> "Series":
        return cls.of(0, [value, *[_ZERO] * (length - 1)])

    @property
    def end(self) -> int:
        """The first power of t that is not known."""
        return self.order + len(self.terms)

    def __getitem__(self, power: int) -> Coefficient:
        if power >= self.end:
            raise NoSeries
        return self.terms[power - self.order] if power >= self.order else _ZERO

    def plus(self, other: "Series", op: str = "add") -> "Series":
        powers = range(min(self.order, other.order), min(self.end, other.end))
        return Series.of(
            min(powers.start, powers.stop), [applied(op, self[n], other[n]) for n in powers]
        )

    def times(self, other: "Series") -> "Series":
        terms = [_ZERO] * min(len(self.terms), len(other.terms))
        for n, a in enumerate(self.terms):
            for m, b in enumerate(other.terms[: max(len(terms) - n, 0)]):
                if ZERO not in (a.graph, b.graph):
                    terms[n + m] = applied("add", terms[n + m], applied("mul", a, b))
        return Series(self.order + other.order, terms)

    def raised(self, exponent: Coefficient) -> "Series":
        """By Miller's recurrence: n·a₀·pₙ = Σ (k·(r + 1) - n)·aₖ·pₙ₋ₖ."""
        order = self.order * exponent.graph.value if exponent.graph.op == NUMBER else np.nan
        if not self.terms or (self.order and not float(order).is_integer()):
            raise NoSeries
        terms = [applied("pow", self.terms[0], exponent)]
        for n in range(1, len(self.terms)):
            total = _ZERO
            for k in range(1, n + 1):
                weight = applied("mul", Coefficient.of(k / n), exponent)
                weight = applied("add", weight, Coefficient.of(k / n - 1))
                share = applied("mul", weight, applied("mul", self.terms[k], terms[n - k]))
                total = applied("add", total, share)
            terms.append(applied("div", total, self.terms[0]))
        return Series(int(order) if self.order else 0, terms)

    def into(self, op: str, leading: Sequence[Coefficient]) -> "Series":
        """Give the series of a smooth function whose last argument is this, by Taylor's formula."""
        if self.order < 0 or op in CORNERS:
            raise NoSeries
        known = {parameter(str(n)): each for n, each in enumerate([*leading, self[0]])}
        derivative = node(op, *known)
        step = Series.of(1, [self[n] for n in range(1, self.end)])
        power = Series.constant(Coefficient.of(1.0), self.end)
        total = Series(self.end, [])
        for count in range(1, self.end + 1):
            value = _value(derivative, known)
            total = total.plus(power.times(Series.constant(value, self.end)))
            power = power.times(step).times(Series.constant(Coefficient.of(1 / count), self.end))
            if power.order >= self.end:
                break
            derivative = gradient(derivative, [str(len(leading))])[0]
        return total


def _value(root: Node, known: dict[Node, Coefficient]) -> Coefficient:
    for each in walk([root]):
        if each not in known:
            args = (known[arg] for arg in each.args)
            known[each] = applied(each.op, *args) if each.args else Coefficient.of(each.value)
    if not np.isfinite(known[root].samples).any():
        raise NoSeries
    return known[root]


def operated(op: str, args: Sequence[Series], constant: Sequence[bool]) -> Series:
    """Give the series of an operation. `constant` says which arguments do not depend on t."""
    a, b = args[0], args[-1]
    match op:
        case "add" | "sub":
            return a.plus(b, op)
        case "neg":
            return Series(a.order, [applied("neg", each) for each in a.terms])
        case "mul" | "square":
            return a.times(b)
        case "div":
            return a.times(b.raised(Coefficient.of(-1.0)))
        case "sqrt":
            return a.raised(Coefficient.of(0.5))
        case "abs" | "hypot":
            squares = a.times(a) if op == "abs" else a.times(a).plus(b.times(b))
            return squares.raised(Coefficient.of(0.5))
        case "pow" if constant[1]:
            return a.raised(b[0])
        case "pow":
            return b.times(a.into("log", ())).into("exp", ())
        case "atan2" if constant[1] and not b.terms and a.terms:
            return Series.constant(applied("atan2", a.terms[0], _ZERO), len(a.terms))
        case "coth":
            return a.into("tanh", ()).raised(Coefficient.of(-1.0))
    if not all(constant[:-1]):
        raise NoSeries
    return b.into(op, [each[0] for each in args[:-1]])
