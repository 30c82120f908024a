"""One fit, checked and ready to run. All that can be refused beforehand is refused here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solver.arrays import Floats, Indices, Mask
from solver.errors import InputError
from solver.expression.program import evaluate
from solver.naming import quoted, rows_phrase
from solver.objective.formula import data_parts
from solver.problem.cells import read_labels, read_numbers
from solver.problem.design import Design, Sample, check_lengths, only_model
from solver.problem.layout import lay_out
from solver.problem.problem import Problem
from solver.problem.screening import check_weighting, columns_read, screen
from solver.problem.statement import Kind, Statement, state_model
from solver.request import Request

_TRIALS = 64
_MOST_ENERGY = 1e270


@dataclass(frozen=True)
class FitPlan:
    design: Design
    problem: Problem
    rows: Indices
    """The row of the data behind each residual; for a system, the number of each equation."""
    labels: tuple[str, ...]
    dropped: Mapping[str, Indices]
    """The rows left out for each reason."""

    def undefined_at(self, x: Floats, where: str, advice: str) -> InputError:
        """The refusal of a model that is not finite at `x`."""
        residuals = self.problem.objective.residuals(x[None], np.zeros(1, dtype=np.intp))[0]
        overflows = ~np.isfinite(residuals * residuals * len(residuals))
        return _undefined(self, np.unique(self.rows[overflows]), where, advice)


def plan_fit(request: Request) -> FitPlan:
    return plan_statement(request, state_model(request, only_model(request), "model"), {})


@np.errstate(all="ignore")
def plan_statement(request: Request, statement: Statement, excluded: Mapping[str, Mask]) -> FitPlan:
    """`excluded` are rows to leave out, by reason."""
    roles, options = statement.roles, request.options
    for role in ("y", "sigma", "weight"):
        if len(getattr(roles, role)) > 1:
            raise InputError(
                f"columns.{role}", f"A fit takes one {role} column; a batch takes many."
            )
    check_weighting(statement, options)
    names = columns_read(statement)
    numbers, axis = read_numbers(request.data, names, statement.variables, options.time_unit)
    for name, column in numbers.items():
        if column.ndim > 1:
            message = f"Column {quoted(name)} holds several curves. Fit them as a batch."
            raise InputError(f"data.{name}", message)
    size = check_lengths({name: len(request.data[name]) for name in (*names, *roles.group)})
    labels: list[str] = []
    codes = None
    if roles.group:
        labels, codes = read_labels(roles.group[0], request.data[roles.group[0]])
        excluded = {"the group is missing": codes < 0, **excluded}
    design = Design(request, statement, lay_out(request, statement, labels), axis)
    design.check_memory(size)
    plan = plan_rows(design, numbers, np.arange(size), excluded, labels, codes)
    _refuse_undefined(plan)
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
    statement = design.statement
    cells = {name: column[None] for name, column in numbers.items()}
    masks = {reason: mask[None] for reason, mask in excluded.items()}
    found = screen(cells, statement, design.options.weighting, masks)
    for fault in found.faults:
        raise fault.error(rows)
    variables = {name: cells[name] for name in statement.variables}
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
    if statement.kind is Kind.SYSTEM:
        rows = np.arange(len(statement.equations))
    elif len(problem.objective.blocks) > 1:
        rows = np.concatenate([part for part in parts for _ in statement.equations])
    return FitPlan(design, problem, rows, tuple(labels), dropped)


def _split(codes: Indices, labels: Sequence[str], design: Design) -> list[Indices]:
    counts = np.bincount(codes, minlength=len(labels))
    for empty in np.flatnonzero(counts == 0):
        column = design.statement.roles.group[0]
        message = f"Group {quoted(labels[empty])} has no usable row. Remove it from the data."
        raise InputError(f"data.{column}", message)
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])


def _check_enough(design: Design, rows: int, dropped: Mapping[str, Indices]) -> None:
    free = len(design.layout.names)
    if design.statement.kind is not Kind.SYSTEM and rows * len(design.statement.equations) < free:
        lost = "".join(f" In {rows_phrase(cells)}, {why}." for why, cells in dropped.items())
        message = (
            f"There {'is 1 usable row' if rows == 1 else f'are {rows:,} usable rows'} for {free} "
            f"free parameter{'s' * (free > 1)}.{lost} Add data, fix some parameters, or choose a "
            "simpler model."
        )
        raise InputError("data", message)


def _refuse_undefined(plan: FitPlan) -> None:
    problem, options = plan.problem, plan.design.options
    _refuse_extremes(plan)
    if len(rows := _hopeless_rows(plan)):
        raise _undefined(plan, rows, "for any parameters", "Remove them, or change the model.")
    rescued = options.search == "always" or (options.search, options.method) == ("auto", "auto")
    if not rescued and not np.isnan(problem.given).any():
        cost = problem.objective.cost(problem.given[None], problem.curves)
        if np.isinf(cost[0]):
            advice = "Give other starting values, or set search to always."
            raise plan.undefined_at(problem.given, "at the given start", advice)


def _refuse_extremes(plan: FitPlan) -> None:
    problem, statement = plan.problem, plan.design.statement
    blocks = problem.objective.blocks
    energy = problem.objective.energy(problem.curves)[0]
    if not 1 / _MOST_ENERGY < energy < _MOST_ENERGY and any(np.any(b.response) for b in blocks):
        size = "small" if energy < 1 else "large"
        message = (
            f"The response is too {size} for its squares to be summed. Give it in other units."
        )
        raise InputError(f"data.{statement.roles.y[0]}", message)
    model = statement.catalogue
    if model is not None and model.lowest_x > -np.inf:
        below = (
            np.hstack([block.variables[statement.variables[0]][0] for block in blocks])
            < model.lowest_x
        )
        if below.any() and len(rows := _always_undefined(plan, np.flatnonzero(below))):
            advice = f"{model.name} needs x to be {'above' if model.lowest_x else 'at least'} 0."
            raise _undefined(plan, rows, "for any parameters", advice)


def _always_undefined(plan: FitPlan, residuals: Indices) -> Indices:
    """The rows of those residuals that are finite at none of many random points."""
    problem, random = plan.problem, np.random.default_rng(0)
    shape, residuals = (_TRIALS, problem.size), residuals[:1000]
    trials = random.lognormal(0, 2, shape)
    if problem.catalogue is None:
        trials *= random.choice([1, 1, -1], shape)
    trials[0] = np.where(np.isnan(problem.given), trials[0], problem.given)
    suspect = problem.objective.on_rows(residuals)
    values = suspect.residuals(problem.box.clip(trials), np.zeros(_TRIALS, dtype=np.intp))
    return np.unique(plan.rows[residuals[~np.isfinite(values).any(axis=0)]])


def _hopeless_rows(plan: FitPlan) -> Indices:
    """Rows at which a part with no parameter, such as log(x), is undefined and spoils the whole."""
    problem, found = plan.problem, [np.zeros(0, dtype=np.intp)]
    for block, span in zip(problem.objective.blocks, problem.objective.spans, strict=True):
        for part in data_parts(block.root):
            cells = np.flatnonzero(~np.isfinite(evaluate([part], {}, block.variables)[0]))
            if len(cells):
                found.append(_always_undefined(plan, span.start + cells))
    return found[0] if len(found) == 1 else np.unique(np.concatenate(found))


def _undefined(plan: FitPlan, rows: Indices, where: str, advice: str) -> InputError:
    statement = plan.design.statement
    place = rows_phrase(rows)
    if statement.kind is Kind.SYSTEM:
        place = place.replace("row", "equation")
    message = f"The model is not finite {where}, in {place}. {advice}"
    column = next(iter(statement.variables), None)
    return InputError(statement.field, message, column=column, rows=rows[:1000])
