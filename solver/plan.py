"""One fit, checked and ready to run. All that can be refused beforehand is refused here."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from solver.arrays import Floats, Indices, Mask
from solver.errors import InputError
from solver.model import Block
from solver.naming import quoted, rows_phrase
from solver.problem.binding import Binding, Kind, bind_model
from solver.problem.cells import check_lengths, read_labels
from solver.problem.combinations import checked
from solver.problem.design import Design, FitPlan, Rows, only_model
from solver.problem.inputs import Inputs, read_inputs
from solver.problem.layout import lay_out
from solver.problem.screening import Cells
from solver.problem.selection import KEPT, SELECTED
from solver.problem.undefined import refuse_undefined
from solver.request import Request

__all__ = ["FitPlan", "plan_binding", "plan_fit", "plan_rows"]

_MOST_GROUPS = 1000


def plan_fit(request: Request) -> FitPlan:
    return plan_binding(request, bind_model(request, only_model(request), "model"), {})


@np.errstate(all="ignore")
def plan_binding(request: Request, binding: Binding, excluded: Mapping[str, Mask]) -> FitPlan:
    """`excluded` are rows to leave out, by reason."""
    if len(request.replicates) > 1:
        message = "Several curves are named. Fit them as a batch, or list one curve's replicates."
        raise InputError("columns.y", message)
    binding = checked(request, binding)
    inputs = read_inputs(request, binding)
    series = [_as_cells(inputs, index) for index in range(inputs.count)]
    lengths = {c.shown.get(n, n): v.shape[1] for c in series for n, v in c.columns.items()}
    lengths.pop(SELECTED, None)
    size = check_lengths(lengths | {n: len(request.data[n]) for n in binding.roles.group})
    labels, groups, unlabelled = _groups(request, binding, series, size)
    layout = lay_out(request, binding, labels)
    design = Design(request, binding, layout, inputs.axis, inputs.normalisation)
    design.check_memory(size * len(series))
    by_label, label = dict(zip(labels, groups, strict=True)), next(iter(request.replicates), "")
    plan = plan_rows(design, series, np.arange(size), excluded, by_label, label)
    if len(unlabelled):
        plan = replace(plan, dropped={**plan.dropped, "the group is missing": unlabelled})
    refuse_undefined(plan)
    return plan


def _as_cells(inputs: Inputs, index: int) -> Cells:
    columns, shown = {}, inputs.shown(index)
    for name, column in inputs.series(index).items():
        if column.ndim > 1 and column.shape[1] != 1:
            name = shown.get(name, name)
            message = f"Column {quoted(name)} holds several curves. Fit them as a batch."
            raise InputError(f"data.{name}", message)
        columns[name] = column.reshape(1, -1)
    return Cells(columns, None, shown)


def _groups(
    request: Request, binding: Binding, series: Sequence[Cells], size: int
) -> tuple[list[str], list[Indices], Indices]:
    """Give the labels, the rows of each, and the rows with none. `select` may remove a group."""
    if not binding.roles.group:
        return [], [], np.zeros(0, dtype=np.intp)
    name = binding.roles.group[0]
    labels, codes = read_labels(name, request.data[name])
    kept = np.ones(size, dtype=bool)
    if request.select:
        kept = np.any([cells.columns[SELECTED][0] == KEPT for cells in series], axis=0)
    wanted = np.unique(codes[kept & (codes >= 0)])
    if len(wanted) > _MOST_GROUPS:
        message = f"A global fit takes at most {_MOST_GROUPS:,} groups, not {len(wanted):,}."
        raise InputError("columns.group", f"{message} Fit them as a batch.")
    if not len(wanted) and kept.any():
        raise InputError(f"data.{name}", f"Column {quoted(name)} has no label.", column=name)
    order = np.argsort(codes, kind="stable")
    edges = codes[order].searchsorted(np.arange(len(labels) + 1))
    groups = [order[edges[code] : edges[code + 1]] for code in wanted]
    return [labels[code] for code in wanted], groups, np.flatnonzero(kept & (codes < 0))


@np.errstate(all="ignore")
def plan_rows(
    design: Design,
    series: Sequence[Cells],
    rows: Indices,
    excluded: Mapping[str, Mask],
    groups: Mapping[str, Indices],
    label: str = "",
) -> FitPlan:
    """Plan the fit of one curve's series, whose cells come from these `rows` of the data.

    `label` is the name of a curve that has replicates.
    """
    used, left_out = Rows([], []), Rows([], [])
    lost: dict[str, list[Indices]] = defaultdict(list)
    everything: list[Indices | slice] = [slice(None)]
    for group, members in enumerate(list(groups.values()) or everything):
        own = [c._replace(columns={n: v[:, members] for n, v in c.columns.items()}) for c in series]
        masks = {reason: mask[None, members] for reason, mask in excluded.items()}
        numbers = rows[members]
        for output in range(len(design.binding.responses)):
            block, usable, screenings = design.screened(own, len(numbers), group, output, masks)
            for found in screenings:
                for fault in found.faults:
                    raise fault.error(numbers)
                for reason, mask in found.dropped.items():
                    lost[reason].append(numbers[mask[0]])
            repeated = np.tile(numbers, len(own)) if len(own) > 1 else numbers
            _add(used, block, repeated, None if usable is None else usable[0])
            if design.request.select:
                _add(left_out, block, repeated, _drawable(block, own))
    dropped = {reason: np.unique(np.concatenate(parts)) for reason, parts in lost.items()}
    _check_enough(design, used, left_out, dropped, list(groups))
    if design.binding.kind is Kind.SYSTEM:
        used.numbers[:] = [np.arange(len(used.blocks))]
    problem = design.problem(used.blocks, np.array([used.size]))
    shown = dict(series[0].shown)
    if len(series) > 1:
        y = design.binding.roles.y[0]
        shown = {y: label or ", ".join(dict.fromkeys(cells.shown[y] for cells in series))}
    return FitPlan(design, problem, used.joined(), tuple(groups), dropped, left_out, shown)


def _add(rows: Rows, block: Block, numbers: Indices, wanted: Mask | None) -> None:
    if wanted is not None:
        kept = np.flatnonzero(wanted)
        block, numbers = block.select(slice(None), kept), numbers[kept]
    if block.size:
        rows.blocks.append(block)
        rows.numbers.append(numbers)


def _drawable(block: Block, series: Sequence[Cells]) -> Mask:
    """Mark the cells that `select` left out, and that have a place on a plot."""
    unselected = np.hstack([cells.columns[SELECTED][0] != KEPT for cells in series])
    columns: list[Floats | None] = [*block.variables.values(), block.response]
    finite = [np.isfinite(column[0]) for column in columns if column is not None]
    return np.asarray(np.all([unselected, *finite], axis=0))


def _check_enough(
    design: Design, used: Rows, left_out: Rows, dropped: Mapping[str, Indices], labels: list[str]
) -> None:
    binding, free = design.binding, len(design.layout.names)
    if binding.kind is Kind.SYSTEM:
        return
    for empty in sorted(set(range(len(labels))) - {block.group for block in used.blocks}):
        message = f"Group {quoted(labels[empty])} has no usable row. Remove it from the data."
        raise InputError(f"data.{binding.roles.group[0]}", message)
    if used.size < design.fewest_values:
        rows = len(np.unique(used.joined())) if len(binding.responses) > 1 else used.size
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
    for output in sorted(set(range(len(binding.responses))) - {b.output for b in used.blocks}):
        name = binding.responses[output].column
        message = f"The response {quoted(name)} has no usable value. Remove it from the data."
        raise InputError(f"data.{name}", message, column=name)
