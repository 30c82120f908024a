"""One response of a system of differential equations, as a model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.errors import InputError
from fitq.solver.expression.algebra import build
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import (
    PARAMETER,
    STATE,
    VARIABLE,
    ZERO,
    Node,
    leaves,
    parameter,
    rebuild,
    rebuild_all,
    state,
    walk,
)
from fitq.solver.expression.operations import CORNERS
from fitq.solver.expression.program import Program
from fitq.solver.expression.structure import is_affine
from fitq.solver.expression.system import Dynamics
from fitq.solver.model import Columns, Component, DataSummary, Evaluator, Flaw, Model
from fitq.solver.naming import listed, quoted
from fitq.solver.ode.draws import Draws
from fitq.solver.ode.integrator import Accuracy
from fitq.solver.ode.lowering import columns
from fitq.solver.ode.system import System, system_of

MOST_STATES = 50
"""A stiff step costs the cube of this, which comes to about a millisecond."""

_WITHOUT_MEANING = {
    "convolve": "Write the instrument's response as one more state.",
    "interp": "To join a column in a rate by straight lines, write ramp(column).",
}


def check_system(dynamics: Dynamics, root: Node, field: str) -> None:
    if len(dynamics.rates) > MOST_STATES:
        message = f"A system may have at most {MOST_STATES} states, not {len(dynamics.rates)}."
        raise InputError(field, message)
    for each in walk([*dynamics.roots, root]):
        if advice := _WITHOUT_MEANING.get(each.op):
            message = f"{each.op} cannot be used with differential equations. {advice}"
            raise InputError(field, message)


def flaws(system: System, variables: Columns, context: Columns) -> Iterator[Flaw]:
    """Find the rows that a system cannot use.

    `variables` are NaN in the rows that are not fitted.
    """
    dynamics = system.dynamics
    name, start = dynamics.time, -np.inf if dynamics.start is None else dynamics.start
    times, fitted = context[name], ~np.isnan(variables[name])
    early = f"before the initial time, {start:g},"
    advice = "Give the initial values at an earlier time, or leave those rows out with select."
    yield Flaw(variables[name] < start, name, f"The time {quoted(name)} is {early}", advice)
    for dose, names in zip(dynamics.doses, system.lowered.amounts, strict=True):
        given = np.array(np.broadcast_arrays(*(~np.isnan(context[each]) for each in names)))
        due, what = given.all(axis=0), f"The dose into {quoted(dose.state)}"
        advice = "Give the initial values at an earlier time."
        yield Flaw(due & (times < start), names[0], f"{what} is {early}", advice)
        yield Flaw(due & np.isnan(times), name, f"{what} has no time", "Give it one, or remove it.")
        # A column with no gaps, such as a weight, says nothing of when a dose is due.
        partly = (given & ~given.all(axis=2, keepdims=True)).any(axis=0) & ~due
        problem = f"{what} has only some of {listed([quoted(each) for each in names])}"
        yield Flaw(partly, names[0], problem, "Give all of them in each row that has a dose.")
    for column in system.columns[1:]:
        problem = f"Column {quoted(column)} is infinite"
        yield Flaw(np.isinf(context[column]), column, problem, "Use null for a gap.")
    for column in system.lowered.inputs:
        known = ~np.isnan(context[column] + times).all(axis=1, keepdims=True)
        problem = f"Column {quoted(column)} has no value"
        yield Flaw(fitted & ~known, column, problem, "It needs one in some row that has a time.")
    for column in system.reading.held:
        begins = np.fmin.reduce(np.where(np.isnan(context[column]), np.nan, times), axis=1)
        problem = f"Column {quoted(column)} is held, but has no value yet"
        yield Flaw(times < begins[:, None], column, problem, "Give it one in the earliest row.")
    for column in columns(dynamics, dynamics.initial.values()):
        cells = context[column]
        first = np.take_along_axis(cells, np.argmax(~np.isnan(cells), axis=1)[:, None], axis=1)
        problem = f"Column {quoted(column)} is in an initial value, but changes"
        advice = "It must be constant in a curve. Tell curves apart with columns.group."
        yield Flaw(np.abs(cells - first) > 0, column, problem, advice)


def stand_in(leaf: Node) -> Node:
    """A parameter that stands for a state or a column. No parameter of a user's has its name."""
    return parameter(f"{leaf.op} {leaf.value}")


