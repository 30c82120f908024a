"""A batch, checked and ready to run. A fault in one curve's cells is left to fail that curve."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.columns import check_lengths, read_labels
from fitq.solver.errors import InputError, OverLimit
from fitq.solver.naming import quoted, rows_phrase
from fitq.solver.plan import DataSet, FitPlan, plan_rows
from fitq.solver.problem.admission import admit_cells, admit_model
from fitq.solver.problem.inputs import Inputs, read_inputs
from fitq.solver.problem.layout import lay_out
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.problem.resolving import resolve_model
from fitq.solver.problem.screening import Cells
from fitq.solver.problem.selection import FOREIGN, KEPT, SELECTED
from fitq.solver.request import Request, Stack

_PART = 2560, 250_000
"""The curves and values that hide the cost of a part, and are few enough to share out and redo."""
_FEW_PARTS, _GROWTH = 4, 4
"""Past so many parts, they grow by up to this factor, since long calls of NumPy's suit threads."""
_COSTLY = {
    "method": ("gradient_descent", "sgd"),
    "intervals": ("profile", "bootstrap"),
    "search": ("always",),
}
"""Options under which a curve costs tens of ordinary fits, and leaves a long history."""
_COSTLY_FACTOR = 40


class Curves(Protocol):
    """One series of every curve. Replicates make several of these."""

    lengths: Indices

    def cells(self, curves: Indices) -> Cells: ...

    def rows(self, curve: int) -> Indices:
        """Give the rows of the data that hold this curve."""
        ...

    def shown(self, curve: int) -> Mapping[str, str]:
        """Give the names that this curve's columns have in the data."""
        ...


class SideBySide:
    """A matrix or a wide table: each column is shared, or has one row of cells for each curve."""

    def __init__(
        self,
        columns: Mapping[str, Floats | Sequence[Floats]],
        names: Mapping[str, Sequence[str]],
        count: int,
        size: int,
    ) -> None:
        self._columns = columns
        self._names = names
        self._size = size
        self.lengths = np.full(count, size)

    def cells(self, curves: Indices) -> Cells:
        columns, matrices = {}, []
        run = len(curves) and curves[-1] - curves[0] + 1 == len(curves)
        chosen = slice(curves[0], curves[-1] + 1) if run else curves  # A run needs no copy.
        for name, column in self._columns.items():
            if not isinstance(column, np.ndarray):
                columns[name] = np.array([column[curve] for curve in curves])
            elif column.ndim == 1:
                columns[name] = column[None]
            else:
                columns[name] = np.ascontiguousarray(column[chosen], dtype=np.float64)
                matrices += [columns[name]] * (name != SELECTED)
        if len(matrices) < 2 or not np.isnan(matrices[0][:, -1:]).any():
            return Cells(columns)
        # Where x and y both end early the curve is just shorter, and has no row to be dropped.
        missing = np.logical_and.reduce(np.isnan(matrices))
        return Cells(columns, np.logical_and.accumulate(missing[:, ::-1], axis=1)[:, ::-1])

    def rows(self, curve: int) -> Indices:
        return np.arange(self._size)

    def shown(self, curve: int) -> Mapping[str, str]:
        return {name: own[curve] for name, own in self._names.items()}


class Stacked:
    """A long table, whose rows say which curve they belong to. Rows with no code are ignored."""

    def __init__(
        self, columns: Mapping[str, Floats], shown: Mapping[str, str], codes: Indices
    ) -> None:
        self._columns = columns
        self._shown = shown
        self._order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
        self.lengths = np.bincount(codes[codes >= 0])
        self._starts = np.cumsum(self.lengths) - self.lengths

    def cells(self, curves: Indices) -> Cells:
        lengths = self.lengths[curves, None]
        places = np.arange(lengths.max())
        rows = self._order[self._starts[curves, None] + np.minimum(places, lengths - 1)]
        columns = {name: column[rows] for name, column in self._columns.items()}
        return Cells(columns, places >= lengths if lengths.min() < len(places) else None)

    def rows(self, curve: int) -> Indices:
        return self._order[self._starts[curve] : self._starts[curve] + self.lengths[curve]]

    def shown(self, curve: int) -> Mapping[str, str]:
        return self._shown


_SHAPES = (
    "Give y as a list of lists, list the curves' columns in columns.y, or name the column that "
    "splits a long table in columns.group."
)
_TWO_WAYS = f"The curves are given in two ways at once. {_SHAPES}"


class Numbered(Sequence[str]):
    """The labels of a matrix's or a stack's curves, which are made only when they are read."""

    def __init__(self, count: int, stack: Stack | None) -> None:
        self._numbers, self._stack = range(count), stack

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[str]:
        yield from self[:]

    def __getitem__(self, index: int | slice) -> Any:
        if not isinstance(index, slice):
            return self[index : index + 1 or None][0]
        numbers = self._numbers[index]
        return self._stack.labels(np.array(numbers)) if self._stack else list(map(str, numbers))


