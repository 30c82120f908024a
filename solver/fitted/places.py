"""New values of a fitted model's variables, under the names that a user may give them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, every, spread
from fitq.solver.columns import (
    check_lengths,
    coded,
    label_text,
    numbers_or_times,
    read_columns,
    read_labels,
)
from fitq.solver.errors import InputError
from fitq.solver.model import Block, Columns
from fitq.solver.naming import choices, listed, quoted
from fitq.solver.plan import FitPlan
from fitq.solver.problem.dosing import sent_doses

_GRID = 400


class Whose(NamedTuple):
    """Which curve of a fit is meant: that of a group, or of one of its subjects."""

    group: int
    subject: int | None = None


@dataclass(frozen=True)
class Places:
    variables: Mapping[str, Floats]
    groups: Indices
    root_weight: Floats | None
    inputs: Mapping[str, Floats]
    """The doses, and other columns that the model reads whole, which came with the places."""
    read: Callable[[Columns], Columns] = dict
    """Reads them as the fit read its own."""
    subjects: Indices | None = None
    """The number of each place's subject, or -1 for none."""

    @property
    def size(self) -> int:
        return len(self.groups)

    def by_group(self) -> Iterator[tuple[Whose, Indices, dict[str, Floats]]]:
        subjects = np.full(self.size, -1) if self.subjects is None else self.subjects
        keys = np.where(subjects < 0, -1 - self.groups, subjects)
        order = np.argsort(keys, kind="stable")
        distinct, firsts = np.unique(keys[order], return_index=True)
        for key, rows in zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False):
            whose = Whose(int(self.groups[rows[0]]), None if key < 0 else key)
            yield whose, rows, {name: column[rows] for name, column in self.variables.items()}

    def driving(self, block: Block, rows: Indices) -> Block:
        """Put the doses or inputs that came with these rows in place of those of the fitted data.

        A column that was constant, such as a weight, keeps its value unless it comes too.
        """
        if not self.inputs:
            return block
        axis, *others = block.model.context
        known, sent = block.context, {name: each[rows] for name, each in self.inputs.items()}
        constant = {n: known[n][0, 0] for n in others if every(known[n] == known[n][0, 0])}
        if missing := [name for name in others if name not in sent and name not in constant]:
            if all(name in constant and every(each == each[0]) for name, each in sent.items()):
                changed = {name: np.full_like(known[name], each[0]) for name, each in sent.items()}
                return replace(block, context={**known, **changed})
            message = f"Give {listed([quoted(name) for name in missing])} too, with null for none."
            raise InputError("data", message)
        given = {name: np.full(len(rows), value) for name, value in constant.items()} | sent
        given[axis] = self.variables[axis][rows]
        context = self.read({name: each[None] for name, each in given.items()})
        given = {name: each[0] for name, each in context.items()}
        for flaw in block.model.flaws({axis: context[axis]}, context):
            if flaw.cells.any():
                raise InputError(f"data.{flaw.column}", f"{flaw.problem}. {flaw.advice}")
        if block.model.states:  # A system starts when it did, and stops only where a row says more.
            kept = ~np.isnan([given[name] for name in others]).all(axis=0)
            first = dict.fromkeys(others, np.nan) | {axis: np.nanmin(known[axis])}
            context = {n: np.append(first[n], each[kept])[None] for n, each in given.items()}
        return replace(block, context=context)


