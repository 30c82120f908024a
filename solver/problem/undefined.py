"""Refusals of a model that is not finite, which name the rows where it is not."""

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, spread
from fitq.solver.errors import InputError
from fitq.solver.expression.operations import evaluation_work
from fitq.solver.methods.stopping import Ending
from fitq.solver.model import Block
from fitq.solver.naming import rows_phrase
from fitq.solver.problem.plans import FitPlan
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind

_TRIALS = 64
_SUITED_TRIALS = 256
_MOST_CHECKED_ROWS = 1000
_MOST_CHECKED_WORK = 50_000_000
_FFT_PADDING = 8
_SETTING_UP = 50_000


def undefined_at(
    plan: FitPlan,
    x: Floats,
    where: str = "at any start that was tried",
    advice: str = "Check the model against those rows, or give starting values.",
) -> InputError:
    residuals = plan.problem.objective.plain.residuals(x[None], np.zeros(1, dtype=np.intp))[0]
    overflows = ~np.isfinite(residuals * residuals * len(residuals))
    return _undefined(plan, np.unique(plan.rows[overflows]), where, advice)


def refuse_impossible(plan: FitPlan, x: Floats, ending: Ending) -> None:
    """Raise if a fit ended where the model is not finite, or could not have given the data."""
    if ending == Ending.NOT_FINITE:
        raise undefined_at(plan, x)
    if ending == Ending.OUT_OF_RANGE:
        rows = np.unique(plan.rows[_impossible(plan, x[None])[0]])
        raise _out_of_range(plan, rows, "at its best fit")


def _impossible(plan: FitPlan, points: Floats) -> Mask:
    """Mark, for each point, the residuals whose prediction the noise model rules out."""
    noise, curves = plan.problem.noise, np.zeros(len(points), dtype=np.intp)
    blocks = plan.problem.objective.blocks
    return np.hstack(
        [noise.impossible(np.asarray(b.response), b.fitted(points, curves)) for b in blocks]
    )


def _out_of_range(plan: FitPlan, rows: Indices, where: str) -> InputError:
    model, noise = plan.model, plan.options.noise
    requirement = plan.options.noise_model.requirement
    message = (
        f"With {noise} noise the model must {requirement}, but {where} it does not, in "
        f"{rows_phrase(rows)}. Add a background term, change the model, or leave those rows out."
    )
    return InputError(model.field, message, column=model.variables[0], rows=rows)


def refuse_undefined(plan: FitPlan) -> None:
    """Raise if the model is sure not to be finite where the fit must begin.

    Planning must be quick, so no system is integrated, and trials stop when their allowance is
    spent. A row that is passed over is named when the fit ends not finite.
    """
    problem, options = plan.problem, plan.options
    if plan.model.dynamics:
        return
    _refuse_outside_domain(plan)
    if len(rows := _hopeless_rows(plan)):
        raise _undefined(plan, rows, "for any parameters", "Remove them, or change the model.")
    if not options.noise_model.normal and len(rows := _always_impossible(plan)):
        raise _out_of_range(plan, rows, "with any parameters")
    started = not options.searches_on_doubt and not np.isnan(problem.given).any()
    if started and _affords(plan, 2, problem.objective.rows):
        cost = problem.objective.cost(problem.given[None], problem.curves)
        if np.isinf(cost[0]):
            advice = "Give other starting values, or set search to always."
            raise undefined_at(plan, problem.given, "at the given start", advice)


def _affords(plan: FitPlan, trials: int, rows: int) -> bool:
    """Say whether the model may be tried on some rows. A column that is read whole counts whole."""
    blocks = plan.problem.objective.blocks
    whole = (
        sum(column.size for each in blocks for column in each.context.values())
        if plan.model.context
        else 0
    )
    work = evaluation_work(plan.model.operations, trials * (rows + _FFT_PADDING * whole))
    return plan.request.allowance.affords(work + _SETTING_UP * len(blocks))


def _refuse_outside_domain(plan: FitPlan) -> None:
    problem, model = plan.problem, plan.model
    blocks = problem.objective.blocks
    entry = model.catalogue
    if entry is not None and entry.lowest_x > -np.inf:
        below = (
            np.hstack([block.variables[model.variables[0]][0] for block in blocks]) < entry.lowest_x
        )
        if below.any() and len(rows := _always_undefined(plan, np.flatnonzero(below))):
            advice = f"{entry.name} needs x to be {'above' if entry.lowest_x else 'at least'} 0."
            raise _undefined(plan, rows, "for any parameters", advice)