def evaluator_of(
    system: System, root: Node, accuracy: Accuracy, by: tuple[str, ...], guarded: bool
) -> Evaluator:
    time, order = system.dynamics.time, list(system.dynamics.rates)
    inner = tuple(name for name in by if name in system.lowered.parameters)
    slots = slice(len(by)) if inner == by else [by.index(name) for name in inner]
    states, read = ([e for e in walk([root]) if e.op == op] for op in (STATE, VARIABLE))
    numbers = [order.index(each.value) for each in states]
    names = [stand_in(each).value for each in states]
    columns = {stand_in(each).value: each.value for each in read}
    formula = rebuild(root, {each: stand_in(each) for each in (*states, *read)}, build)
    partials = gradient(formula, [*names, *by], guarded=guarded)
    direct = [slot for slot, partial in enumerate(partials[len(names) :]) if partial is not ZERO]
    program = Program([], [formula, *(each for each in partials if each is not ZERO)])
    chained = [k for k, partial in enumerate(partials[: len(names)]) if partial is not ZERO]
    factors = [1.0] * len(by)

    def run(values: Mapping[str, Any], places: Columns, context: Columns, out: Floats) -> list[Any]:
        if root.op == STATE and inner == by and out.flags.c_contiguous:
            system.fill([(numbers[0], out)], values, by, places[time], context, accuracy)
            return factors
        found = np.empty((len(states), len(inner) + 1, *out.shape[1:]))
        if states:
            outputs = list(zip(numbers, found, strict=True))
            system.fill(outputs, values, inner, places[time], context, accuracy)
        given = {name: places[column] for name, column in columns.items()}
        given |= dict(zip(names, found[:, -1], strict=True))
        out[-1], *slopes = program.run({**values, **given}, {}, out[:0])
        out[:-1] = 0.0
        for k, slope in zip(chained, slopes, strict=False):
            change = slope * found[k, :-1]
            out[slots] += np.where(found[k, :-1] == 0, 0.0, change) if guarded else change
        for slot, slope in zip(direct, slopes[len(chained) :], strict=True):
            out[slot] += slope
        return factors

    return Evaluator(len(by) + 1, run)


def responds_linearly(dynamics: Dynamics, root: Node, names: frozenset[str]) -> bool:
    """Say whether a response is linear in some parameters.

    It is if every graph is affine in them and in the states that they reach, all at once.
    """
    stand_ins = {state(name): stand_in(state(name)) for name in dynamics.rates}
    roots = rebuild_all([*dynamics.roots, root], stand_ins)
    targets = [*dynamics.rates, *dynamics.initial, *(dose.state for dose in dynamics.doses)]
    reached, before = set(names), 0
    while len(reached) > before:
        before = len(reached)
        for target, graph in zip(targets, roots, strict=False):
            if not reached.isdisjoint(graph.parameters):
                reached.add(stand_ins[state(target)].value)
    return is_affine(walk(roots), frozenset(reached))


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

    def smooth_range(self, variable: str, places: Floats, context: Columns) -> tuple[Any, Any]:
        """A place lies after the start and the doses before it, and before a dose at its time."""
        if variable != self.dynamics.time:
            return super().smooth_range(variable, places, context)
        times, start = context[variable], self.dynamics.start
        low: Any = np.nanmin(times, axis=1, keepdims=True) if start is None else start
        high: Any = np.inf
        for names in self.system.reading.amounts:
            due = np.where(np.abs(math.prod(context[name] for name in names)) > 0, times, np.nan)
            for time in due.T[~np.isnan(due).all(axis=0), :, None]:
                low = np.where(time < places, np.fmax(low, np.nextafter(time, np.inf)), low)
                high = np.where(time >= places, np.fmin(high, time), high)
        return low, high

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
