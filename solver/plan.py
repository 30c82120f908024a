"""One fit, checked and ready to run. All that can be refused beforehand is refused here."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, indices
from fitq.solver.columns import check_lengths, read_labels
from fitq.solver.errors import InputError
from fitq.solver.expression.graph import walk
from fitq.solver.expression.operations import evaluation_work
from fitq.solver.limits import Allowance
from fitq.solver.model import Block
from fitq.solver.naming import quoted, rows_phrase
from fitq.solver.problem.admission import admit_cells, admit_fit, admit_model
from fitq.solver.problem.inputs import Inputs, read_inputs
from fitq.solver.problem.layout import lay_out
from fitq.solver.problem.plans import FitPlan, Plan, Rows
from fitq.solver.problem.resolved import ModelKind, ResolvedModel
from fitq.solver.problem.resolving import resolve_model
from fitq.solver.problem.screening import Cells
from fitq.solver.problem.selection import KEPT, SELECTED
from fitq.solver.problem.subjects import Subjects
from fitq.solver.problem.unknowns import DILUTION, SAMPLE
from fitq.solver.request import Request, Resolution

__all__ = ["DataSet", "FitPlan", "plan_fit", "plan_model", "plan_rows", "replanned"]

_MOST_GROUPS = 20_000
_SCREENING = 50_000


class DataSet(NamedTuple):
    """One group of a global fit, or else the only curve: its series, and their rows in the data."""

    label: str | None
    series: Sequence[Cells]
    rows: Indices | range


def plan_fit(request: Request) -> FitPlan:
    return plan_model(request, resolve_model(request, request.only_model(), "model"), {})


@np.errstate(all="ignore")
def plan_model(request: Request, model: ResolvedModel, excluded: Mapping[str, Mask]) -> FitPlan:
    """Plan the fit of a resolved model. `excluded` are rows to leave out, by reason."""
    admit_model(request, model)
    inputs = read_inputs(request, model)
    series = [_as_cells(inputs, index) for index in range(inputs.series_count)]
    lengths = {c.shown.get(n, n): v.shape[1] for c in series for n, v in c.columns.items()}
    lengths.pop(SELECTED, None)
    labelling = *model.roles.group, *model.roles.subject
    size = check_lengths(lengths | {name: len(request.data[name]) for name in labelling})
    sets, unlabelled = _data_sets(request, model, series, size)
    layout = lay_out(request, model, [each.label for each in sets if each.label is not None])
    plan = Plan(request, model, layout, inputs.axis, inputs.normalisation)
    plan.check_memory(size * len(series))
    name = next(iter(request.columns.replicates), "") if len(sets) == 1 else "Response"
    missing, subjects = {"group": unlabelled}, Subjects.of(plan) if model.roles.subject else None
    if subjects:
        sets, missing["subject"] = _with_subjects(plan, sets, subjects)
    _allow_for_screening(plan, sets, size * len(series))
    plan = plan_rows(plan, sets, excluded, name if request.columns.replicates else "")
    if subjects:
        used, left_out, found = subjects.split(plan.used, plan.left_out)
        problem = plan.problem_of(used.blocks, plan.problem.counts)
        plan = replace(plan, problem=problem, used=used, left_out=left_out, subjects=found)
    if lost := {f"the {role} is missing": rows for role, rows in missing.items() if len(rows)}:
        plan = replace(plan, dropped={**plan.dropped, **lost})
    admit_cells(plan, (each.series[0] for each in sets))
    admit_fit(plan, missing)
    return plan


def replanned(plan: FitPlan, model: ResolvedModel) -> FitPlan:
    """Plan a fit that has been admitted again, with its model at another size."""
    admitted = Resolution(plan.request.resolved())
    return plan_model(replace(plan.request, resolution=admitted, allowance=Allowance()), model, {})


def _allow_for_screening(plan: Plan, sets: Sequence[DataSet], cells: int) -> None:
    """Count the work of screening each series for each response, and of the left sides."""
    model, series = plan.model, sum(len(each.series) for each in sets)
    left = [
        each.op for each in walk([e.measured for e in model.outputs if e.measured]) if each.args
    ]
    work = evaluation_work(left, cells) + series * _SCREENING * (len(model.responses) + len(left))
    advice = "Shorten the left side, give replicates as more rows, or fit the groups as a batch."
    plan.request.allowance.spend(work, model.field, advice)


def _as_cells(inputs: Inputs, index: int) -> Cells:
    columns, shown = {}, inputs.shown(index)
    for name, column in inputs.series(index).items():
        if column.ndim > 1 and column.shape[1] != 1:
            name = shown.get(name, name)
            message = f"Column {quoted(name)} holds several curves. Fit them as a batch."
            raise InputError(f"data.{name}", message)
        columns[name] = column.reshape(1, -1)
    return Cells(columns, None, shown)


def _data_sets(
    request: Request, model: ResolvedModel, series: Sequence[Cells], size: int
) -> tuple[list[DataSet], Indices]:
    """Split the data by curves that are named, or by labels. Give the rows with no label too."""
    rows, none = range(size), np.zeros(0, dtype=np.intp)
    if len(request.columns.replicates) > 1:
        if model.roles.group:
            message = "columns.y names the groups, so no column can do so too."
            raise InputError("columns.group", message)
        _check_groups(len(request.columns.replicates), "columns.y")
        remaining = iter(series)
        return [
            DataSet(label, [next(remaining) for _ in names], rows)
            for label, names in request.columns.replicates.items()
        ], none
    if not model.roles.group:
        return [DataSet(None, series, rows)], none
    name = model.roles.group[0]
    labels, codes = read_labels(name, request.data[name])
    kept = _kept(request, series, size)
    # A group of which `select` keeps nothing is no part of the fit.
    wanted = np.unique(codes[kept & (codes >= 0)])
    _check_groups(len(wanted), "columns.group")
    if not len(wanted) and kept.any():
        raise InputError(f"data.{name}", f"Column {quoted(name)} has no label.", column=name)
    order = np.argsort(codes, kind="stable")
    edges = codes[order].searchsorted(np.arange(len(labels) + 1))
    sets = []
    for code in wanted:
        part = order[edges[code] : edges[code + 1]]
        sets.append(DataSet(labels[code], _some_rows(series, part), part))
    return sets or [DataSet(None, series, rows)], np.flatnonzero(kept & (codes < 0))


def _kept(request: Request, series: Sequence[Cells], size: int) -> Mask:
    if not request.select:
        return np.ones(size, dtype=bool)
    return np.asarray(np.any([cells.columns[SELECTED][0] == KEPT for cells in series], axis=0))


def _some_rows(series: Sequence[Cells], rows: Indices, **more: Floats) -> list[Cells]:
    return [
        cells._replace(columns={n: v[:, rows] for n, v in {**cells.columns, **more}.items()})
        for cells in series
    ]


def _with_subjects(
    plan: Plan, sets: list[DataSet], subjects: Subjects
) -> tuple[list[DataSet], Indices]:
    """Label the rows by subject, and give those with none. Doses make each a set of its own."""
    found, kept = [], {}
    for label, series, numbers in sets:
        rows, wanted = indices(numbers), _kept(plan.request, series, len(numbers))
        kept[label], codes = rows[wanted], {subjects.key: subjects.codes[None, rows].astype(float)}
        for part in subjects.parts(rows, wanted, bool(plan.model.context)) or [rows[:0]]:
            found.append(DataSet(label, _some_rows(series, part, **codes), rows[part]))
    subjects.check_nested(kept)
    rows = np.concatenate(list(kept.values()))
    return found, rows[subjects.codes[rows] < 0]


def _check_groups(count: int, field: str) -> None:
    if count > _MOST_GROUPS:
        message = f"A global fit takes at most {_MOST_GROUPS:,} groups, not {count:,}."
        raise InputError(field, f"{message} Fit them as a batch.")


def plan_rows(
    plan: Plan, sets: Sequence[DataSet], excluded: Mapping[str, Mask], name: str = ""
) -> FitPlan:
    """Plan the fit of some data sets. `name` is what to call a response of several columns."""
    used, left_out = Rows([], [], []), Rows([], [], [])
    unknowns: list[Block] = []
    lost: dict[str, list[Indices]] = defaultdict(list)
    groups = {label: n for n, label in enumerate(dict.fromkeys(each.label for each in sets))}
    labels = [label for label in groups if label is not None]
    for label, own, numbers in sets:
        group = groups[label]
        names = [
            cells.shown[y] for cells in own for y in plan.model.roles.y[:1] if y in cells.shown
        ]
        masks = {reason: mask[None, indices(numbers)] for reason, mask in excluded.items()}
        for output in range(len(plan.model.responses)):
            block, usable, screenings = plan.screened(own, len(numbers), group, output, masks)
            for found in screenings:
                for fault in found.faults:
                    raise fault.error(indices(numbers))
                for reason, mask in found.dropped.items():
                    lost[reason].append(indices(numbers)[mask[0]])
            repeated = np.tile(indices(numbers), len(own)) if len(own) > 1 else numbers
            _add(used, block, repeated, names, None if usable is None else usable[0])
            if plan.model.roles.sample:
                unknowns.append(_unknowns(block, own))
            if plan.request.select:
                _add(left_out, block, repeated, names, _drawable(block, own))
    dropped = {reason: np.unique(np.concatenate(parts)) for reason, parts in lost.items()}
    _check_enough(plan, used, left_out, dropped, labels)
    if plan.model.kind is ModelKind.SYSTEM:
        used.numbers[:] = [np.arange(len(used.blocks))]
    problem = plan.problem_of(used.blocks, np.array([used.size]))
    series = sets[0].series
    shown = dict(series[0].shown)
    if name or len(series) > 1:
        shown = {own: ", ".join(dict.fromkeys(c.shown[own] for c in series)) for own in shown}
        shown |= {plan.model.roles.y[0]: name} if name else {}
    return FitPlan(
        *plan.shared,
        problem,
        used,
        tuple(labels),
        dropped,
        left_out,
        shown,
        unknowns=tuple(unknowns),
    )


def _add(
    rows: Rows, block: Block, numbers: Indices | range, names: list[str], wanted: Mask | None
) -> None:
    """Add the `wanted` rows of a block, which has the y columns of these `names` end to end."""
    columns = np.array(names, dtype=object).repeat(block.size // len(names)) if names else None
    if wanted is not None:
        kept = np.flatnonzero(wanted)
        block, numbers = block.select(slice(None), kept), indices(numbers)[kept]
        columns = None if columns is None else columns[kept]
    if block.size:
        rows.blocks.append(block)
        rows.numbers.append(numbers)
        rows.columns.extend([] if columns is None else [columns])


def _unknowns(block: Block, series: Sequence[Cells]) -> Block:
    """Give the rows of a block that are measurements of unknowns, unless `select` left them out."""
    labels = {n: np.hstack([cells.columns[n] for cells in series]) for n in (SAMPLE, DILUTION)}
    wanted = np.isfinite(labels[SAMPLE] + np.asarray(block.response))
    if SELECTED in series[0].columns:
        wanted &= np.hstack([cells.columns[SELECTED] == KEPT for cells in series])
    return replace(block, labels=labels).select(slice(None), np.flatnonzero(wanted))


def _drawable(block: Block, series: Sequence[Cells]) -> Mask:
    """Mark the cells that `select` left out, and that have a place on a plot."""
    unselected = np.hstack([cells.columns[SELECTED][0] != KEPT for cells in series])
    columns: list[Floats | None] = [*block.variables.values(), block.response]
    finite = [np.isfinite(column[0]) for column in columns if column is not None]
    return np.asarray(np.all([unselected, *finite], axis=0))


def _check_enough(
    plan: Plan, used: Rows, left_out: Rows, dropped: Mapping[str, Indices], labels: list[str]
) -> None:
    model, free = plan.model, len(plan.layout.names)
    if model.kind is ModelKind.SYSTEM:
        return
    for empty in sorted(set(range(len(labels))) - {block.group for block in used.blocks}):
        message = f"Group {quoted(labels[empty])} has no usable row. Remove it from the data."
        raise InputError(".".join(("data", *model.roles.group)), message)
    if used.size < plan.fewest_values:
        rows = len(np.unique(used.joined())) if len(model.responses) > 1 else used.size
        message = (
            f"There {'is 1 usable row' if rows == 1 else f'are {rows:,} usable rows'} for {free} "
            f"free parameter{'s' * (free > 1)}."
            + "".join(f" In {rows_phrase(cells)}, {why}." for why, cells in dropped.items())
        )
        if left_out.size:
            total = used.size + left_out.size
            counts = f"The selection keeps {used.size:,} of {total:,} values."
            raise InputError("select", f"{counts} {message} Select more, or fix some parameters.")
        advice = "Add data, fix some parameters, or choose a simpler model."
        raise InputError("data", f"{message} {advice}")
    hidden = sum(np.count_nonzero(b.censored) for b in used.blocks if b.censored is not None)
    if hidden and used.size - hidden <= free:
        counts = f"{hidden:,} of the {used.size:,} values are censored"
        need = f"{free} free parameter{'s' * (free > 1)} need {free + 1} that are measured"
        raise InputError("data", f"{counts}, and {need}. Add data, or fix some parameters.")
    for output in sorted(set(range(len(model.responses))) - {b.output for b in used.blocks}):
        name = model.responses[output].column
        message = f"The response {quoted(name)} has no usable value. Remove it from the data."
        raise InputError(f"data.{name}", message, column=name)