def _trials(problem: Problem) -> Floats:
    """Draw points of many sizes, the first of which is the start that was given."""
    random, shape = np.random.default_rng(0), (_TRIALS, problem.size)
    trials = random.lognormal(0, 2, shape)
    if problem.catalogue is None:
        trials *= random.choice([1, 1, -1], shape)
    trials[0] = np.where(np.isnan(problem.given), trials[0], problem.given)
    return problem.box.clip(trials)


def _always_impossible(plan: FitPlan) -> Indices:
    """Find the rows in which the model's very form keeps it out of the noise model's range.

    Blind trials may all underflow where the best fit does not. So trials are also drawn to suit
    the rows under suspicion, and a row counts only if none of those moves it into range either.
    """
    problem, random = plan.problem, np.random.default_rng(0)
    found = [np.zeros(0, dtype=np.intp)]
    for block, span in zip(problem.objective.blocks, problem.objective.spans, strict=True):
        rows = spread(block.size, _MOST_CHECKED_ROWS)
        if not (block.model.independent_rows and _affords(plan, _TRIALS, len(rows))):
            continue
        rows = rows[_never_possible(problem, block.select(slice(None), rows), _trials(problem))]
        if len(rows) and _affords(plan, 2 * _SUITED_TRIALS, len(rows)):
            suspects, box = block.select(slice(None), rows), problem.box
            bounds = {n: (box.lower[0, i], box.upper[0, i]) for n, i in block.parameters.items()}
            trials = np.ones((2, _SUITED_TRIALS, problem.size))
            for own, data in zip(trials, (block, suspects), strict=True):
                drawn = block.model.draw(data.summary(), bounds, {}, _SUITED_TRIALS, random)
                for name, index in block.parameters.items():
                    own[:, index] = drawn[name]
            rows = rows[
                _never_possible(problem, suspects, box.clip(trials.reshape(-1, problem.size)))
            ]
            found.append(plan.rows[span][rows])
    return np.unique(np.concatenate(found))


def _never_possible(problem: Problem, block: Block, trials: Floats) -> Mask:
    fitted = block.fitted(trials, np.zeros(len(trials), dtype=np.intp))
    impossible = problem.noise.impossible(np.asarray(block.response), fitted)
    return np.asarray((impossible | ~np.isfinite(fitted)).all(axis=0) & impossible.any(axis=0))


def _always_undefined(plan: FitPlan, residuals: Indices) -> Indices:
    """Find the rows of those residuals that are finite at none of many random points."""
    problem, residuals = plan.problem, residuals[:_MOST_CHECKED_ROWS]
    if not _affords(plan, _TRIALS, len(residuals)):
        return residuals[:0]
    suspect = problem.objective.plain.on_rows(residuals)
    values = suspect.residuals(_trials(problem), np.zeros(_TRIALS, dtype=np.intp))
    return np.unique(plan.rows[residuals[~np.isfinite(values).any(axis=0)]])


def _hopeless_rows(plan: FitPlan) -> Indices:
    """Rows at which a part with no parameter, such as log(x), is undefined and spoils the whole."""
    problem, found = plan.problem, [np.zeros(0, dtype=np.intp)]
    for block, span in zip(problem.objective.blocks, problem.objective.spans, strict=True):
        parts, rows = block.model.data_parts, None
        operations = plan.model.operations if parts else []
        if (work := evaluation_work(operations, block.size)) > _MOST_CHECKED_WORK:
            rows = _telling_rows(block, max(block.size * _MOST_CHECKED_WORK // work, 1))
            block = block.select(slice(None), rows)
        if parts and not plan.request.allowance.affords(evaluation_work(operations, block.size)):
            break
        for part in parts:
            cells = np.flatnonzero(~np.isfinite(part.values({}, block.variables, block.context)))
            if len(cells):
                found.append(
                    _always_undefined(plan, span.start + (cells if rows is None else rows[cells]))
                )
    return found[0] if len(found) == 1 else np.unique(np.concatenate(found))


def _telling_rows(block: Block, most: int) -> Indices:
    """Choose evenly spread rows, and those where a variable is least, greatest or nearest zero."""
    ends = [[c.argmin(), c.argmax(), np.abs(c).argmin()] for c in block.variables.values()]
    return np.sort(np.append(spread(block.size, most), ends))


def _undefined(plan: FitPlan, rows: Indices, where: str, advice: str) -> InputError:
    model = plan.model
    place = rows_phrase(rows)
    if model.kind is ModelKind.SYSTEM:
        place = place.replace("row", "equation")
    message = f"The model is not finite {where}, in {place}. {advice}"
    column = next(iter(model.variables), None)
    return InputError(model.field, message, column=column, rows=rows)
