"""Limits in place of 0/0 and ∞ - ∞, so that sin(b*x)/(b*x) can be fitted to a row at x = 0.

Each place at which a divisor may vanish is tried with arbitrary values of the parameters. A part
that is NaN there, and whose series has no pole, becomes `where(x != 0, part, limit)`. The limit is
a graph like any other, so its derivatives are exact, and it needs no knowledge of the data.

The series are truncated Laurent series whose coefficients are graphs. Whether a coefficient is
zero cannot be seen from its graph: 1/b - 1/b is zero too. So each carries its values at a few
arbitrary points, and counts as zero if it cancels at all of them.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.algebra import add, build, mul, neg, sub
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import (
    NUMBER,
    ONE,
    VARIABLE,
    ZERO,
    Node,
    leaves,
    node,
    number,
    parameter,
    rebuild,
    walk,
)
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
        """Raise the series to a power.

        By Miller's recurrence: n·a₀·pₙ = Σ (k·(r + 1) - n)·aₖ·pₙ₋ₖ.
        """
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


_MOST_WORK = 20_000
"""The most places times nodes that are tried, which bounds the time that planning takes."""
_LARGEST_PART = 150
_MOST_EFFORT = 10_000
"""The most products of coefficients, roughly: enough for twenty terms like sin(u)/u."""
_ATTEMPTS = ((1, 5), (1, 9), (2, 9))
"""The power of t by which a place is left, and the terms kept. The square serves roots."""
_NEARLY_ZERO = (1e-300, 1e-60, 1e-25)
_VANISHED = 1e-20


class _Place(NamedTuple):
    """The rows in which `part` equals `value`."""

    part: Node
    value: Node


@np.errstate(all="ignore")
def with_limits(root: Node) -> Node:
    order = walk([root]) if root.varies else []
    places = sorted(dict.fromkeys(_places(order)), key=lambda place: bool(place.part.args))
    if not places or any(each.args and each.op not in KERNELS for each in order):
        return root
    # Half of the values are below 1 and half above, so that some lie within any function's domain.
    sizes, random = np.resize([0.5, 2.0], SAMPLES), np.random.default_rng(0)
    named = [each for each in order if not each.args and each.op != NUMBER]
    usual = _values(order, {each: sizes * random.uniform(0.6, 1.5, SAMPLES) for each in named})
    limits: dict[Node, dict[_Place, Node]] = {}
    effort = _MOST_EFFORT
    for place in places[: _MOST_WORK // len(order)]:
        approach = _Approach(place, usual)
        for part in approach.undefined(order):
            if approach.effort > effort:
                break
            if any(other.part is not place.part for other in limits.get(part, ())):
                break  # It is the same row, reached by way of a larger part.
            if (limit := approach.limit(part)) is not None:
                limits.setdefault(part, {})[place] = limit
        effort -= approach.effort
    made: dict[Node, Node] = {}
    for each in order if limits else ():
        made[each] = node(each.op, *(made[arg] for arg in each.args)) if each.args else each
        for place, limit in limits.get(each, {}).items():
            made[each] = node("where", node("ne", *place), made[each], limit)
    return made.get(root, root)


def _places(order: list[Node]) -> Iterator[_Place]:
    """Yield the places at which something that has a pole at zero may be zero."""
    singular = [e.args[-1] for e in order if e.op in ("div", "coth") or e.op.startswith("log")]
    singular += [each.args[0] for each in order if each.op == "pow" and each.args[1].op == "neg"]
    for each in walk(part for part in singular if part.varies):
        if each.op in (VARIABLE, "sqrt", "pow", "hypot") and each.varies:
            yield _Place(each, ZERO)
        elif each.op == "log" and each.varies:
            yield _Place(each.args[0], ONE)
        elif each.op in ("add", "sub") and each.varies:
            part, other = each.args if each.args[0].varies else each.args[::-1]
            if not other.varies or part.op == other.op == VARIABLE:
                yield _Place(part, other if each.op == "sub" else neg(other))


def _values(order: list[Node], given: Mapping[Node, Floats]) -> dict[Node, Floats]:
    values = dict(given)
    for each in order:
        if each not in values:
            known = each.op != NUMBER
            args = (values[arg] for arg in each.args)
            values[each] = KERNELS[each.op](*args) if known else np.full(SAMPLES, each.value)
    return values


class _Approach:
    """The values of a graph at one place, beside those that it has at `usual` points."""

    def __init__(self, place: _Place, usual: Mapping[Node, Floats]) -> None:
        self._place = place
        self._found: dict[tuple[int, int, float], dict[Node, Series]] = {}
        self.effort = 0
        self._usual = _values(walk([place.value]), usual)
        self._moved = {place.part: self._usual[place.value]}

    def undefined(self, order: list[Node]) -> Iterator[Node]:
        """Yield the parts that are NaN. One whose limit is taken spoils no larger part."""
        moved, usual = self._moved, self._usual
        for each in order:
            if each not in moved and not moved.keys().isdisjoint(each.args):
                moved[each] = KERNELS[each.op](*(moved.get(arg, usual[arg]) for arg in each.args))
                defined = np.isfinite(usual[each])
                if defined.any() and np.isnan(moved[each][defined]).all():
                    yield each

    def limit(self, root: Node) -> Node | None:
        part, order = self._place.part, walk([root])
        self.effort += len(order)
        others = leaves([rebuild(root, {part: ZERO})], VARIABLE)
        if len(order) > _LARGEST_PART or not set(others).isdisjoint(leaves([part], VARIABLE)):
            return None
        for stride, length in _ATTEMPTS:
            with suppress(NoSeries):
                series = self._series(order, stride, length, 1.0)
                if series.order < 0 or self._jumps(series[0].samples, order, stride, length):
                    return None
                # The slope is what gives the derivatives by parameters that move the place.
                distance = sub(*self._place)
                slope = series[1].graph if distance.parameters and stride == 1 else ZERO
                self._moved[root] = series[0].samples
                return add(series[0].graph, mul(slope, distance))
        return self._vanishing(order)

    def _jumps(self, above: Floats, order: list[Node], stride: int, length: int) -> bool:
        """Whether the limit from below is another, as that of x/abs(x) is."""
        with suppress(NoSeries):
            if any(each.op in ("abs", "sqrt", "pow", "hypot") for each in order):
                below = self._series(order, stride, length, -1.0)[0].samples
                return bool((np.abs(below - above) > 1e-9 * np.abs(above)).any())
        return False

    def _series(self, order: list[Node], stride: int, length: int, side: float) -> Series:
        def constant(part: Node) -> Series:
            return Series.constant(Coefficient(rebuild(part, {}, build), self._usual[part]), length)

        part, value = self._place
        step = Series(stride, Series.constant(Coefficient.of(side), length).terms)
        found = self._found.setdefault((stride, length, side), {})
        found[part] = step if value is ZERO else step.plus(constant(value))
        for each in order:
            if each in self._moved and each not in found:
                self.effort += length**2
                args = [found[arg] if arg in found else constant(arg) for arg in each.args]
                found[each] = operated(each.op, args, [arg not in found for arg in each.args])
        return found[order[-1]]

    def _vanishing(self, order: list[Node]) -> Node | None:
        """Find a limit that is zero by evaluating very near the place.

        x·log(x) and exp(-b/x)/x have no series at 0, so they are taken very near to it.

        That loses no digits as long as no sum cancels, apart from the distance from the place.
        """
        part, value = self._place
        sums = [e for e in order if e.op in ("add", "sub") and e in self._moved and e is not part]
        zeros = [part] * (value is ZERO) + [each for each in sums if not self._moved[each].any()]
        named = {each: samples for each, samples in self._usual.items() if not each.args}
        for small in _NEARLY_ZERO if len(zeros) == 1 else ():
            near = rebuild(order[-1], {part: value, zeros[0]: number(small)})
            samples = _values(walk([near]), named)[near]
            if (np.abs(samples) < _VANISHED).all():
                self._moved[order[-1]] = samples
                return near
        return None
