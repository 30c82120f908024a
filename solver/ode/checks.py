"""What is refused in a system, and in the columns that it reads."""

from collections.abc import Iterator

import numpy as np

from fitq.solver.errors import InputError
from fitq.solver.expression.graph import Node, walk
from fitq.solver.expression.system import Dynamics
from fitq.solver.model import Columns, Flaw
from fitq.solver.naming import listed, quoted
from fitq.solver.ode.lowering import columns
from fitq.solver.ode.system import System

MOST_STATES = 50
"""A stiff step costs the cube of this, which comes to about a millisecond."""

_WITHOUT_MEANING = {
    "convolve": "Write the instrument's response as one more state.",
    "interp": "A column in a rate is already joined by straight lines between its rows.",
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
    """`variables` are NaN in the rows that are not fitted."""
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
    for column in columns(dynamics, dynamics.initial.values()):
        cells = context[column]
        first = np.take_along_axis(cells, np.argmax(~np.isnan(cells), axis=1)[:, None], axis=1)
        problem = f"Column {quoted(column)} is in an initial value, but changes"
        advice = "It must be constant in a curve. Tell curves apart with columns.group."
        yield Flaw(np.abs(cells - first) > 0, column, problem, advice)
