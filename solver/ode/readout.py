"""A response and its derivatives from the states and theirs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.algebra import build
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import STATE, VARIABLE, ZERO, Node, parameter, rebuild, walk
from fitq.solver.expression.program import Program
from fitq.solver.model import Columns, Evaluator
from fitq.solver.ode.integrator import Accuracy
from fitq.solver.ode.system import System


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
