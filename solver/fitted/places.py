"""New values of a fitted model's variables, under the names that a user may give them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, spread
from fitq.solver.columns import read_columns
from fitq.solver.errors import InputError
from fitq.solver.naming import choices, listed, quoted
from fitq.solver.plan import FitPlan
from fitq.solver.problem.cells import (
    check_lengths,
    coded,
    label_text,
    numbers_or_times,
    read_labels,
)

_GRID = 400


@dataclass(frozen=True)
class Places:
    variables: Mapping[str, Floats]
    groups: Indices
    root_weight: Floats | None

    @property
    def size(self) -> int:
        return len(self.groups)

    def by_group(self) -> Iterator[tuple[int, Indices, dict[str, Floats]]]:
        for group in np.unique(self.groups).tolist():
            rows = np.flatnonzero(self.groups == group)
            yield group, rows, {name: column[rows] for name, column in self.variables.items()}


def read_places(plan: FitPlan, data: Any) -> Places:
    binding = plan.design.binding
    roles, given = binding.roles, read_columns(data, plan.design.request.limits)
    check_lengths({name: len(column) for name, column in given.items()})
    wanted = {name: [name] for name in binding.variables}
    for alias, name in binding.aliases.items():
        wanted.get(name, []).append(alias)
    if len(numeric := [name for name in wanted if name not in binding.labels]) == 1:
        wanted[numeric[0]].append("x")
    optional = {role: [*getattr(roles, role)[:1], role] for role in ("sigma", "weight", "group")}
    if roles.trials:
        optional["trials"] = [roles.trials[0], "trials"]
    known = [name for names in (*wanted.values(), *optional.values()) for name in names]
    for name in given:
        if name not in known:
            advice = choices(name, binding.variables, "variables")
            raise InputError(f"data.{name}", f"The model has no variable {quoted(name)}. {advice}")

    def find(names: list[str]) -> str | None:
        return next((name for name in names if name in given), None)

    variables = {}
    for variable, names in wanted.items():
        if (found := find(names)) is None:
            raise InputError("data", f"Give values of {listed([quoted(name) for name in wanted])}.")
        variables[variable] = _numbers(plan, found, given[found], variable)
        if variable not in roles.group:
            del given[found]
    size, root_weight = len(next(iter(variables.values()))), None
    for role in ("sigma", "weight", "trials"):
        if (found := find(optional.get(role, []))) is not None:
            column = _numbers(plan, found, given[found], None)
            if (column <= 0).any():
                raise InputError(f"data.{found}", f"Every value of {role} must be positive.")
            root_weight = 1 / column if role == "sigma" else np.sqrt(column)
    if (found := find(optional["group"])) is None:
        return Places(variables, np.full(size, group_number(plan, None, "data.group")), root_weight)
    labels, codes = read_labels(found, given[found])
    numbers = [
        group_number(plan, each, f"data.{found}")
        for each in (*labels, *[None] * int((codes < 0).any()))
    ]
    return Places(variables, np.array(numbers, dtype=np.intp)[codes], root_weight)


def _numbers(plan: FitPlan, name: str, column: Array, variable: str | None) -> Floats:
    if variable in plan.design.binding.labels:
        return _codes(plan, name, column, str(variable))
    column, axis = numbers_or_times(name, column), plan.design.time_axis
    if column.ndim == 1 and column.dtype.kind == "f":
        return column
    if column.ndim == 1 and axis is not None and axis.column == variable:
        return axis.numbers(column)
    raise InputError(f"data.{name}", f"Column {quoted(name)} must be a list of numbers.")


def _codes(plan: FitPlan, name: str, column: Array, variable: str) -> Floats:
    known = read_labels(variable, plan.design.request.data[variable])[0]
    for label in read_labels(name, column)[0]:
        if label not in known:
            message = f"The data have no label {quoted(label)}. {choices(label, known, 'labels')}"
            raise InputError(f"data.{name}", message)
    return coded(name, column, plan.design.binding.labels[variable])


def group_number(plan: FitPlan, label: object, field: str) -> int:
    if label is None and len(plan.labels) < 2:
        return 0
    if not plan.labels:
        raise InputError(field, "This fit has no groups.")
    if label is None or label_text(label) not in plan.labels:
        problem = (
            "Say which group is meant." if label is None else f"There is no group {quoted(label)}."
        )
        raise InputError(field, f"{problem} {choices(str(label or ''), plan.labels, 'groups')}")
    return plan.labels.index(label_text(label))


def fine_grid(x: Floats) -> Floats:
    """Cover the range of x evenly, and more densely where the rows are, as on a scale of doses."""
    places = np.unique(x)
    places = places[spread(len(places), 2 * _GRID)]
    steps = max(_GRID // len(places), 1) * (len(places) - 1) + 1
    between = np.interp(np.linspace(0, len(places) - 1, steps), np.arange(len(places)), places)
    even = np.linspace(places[0], places[-1], _GRID)
    widest = np.diff(between).max(initial=0)
    return between if widest <= 2 * (even[1] - even[0]) else np.union1d(between, even)
