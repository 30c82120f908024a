"""A batch, checked and ready to run. A fault in one curve's cells is left to fail that curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solver.arrays import Floats
from solver.batch.curves import Curves, SideBySide, Stacked
from solver.errors import InputError
from solver.naming import quoted, rows_phrase
from solver.plan import FitPlan, plan_rows
from solver.problem.binding import Binding, Kind, bind_model
from solver.problem.cells import read_labels, read_numbers
from solver.problem.design import Design, check_lengths, only_model
from solver.problem.layout import lay_out
from solver.problem.screening import check_weighting, columns_read
from solver.request import Request

_SHAPES = (
    "Give y as a list of lists, list the curves' columns in columns.y, or name the column that "
    "splits a long table in columns.group."
)


@dataclass(frozen=True)
class BatchPlan:
    design: Design
    curves: Curves

    @property
    def labels(self) -> list[str]:
        return self.curves.labels

    @property
    def count(self) -> int:
        return len(self.labels)

    def member(self, index: int) -> FitPlan:
        """One curve as a fit of its own. Raises `InputError` if it cannot be fitted."""
        columns, absent = self.curves.cells(np.array([index]))
        present = slice(None) if absent is None else ~absent[0]
        numbers = {name: column[0, present] for name, column in columns.items()}
        return plan_rows(self.design, numbers, self.curves.rows(index)[present], {})


def plan_batch(request: Request) -> BatchPlan:
    binding = bind_model(request, only_model(request), "model", many=True)
    if binding.kind is Kind.SYSTEM:
        raise InputError("data", f"A batch needs data. {_SHAPES}")
    check_weighting(binding, request.options)
    roles = binding.roles
    names = dict.fromkeys([*columns_read(binding), *roles.y[1:], *roles.sigma, *roles.weight])
    numbers, axis = read_numbers(request.data, names, binding.variables, request.options.time_unit)
    curves = _stacked(request, binding, numbers) if roles.group else _side_by_side(binding, numbers)
    if len(curves.labels) > request.limits.curves:
        message = (
            f"There are {len(curves.labels):,} curves, and the limit is {request.limits.curves:,}."
        )
        raise InputError("data", f"{message} Split the batch.")
    design = Design(request, binding, lay_out(request, binding), axis)
    longest, free = int(curves.lengths.max(initial=0)), len(design.layout.names)
    design.check_memory(longest)
    design.check_table(len(curves.labels))
    if longest * len(binding.responses) < free:
        message = f"No curve has more than {longest:,} rows, for {free} free parameters."
        raise InputError("data", f"{message} Add data, or fix some parameters.")
    return BatchPlan(design, curves)


def _stacked(request: Request, binding: Binding, numbers: Mapping[str, Floats]) -> Curves:
    roles = binding.roles
    several = max(len(roles.y), len(roles.sigma), len(roles.weight)) > 1
    if several or any(column.ndim > 1 for column in numbers.values()):
        raise InputError("columns.group", f"The curves are given in two ways at once. {_SHAPES}")
    name = roles.group[0]
    check_lengths({each: len(request.data[each]) for each in (*numbers, name)})
    labels, codes = read_labels(name, request.data[name])
    if len(unlabelled := np.flatnonzero(codes < 0)):
        measured = ~np.isnan([column[unlabelled] for column in numbers.values()]).any(axis=0)
        if len(rows := unlabelled[measured]):
            message = f"Column {quoted(name)} has no label in {rows_phrase(rows)}."
            advice = "Say which curve each row belongs to, or remove it."
            raise InputError(f"data.{name}", f"{message} {advice}", column=name, rows=rows)
    return Stacked(numbers, labels, codes)


def _side_by_side(binding: Binding, numbers: Mapping[str, Floats]) -> Curves:
    roles = binding.roles
    rows = {len(column) for column in numbers.values() if column.ndim == 1}
    for name, column in numbers.items():
        if column.ndim > 1 and len(column) in rows and column.shape[1] not in rows:
            raise InputError(
                f"data.{name}", f"{quoted(name)} must have one list a curve: transpose it."
            )
    size = check_lengths({name: column.shape[-1] for name, column in numbers.items()})
    counts = {name: len(column) for name, column in numbers.items() if column.ndim > 1}
    columns: dict[str, Floats | Sequence[Floats]] = {n: numbers[n] for n in columns_read(binding)}
    for role in ("y", "sigma", "weight"):
        if len(names := getattr(roles, role)) > 1:
            if any(name in counts for name in names):
                raise InputError(
                    f"columns.{role}", f"The curves are given in two ways at once. {_SHAPES}"
                )
            columns[names[0]] = [numbers[name] for name in names]
            counts[f"columns.{role}"] = len(names)
    if len(set(counts.values())) > 1:
        sizes = ", ".join(f"{name} has {count:,}" for name, count in counts.items())
        raise InputError("data", f"The number of curves differs: {sizes}.")
    if (binding.kind is Kind.CURVE and len(roles.y) > 1) or not counts:
        if not roles.y:
            raise InputError("data", f"The data hold one curve. {_SHAPES}")
        return SideBySide(columns, list(roles.y), size)
    return SideBySide(columns, list(map(str, range(max(counts.values())))), size)
