"""One fit, checked and ready to run. All that can be refused beforehand is refused here."""

from collections.abc import Mapping, Sequence

import numpy as np

from solver.arrays import Floats, Indices, Mask
from solver.errors import InputError
from solver.naming import quoted, rows_phrase
from solver.problem.binding import Binding, Kind, bind_model
from solver.problem.cells import read_labels, read_numbers
from solver.problem.design import Design, FitPlan, Sample, check_lengths, only_model
from solver.problem.layout import lay_out
from solver.problem.screening import check_weighting, columns_read, screen
from solver.problem.undefined import refuse_undefined
from solver.request import Request

__all__ = ["FitPlan", "plan_binding", "plan_fit", "plan_rows"]

_MOST_GROUPS = 1000


def plan_fit(request: Request) -> FitPlan:
    return plan_binding(request, bind_model(request, only_model(request), "model"), {})


@np.errstate(all="ignore")
def plan_binding(request: Request, binding: Binding, excluded: Mapping[str, Mask]) -> FitPlan:
    """`excluded` are rows to leave out, by reason."""
    roles, options = binding.roles, request.options
    for role in ("y", "sigma", "weight"):
        if len(getattr(roles, role)) > 1:
            raise InputError(
                f"columns.{role}", f"A fit takes one {role} column; a batch takes many."
            )
    check_weighting(binding, options)
    names = columns_read(binding)
    numbers, axis = read_numbers(request.data, names, binding.variables, options.time_unit)
    for name, column in numbers.items():
        if column.shape[1:] == (1,):
            numbers[name] = column[:, 0]
        elif column.ndim > 1:
            message = f"Column {quoted(name)} holds several curves. Fit them as a batch."
            raise InputError(f"data.{name}", message)
    size = check_lengths({name: len(request.data[name]) for name in (*names, *roles.group)})
    labels: list[str] = []
    codes = None
    if roles.group:
        labels, codes = read_labels(roles.group[0], request.data[roles.group[0]])
        if len(labels) > _MOST_GROUPS:
            message = f"A global fit takes at most {_MOST_GROUPS:,} groups, not {len(labels):,}."
            raise InputError("columns.group", f"{message} Fit them as a batch.")
        excluded = {"the group is missing": codes < 0, **excluded}
    design = Design(request, binding, lay_out(request, binding, labels), axis)
    design.check_memory(size)
    plan = plan_rows(design, numbers, np.arange(size), excluded, labels, codes)
    refuse_undefined(plan)
    return plan


@np.errstate(all="ignore")
def plan_rows(
    design: Design,
    numbers: Mapping[str, Floats],
    rows: Indices,
    excluded: Mapping[str, Mask],
    labels: Sequence[str] = (),
    codes: Indices | None = None,
) -> FitPlan:
    """The fit of one curve's columns, whose cells come from these `rows` of the data."""
    binding = design.binding
    cells = {name: column[None] for name, column in numbers.items()}
    masks = {reason: mask[None] for reason, mask in excluded.items()}
    found = screen(cells, binding, design.options.weighting, masks)
    for fault in found.faults:
        raise fault.error(rows)
    variables = {name: cells[name] for name in binding.variables}
    sample = Sample(variables, found.response, found.root_weight, len(rows))
    dropped = {reason: rows[mask[0]] for reason, mask in found.dropped.items()}
    if found.usable is not None:
        kept = np.flatnonzero(found.usable[0])
        sample, rows, codes = (
            sample.on_rows(kept),
            rows[kept],
            None if codes is None else codes[kept],
        )
    _check_enough(design, len(rows), dropped)
    samples, parts = [sample], [rows]
    if codes is not None and labels:
        members = _split(codes, labels, design)
        samples, parts = (
            [sample.on_rows(each) for each in members],
            [rows[each] for each in members],
        )
    problem = design.problem(samples, np.array([len(rows)]))
    if binding.kind is Kind.SYSTEM:
        rows = np.arange(len(binding.responses))
    elif len(problem.objective.blocks) > 1:
        rows = np.concatenate([part for part in parts for _ in binding.responses])
    return FitPlan(design, problem, rows, tuple(labels), dropped)


def _split(codes: Indices, labels: Sequence[str], design: Design) -> list[Indices]:
    counts = np.bincount(codes, minlength=len(labels))
    for empty in np.flatnonzero(counts == 0).tolist():
        column = design.binding.roles.group[0]
        message = f"Group {quoted(labels[empty])} has no usable row. Remove it from the data."
        raise InputError(f"data.{column}", message)
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])


def _check_enough(design: Design, rows: int, dropped: Mapping[str, Indices]) -> None:
    free = len(design.layout.names)
    if design.binding.kind is not Kind.SYSTEM and rows * len(design.binding.responses) < free:
        lost = "".join(f" In {rows_phrase(cells)}, {why}." for why, cells in dropped.items())
        message = (
            f"There {'is 1 usable row' if rows == 1 else f'are {rows:,} usable rows'} for {free} "
            f"free parameter{'s' * (free > 1)}.{lost} Add data, fix some parameters, or choose a "
            "simpler model."
        )
        raise InputError("data", message)