@dataclass(frozen=True)
class BatchPlan(Plan):
    labels: Sequence[str]
    series: Sequence[Curves]
    """The first replicate of every curve, then the second, and so on."""
    unreadable: Mapping[int, InputError]
    """Why a curve's column could not be read as numbers."""

    @property
    def count(self) -> int:
        return len(self.labels)

    @cached_property
    def edges(self) -> list[int]:
        """The first curve of each part, and the end of the last.

        A part is fitted on its own, by a thread or by a worker. The parts depend on the request
        alone, so that a batch has the same bits wherever it runs.
        """
        values = int(self.series[0].lengths.sum()) * len(self.series)
        parts = max(self.count / _PART[0], values / _PART[1])
        parts = min(parts, max(_FEW_PARTS, parts / _GROWTH))
        if any(getattr(self.options, name) in costly for name, costly in _COSTLY.items()):
            parts *= _COSTLY_FACTOR
        count = min(math.ceil(parts), self.count)
        return [self.count * part // count for part in range(count + 1)]

    @cached_property
    def starts(self) -> Floats | None:
        """Each curve's own starts, within the bounds, if a stack has any."""
        stack, layout = self.request.stack, self.layout
        if stack is None or not stack.starts:
            return None
        starts = np.tile(layout.initial, (self.count, 1))
        for name in stack.starts:
            own, column = stack.start_of(name), starts[:, layout.names.index(name)]
            np.copyto(column, own, where=~np.isnan(own))
        return layout.box.clip(starts)

    @np.errstate(all="ignore")
    def member(self, index: int) -> FitPlan:
        """Plan one curve as a fit of its own. Raises `InputError` if it cannot be fitted."""
        if index in self.unreadable:
            raise self.unreadable[index].with_traceback(None)
        series = []
        for curves in self.series:
            columns, absent, _ = curves.cells(np.array([index]))
            present = slice(None) if absent is None else ~absent[0]
            own = {name: column[:, present] for name, column in columns.items()}
            series.append(Cells(own, None, curves.shown(index)))
        label = self.labels[index] if self.request.columns.replicates else ""
        return plan_rows(
            self, [DataSet(None, series, self.series[0].rows(index)[present])], {}, label
        )


@np.errstate(all="ignore")
def plan_batch(request: Request) -> BatchPlan:
    model = resolve_model(request, request.only_model(), "model", many=True)
    if model.kind is ModelKind.SYSTEM:
        raise InputError("data", f"A batch needs data. {_SHAPES}")
    if model.roles.subject or request.has_random:
        message = "A batch fits each curve alone, and so has no subjects or random parameters."
        advice = "Make it one fit, or name the subjects in columns.group to fit them apart."
        raise InputError("columns.subject", f"{message} {advice}")
    admit_model(request, model)
    if request.stack:
        _check_stack(request.stack, model)
    inputs = read_inputs(request, model, many=True)
    labels, series = (_stacked if model.roles.group else _side_by_side)(request, model, inputs)
    if len(labels) > request.limits.curves:
        message = f"There are {len(labels):,} curves, and the limit is {request.limits.curves:,}."
        raise OverLimit("data", f"{message} Split the batch.")
    unreadable = {
        curve: inputs.unreadable[name]
        for curve in range(len(labels) if inputs.unreadable else 0)
        for curves in series
        for name in curves.shown(curve).values()
        if name in inputs.unreadable
    }
    layout = lay_out(request, model)
    plan = BatchPlan(
        request, model, layout, inputs.axis, inputs.normalisation, labels, series, unreadable
    )
    longest = int(series[0].lengths.max(initial=0)) * len(series)
    plan.check_memory(longest)
    plan.check_table(len(labels))
    _check_enough(plan, inputs, longest, len(series))
    admit_cells(plan, _of_like_length(series[0]))
    return plan


def _check_stack(stack: Stack, model: ResolvedModel) -> None:
    if model.roles.group:
        raise InputError("columns.group", _TWO_WAYS)
    if model.x_column in stack.constants or set(model.variables) <= set(stack.constants):
        message = f"{quoted(model.variables[0])} has one value for each curve of the stack."
        raise InputError("stack.axis", f"{message} Set axis to that along which the curves run.")
    if name := next((each for each in stack.constants if each in model.parameters), None):
        message = f"{quoted(name)} is a parameter of the model, and so cannot be a constant."
        raise InputError("stack.constants", f"{message} Write the model out: {model.text}")


def _of_like_length(curves: Curves) -> Iterator[Cells]:
    """Yield the cells of all curves, in sets that need little padding."""
    octaves = np.frexp(curves.lengths)[1]
    for octave in np.unique(octaves):
        yield curves.cells(np.flatnonzero(octaves == octave))


def _check_enough(plan: Plan, inputs: Inputs, longest: int, replicates: int) -> None:
    free, each = len(plan.layout.names), len(plan.model.responses)
    if plan.request.select:
        marks = inputs.paired.get(SELECTED) or [inputs.shared[SELECTED]]
        kept = max(int(np.count_nonzero(own == KEPT, axis=-1).max()) for own in marks)
        if kept * replicates * each < plan.fewest_values:
            counts = f"The selection keeps {kept:,} of {marks[0].shape[-1]:,} rows"
            raise InputError("select", f"{counts}, for {free} free parameters. Select more.")
    if longest * each < plan.fewest_values:
        message = f"No curve has more than {longest:,} rows, for {free} free parameters."
        raise InputError("data", f"{message} Add data, or fix some parameters.")


def _stacked(
    request: Request, model: ResolvedModel, inputs: Inputs
) -> tuple[list[str], list[Curves]]:
    """Several y columns of a long table are replicates."""
    series = [inputs.series(index) for index in range(inputs.series_count)]
    if request.columns.replicates or any(c.ndim > 1 for each in series for c in each.values()):
        raise InputError("columns.group", _TWO_WAYS)
    name = model.roles.group[0]
    check_lengths(_lengths(inputs) | {name: len(request.data[name])})
    labels, codes = read_labels(name, request.data[name])
    marks = series[0].get(SELECTED, np.full(len(codes), KEPT))
    if len(unlabelled := np.flatnonzero((codes < 0) & (marks == KEPT))):
        needed = [series[0][each] for each in (*model.variables, *model.roles.y[:1])]
        if len(rows := unlabelled[~np.isnan([each[unlabelled] for each in needed]).any(axis=0)]):
            message = f"Column {quoted(name)} has no label in {rows_phrase(rows)}."
            advice = "Say which curve each row belongs to, or remove it."
            raise InputError(f"data.{name}", f"{message} {advice}", column=name, rows=rows)
    if request.select:
        labels, codes = _selected_curves(labels, codes, marks)
    return labels, [Stacked(each, inputs.shown(n), codes) for n, each in enumerate(series)]


def _selected_curves(labels: list[str], codes: Indices, marks: Floats) -> tuple[list[str], Indices]:
    """Remove the curves that a condition on their labels has turned away whole."""
    wanted = np.unique(codes[(marks != FOREIGN) & (codes >= 0)])
    numbers = np.full(len(labels) + 1, -1)
    numbers[wanted] = np.arange(len(wanted))
    return [labels[code] for code in wanted], numbers[codes]


def _lengths(inputs: Inputs) -> dict[str, int]:
    lengths = {name: column.shape[-1] for name, column in inputs.shared.items()}
    for first, names in inputs.names.items():
        lengths |= {n: c.shape[-1] for n, c in zip(names, inputs.paired[first], strict=True)}
    lengths.pop(SELECTED, None)
    return lengths


def _side_by_side(
    request: Request, model: ResolvedModel, inputs: Inputs
) -> tuple[Sequence[str], list[Curves]]:
    shared, roles = inputs.shared, model.roles
    if any(column.ndim > 1 for each in inputs.paired.values() for column in each):
        raise InputError("columns.y", _TWO_WAYS)
    rows = {len(c) for name, c in inputs.series(0).items() if c.ndim == 1 and name != SELECTED}
    for name, column in shared.items():
        if column.ndim > 1 and len(column) in rows and column.shape[1] not in rows:
            message = f"{quoted(name)} must have one list a curve: transpose it."
            raise InputError(f"data.{name}", message)
    size = check_lengths(_lengths(inputs))
    counts = {name: len(c) for name, c in shared.items() if c.ndim > 1 and name != SELECTED}
    if inputs.paired:
        counts["columns.y"] = len(request.columns.replicates) or inputs.series_count
    if len(set(counts.values())) > 1:
        sizes = ", ".join(f"{name} has {count:,}" for name, count in counts.items())
        raise InputError("data", f"The number of curves differs: {sizes}.")
    if request.columns.replicates:
        return list(request.columns.replicates), _replicates(request, inputs, size)
    if counts and not inputs.paired:
        labels: Sequence[str] = Numbered(max(counts.values()), request.stack)
    elif roles.y and len({each.column for each in model.responses if not each.imaginary}) == 1:
        labels = list(roles.y)
    else:
        raise InputError("data", f"The data hold one curve. {_SHAPES}")
    return labels, [SideBySide({**shared, **inputs.paired}, inputs.names, len(labels), size)]


def _replicates(request: Request, inputs: Inputs, size: int) -> list[Curves]:
    """A curve with fewer replicates than others has gaps in place of the rest."""
    counts = [len(names) for names in request.columns.replicates.values()]
    if len(counts) * max(counts) * size > request.limits.values:
        message = "The curves differ too much in their numbers of replicates."
        raise InputError("columns.y", f"{message} Give them as a long table, with columns.group.")
    firsts, gaps = np.cumsum([0, *counts[:-1]]).tolist(), np.full(size, np.nan)
    series: list[Curves] = []
    for number in range(max(counts)):
        places = [
            (first + min(number, n - 1), number < n)
            for first, n in zip(firsts, counts, strict=True)
        ]
        columns = {
            name: [each[place] if there else gaps for place, there in places]
            for name, each in inputs.paired.items()
        }
        names = {name: [own[place] for place, _ in places] for name, own in inputs.names.items()}
        series.append(SideBySide({**inputs.shared, **columns}, names, len(counts), size))
    return series