def read_places(plan: FitPlan, data: Any) -> Places:
    """Every column is used or refused, unless it comes with a response, as the data's own do."""
    model, given = plan.model, read_columns(data, plan.request.limits)
    check_lengths({name: len(column) for name, column in given.items()})
    unused = dict.fromkeys(given)

    def find(*names: str) -> str | None:
        found = next((name for name in names if name in given), None)
        unused.pop(found or "", None)
        return found

    def by_role(role: str) -> str | None:
        """Find a column under the name that it had in the fit, or else under its role's."""
        first = getattr(model.roles, role)[:1]
        plain = () if role in (*model.variables, *model.context) else (role,)
        return find(*(plan.shown.get(name, name) for name in first), *first, *plain)

    numeric = [name for name in model.variables if name not in model.labels]
    sources = {
        name: find(
            name, *(a for a, n in model.aliases.items() if n == name), *["x"] * (numeric == [name])
        )
        for name in model.variables
    }
    inputs = [name for name in model.context[1:] if model.call is None and find(name)]
    errors = ("sigma", "weight", "trials") if model.roles.trials else ("sigma", "weight")
    weights = next(((role, name) for role in errors if (name := by_role(role))), None)
    group, subject = by_role("group"), by_role("subject") if plan.subjects else None
    responses = {*model.roles.y, *(each.column for each in model.responses)}
    for name in unused:
        if responses.isdisjoint(given) or name not in plan.request.data:
            advice = choices(
                name, [*dict.fromkeys([*model.variables, *model.context])], "variables"
            )
            raise InputError(f"data.{name}", f"The model has no variable {quoted(name)}. {advice}")
    if None in sources.values():
        raise InputError("data", f"Give values of {listed([quoted(name) for name in sources])}.")
    variables = {v: _numbers(plan, n, given[n], v) for v, n in sources.items() if n is not None}
    size = len(next(iter(variables.values())))
    subjects = _subjects(plan, subject, given[subject]) if subject else np.full(size, -1)
    groups = np.array([*(each.group for each in plan.subjects), -1])[subjects]
    if group or (groups < 0).any():
        named = (
            _groups(plan, group, given[group]) if group else group_number(plan, None, "data.group")
        )
        if ((groups != named) & (groups >= 0)).any():
            raise InputError(
                f"data.{group}", "A subject is not in the group that is named with it."
            )
        groups = np.broadcast_to(named, size)
    return Places(
        variables,
        groups,
        weights and _root_weight(plan, *weights, given[weights[1]]),
        {name: _numbers(plan, name, given[name], name) for name in inputs},
        partial(sent_doses, model.dynamics, plan.options.doses) if model.dynamics else dict,
        subjects,
    )


def _root_weight(plan: FitPlan, role: str, name: str, column: Array) -> Floats:
    numbers = _numbers(plan, name, column, None)
    if (numbers <= 0).any():
        raise InputError(f"data.{name}", f"Every value of {role} must be positive.")
    return 1 / numbers if role == "sigma" else np.sqrt(numbers)


def _groups(plan: FitPlan, name: str, column: Array) -> Indices:
    labels, codes = read_labels(name, column)
    found = (*labels, *[None] * int((codes < 0).any()))
    return np.array([group_number(plan, each, f"data.{name}") for each in found], np.intp)[codes]


def _subjects(plan: FitPlan, name: str, column: Array) -> Indices:
    labels, codes = read_labels(name, column)
    known = {subject.label: number for number, subject in enumerate(plan.subjects)}
    for label in (each for each in labels if each not in known):
        advice = f"{choices(label, known, 'subjects')} For a new one, name no subject."
        raise InputError(f"data.{name}", f"There is no subject {quoted(label)}. {advice}")
    return np.array([*(known[label] for label in labels), -1])[codes]


def _numbers(plan: FitPlan, name: str, column: Array, variable: str | None) -> Floats:
    if variable in plan.model.labels:
        return _codes(plan, name, column, str(variable))
    column, axis = numbers_or_times(name, column), plan.time_axis
    if column.ndim == 1 and column.dtype.kind == "f":
        return column
    if column.ndim == 1 and axis is not None and axis.column == variable:
        return axis.numbers(column)
    raise InputError(f"data.{name}", f"Column {quoted(name)} must be a list of numbers.")


def _codes(plan: FitPlan, name: str, column: Array, variable: str) -> Floats:
    known = read_labels(variable, plan.request.data[variable])[0]
    for label in read_labels(name, column)[0]:
        if label not in known:
            message = f"The data have no label {quoted(label)}. {choices(label, known, 'labels')}"
            raise InputError(f"data.{name}", message)
    return coded(name, column, plan.model.labels[variable])


def group_number(plan: FitPlan, label: object, field: str) -> int:
    if label is None and len(plan.labels) < 2:
        return 0
    if not plan.labels:
        raise InputError(field, "This fit has no groups.")
    if label is None or label_text(label) not in plan.group_numbers:
        problem = (
            "Say which group is meant." if label is None else f"There is no group {quoted(label)}."
        )
        raise InputError(field, f"{problem} {choices(str(label or ''), plan.labels, 'groups')}")
    return plan.group_numbers[label_text(label)]


def fine_grid(x: Floats) -> Floats:
    """Cover the range of x evenly, and more densely where the rows are, as on a scale of doses."""
    places = np.unique(x)
    places = places[spread(len(places), 2 * _GRID)]
    steps = max(_GRID // len(places), 1) * (len(places) - 1) + 1
    between = np.interp(np.linspace(0, len(places) - 1, steps), np.arange(len(places)), places)
    even = np.linspace(places[0], places[-1], _GRID)
    widest = np.diff(between).max(initial=0)
    return between if widest <= 2 * (even[1] - even[0]) else np.union1d(between, even)
