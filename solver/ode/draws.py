"""Random parameters at which a system does something within the times and sizes of its data."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.graph import (
    PARAMETER,
    STATE,
    VARIABLE,
    Node,
    leaves,
    parameter,
    state,
    summands,
    variable,
    walk,
)
from fitq.solver.expression.operations import COMPARISONS
from fitq.solver.expression.program import evaluate
from fitq.solver.expression.system import Dynamics
from fitq.solver.model import DataSummary
from fitq.solver.ode.magnitudes import Magnitudes

_GROUPS = 8
"""The draws of a group share their exponents and the weights of their equations."""
_CONVENTIONAL = 0.75
"""The share of draws in which every rate constant is positive, as most are written to be."""
ANTILOGS = {"log": np.e, "log10": 10.0, "log2": 2.0}
_MEETINGS = ("sub", "min", "max", *COMPARISONS.values())
_WAVES = ("sin", "cos", "tan")


class Draws:
    """`responses` has the formula of each, and its data."""

    def __init__(
        self,
        dynamics: Dynamics,
        responses: Sequence[tuple[Node, DataSummary]],
        random: np.random.Generator,
    ) -> None:
        self._dynamics, self._random = dynamics, random
        self._summaries = [summary for _, summary in responses]
        self._nodes = walk([*dynamics.roots, *(root for root, _ in responses)])
        self._measured = [_unlogged(root, summary) for root, summary in responses]
        self._columns = {
            n: c for s in self._summaries for n, c in {**s.variables, **s.context}.items()
        }
        times = np.unique(np.hstack([s.variables[dynamics.time] for s in self._summaries]))
        earliest = np.nanmin(self._columns[dynamics.time])
        self._start = earliest if dynamics.start is None else dynamics.start
        self._elapsed = times[times > self._start] - self._start
        if not len(self._elapsed):
            self._elapsed = np.ones(1)

    @np.errstate(all="ignore")
    def draw(
        self, bounds: Mapping[str, tuple[float, float]], known: Mapping[str, Floats], count: int
    ) -> dict[str, Floats]:
        """Draw `count` values of each parameter in `bounds`, keeping the `known` ones."""
        drawn = {name: np.ones(count) for name in bounds}
        for part in np.array_split(np.arange(count), min(_GROUPS, count)):
            given = {name: np.broadcast_to(each, count)[part] for name, each in known.items()}
            for name, values in self._group(bounds, given, len(part)).items():
                drawn[name][part] = values if name in known else self._inside(values, *bounds[name])
        return drawn

    def _group(
        self, bounds: Mapping[str, tuple[float, float]], known: dict[str, Floats], count: int
    ) -> dict[str, Floats]:
        random = self._random
        for name, values in (*self._placed(count), *self._first_values(count)):
            known.setdefault(name, values)
        exponents = {}
        for name in leaves([each.args[1] for each in self._nodes if each.op == "pow"], PARAMETER):
            drawn = self._inside(np.full(1, random.lognormal(0.4, 0.6)), *bounds[name])
            exponents[name] = float(known.setdefault(name, drawn.repeat(count))[0])
        conventional = random.random(count) < _CONVENTIONAL
        for each, sizes in self._equations(known, exponents, count).solve().items():
            if each.op == PARAMETER:
                signed = self._swings_about_zero and each in self._dynamics.initial.values()
                flipped = random.random(count) < (0.5 if signed else 0.3 * ~conventional)
                known[each.value] = np.where(flipped, -sizes, sizes)
        return known

    def _equations(
        self, known: Mapping[str, Floats], exponents: Mapping[str, float], count: int
    ) -> Magnitudes:
        dynamics = self._dynamics
        given = {parameter(name): np.log(np.abs(each)) for name, each in known.items()}
        given |= {variable(name): _log_size(column) for name, column in self._columns.items()}
        given[variable(dynamics.time)] = np.log(self._random.choice(self._elapsed, count))
        given |= {root: _log_size(y) for root, _, y in self._measured if root.op == STATE}
        ends = [*map(state, dynamics.rates), *(e for e in self._nodes if e.op == PARAMETER)]
        sizes = Magnitudes(
            [e for e in ends if e not in given], given, exponents, count, self._random
        )
        for root, _, y in self._measured:
            sizes.equate(sizes.of(root), sizes.constant(_log_size(y)), 0.3)
        for dose in dynamics.doses:
            sizes.equate(sizes.of(dose.amount), sizes.of(state(dose.state)), 0.5)
        common, spread = self._time_scales(count), self._random.random(count) < 0.6
        scales: dict[Node, Floats] = {}
        for name, rate in dynamics.rates.items():
            own, initial = sizes.of(state(name)), dynamics.initial[name]
            assert own is not None
            # A state may grow far beyond its initial value, as an epidemic does.
            sizes.equate(sizes.of(initial), own, 1.0 if initial.parameters else 2.0)
            for term in summands(rate):
                scale = scales.setdefault(term, np.where(spread, self._time_scales(count), common))
                sizes.equate(sizes.of(term), own.plus(sizes.constant(scale), -1), 0.7)
        return sizes

    def _time_scales(self, count: int) -> Floats:
        """Logarithms of times: those that the rows resolve, or those of a rhythm in the data."""
        random, elapsed = self._random, self._elapsed
        shortest = min(elapsed[0], np.median(np.diff(elapsed, prepend=0)))
        scales = random.uniform(np.log(shortest / 2), np.log(elapsed[-1]), count)
        rhythms = self._frequencies[self._frequencies * elapsed[-1] > 3 * np.pi]
        if len(rhythms):
            return np.where(random.random(count) < 0.5, -np.log(rhythms[0]), scales)
        return scales

    @cached_property
    def _frequencies(self) -> Floats:
        return self._summaries[0].frequencies(self._dynamics.time)

    @cached_property
    def _swings_about_zero(self) -> bool:
        return not all(is_positive(y) for _, _, y in self._measured)

    def _placed(self, count: int) -> Iterator[tuple[str, Floats]]:
        """Parameters that are a moment, a level of a measured quantity, or a wave's frequency."""
        random, time = self._random, variable(self._dynamics.time)
        seen = {root: y for root, _, y in self._measured}
        for each in self._nodes:
            for one, other in (each.args, each.args[::-1]) if each.op in _MEETINGS else ():
                if one.op == PARAMETER and other is time:
                    moments = random.choice(self._elapsed, count) * random.uniform(0.5, 1, count)
                    yield one.value, self._start + moments
                elif one.op == PARAMETER and other in seen and each.op != "sub":
                    yield one.value, random.choice(seen[other], count)
            angle = each.args[0] if each.op in _WAVES else time
            if leaves([angle], VARIABLE) == [time.value] and angle.parameters:
                yield from self._tuned(angle, count)

    def _tuned(self, angle: Node, count: int) -> Iterator[tuple[str, Floats]]:
        """The one parameter of the term of an angle that grows with time, at a frequency seen."""
        time, peaks = self._dynamics.time, self._frequencies[:3]
        for term in summands(angle):
            if term.varies and len(term.parameters) == 1 and len(peaks):
                (name,) = term.parameters
                if not leaves([term], STATE):
                    one, two = evaluate([term], {name: np.array([1.0, 2.0])}, {time: 1.0})[0]
                    wanted = self._random.choice(peaks, count) / abs(one)
                    yield name, wanted ** (1 / np.log2(abs(two / one)))

    def _first_values(self, count: int) -> Iterator[tuple[str, Floats]]:
        """A state that is measured starts about where its first rows are."""
        for root, times, y in self._measured:
            initial = self._dynamics.initial[root.value] if root.op == STATE else root
            if root.op == STATE and initial.op == PARAMETER:
                first, second = y[np.argsort(times, kind="stable")[[0, min(1, len(y) - 1)]]]
                values = first + 0.3 * (second - first) * self._random.normal(size=count)
                yield initial.value, np.abs(values) if is_positive(y) else values

    def _inside(self, values: Floats, lower: float, upper: float) -> Floats:
        values = np.where((values < lower) | (values > upper), -values, values)
        inside = lower + np.abs(values) if upper == np.inf else upper - np.abs(values)
        if np.isfinite(upper - lower):
            share = self._random.random(len(values))
            inside = (
                lower * (upper / lower) ** share if lower > 0 else lower + (upper - lower) * share
            )
        return np.where((values < lower) | (values > upper), inside, values)


def is_positive(y: Floats) -> bool:
    """Whether any negative values may be noise."""
    return bool(y.min() > -0.2 * y.max())


def _unlogged(root: Node, summary: DataSummary) -> tuple[Node, Floats, Floats]:
    """A response's formula, times and values, with any logarithm undone."""
    times = next(iter(summary.variables.values()))
    y = np.ones(summary.size) if summary.response is None else summary.response
    if root.op in ANTILOGS:
        return root.args[0], times, ANTILOGS[root.op] ** y.clip(-300, 300)
    return root, times, y


def _log_size(column: Floats) -> Floats:
    sizes = np.abs(column[np.isfinite(column) & (column != 0)])
    return np.asarray(np.log(0.5 * (sizes.mean() + 0.5 * sizes.max())) if len(sizes) else 0.0)
