"""The rows of a fit beside the values that its model gives for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices
from fitq.solver.fitted.curve import evaluate_at
from fitq.solver.model import Block
from fitq.solver.monitor import Monitor
from fitq.solver.noise import NORMAL, FittedData
from fitq.solver.noise.scaled import grows
from fitq.solver.problem.plans import FitPlan, Rows
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind


@dataclass(frozen=True)
class Points:
    """Values in the order of the data, with `rows` counting from 0.

    A row has a point for each response and replicate. `residual` is observed minus fitted. A
    residuals model has 0 for observed, and a point for each equation at each row. Binomial data are
    given as shares of their trials.
    """

    rows: Indices
    variables: dict[str, Floats]
    observed: Floats
    fitted: Floats
    residual: Floats
    sigma: Floats | None
    """The standard deviation of each point, up to a factor that all of a response share."""
    group: Indices | None
    """The number of each point's label, in a global fit."""
    response: Indices | None = None
    """The number of each point's response, where there are several."""
    sigma_x: Floats | None = None
    column: Array | None = None
    """The y column of each point, where replicates or curves have one each."""
    subject: Indices | None = None
    censored: Floats | None = None
    """−1 where the value is below `observed`, which is then a limit, and 1 where it is above."""


def points_of(plan: FitPlan, scaled: Problem, which: Rows, x: Floats, monitor: Monitor) -> Points:
    """`scaled` is the plan's problem, with the scales of its noise."""
    blocks, rows = which.blocks, which.joined()
    model, first = plan.model, plan.problem.objective.blocks[0]

    def joined(parts: list[Any]) -> Array:
        return in_row_order(blocks, rows, parts)

    def values(block: Block) -> Floats:
        if block.bins:  # At other places than the data's, the model is not averaged.
            return block.fitted(x[None], plan.problem.curves)
        return evaluate_at(block, x, {n: v[0] for n, v in block.variables.items()}, monitor)

    fitted = joined([values(block) for block in blocks])
    observed = joined([0.0 if block.response is None else block.response for block in blocks])
    sigma = None
    if first.root_weight is not None or not plan.noise.normal or grows(scaled.objective.blocks)[0]:
        weights = joined([1.0 if b.root_weight is None else b.root_weight for b in blocks])
        scales = {b.output: b.scales for b in scaled.objective.blocks}
        outputs, sigma = joined([block.output for block in blocks]), 1 / weights
        for output, own in scales.items():
            sigma[outputs == output] *= scaled.noise.deviation(fitted[outputs == output], own)
    sides = joined([0.0 if block.censored is None else block.censored for block in blocks])
    sign = plan.request.resolution.pinned("residual_sign", 1)
    several = model.kind is ModelKind.CURVE and len(model.responses) > 1
    return Points(
        np.sort(rows, kind="stable"),
        {name: joined([block.variables[name] for block in blocks]) for name in model.variables},
        observed,
        fitted,
        sign * (observed - fitted),
        sigma,
        joined([block.cohort for block in blocks]).astype(np.intp) if plan.labels else None,
        joined([block.output for block in blocks]).astype(np.intp) if several else None,
        None if first.sigma_x is None else joined([block.sigma_x for block in blocks]),
        np.concatenate(which.columns)[np.argsort(rows, kind="stable")] if which.columns else None,
        joined([block.group for block in blocks]).astype(np.intp) if plan.subjects else None,
        sides if sides.any() else None,
    )


def weighted_residuals(plan: FitPlan, points: Points, x: Floats) -> Floats:
    """Give Pearson's residuals, or with errors in x each point's signed distance from the curve."""
    problem = plan.problem
    if problem.noise is NORMAL or problem.noise.scaled:
        return points.residual if points.sigma is None else points.residual / points.sigma
    blocks = problem.objective.blocks
    found = problem.noise.working_residuals(FittedData(blocks, x[None], problem.counts))
    return in_row_order(blocks, plan.rows, [-found[:, span] for span in problem.objective.spans])


def in_row_order(blocks: Sequence[Block], rows: Indices, parts: list[Any]) -> Array:
    """Join a column or a single value from each block, and sort by the rows of the data."""
    cells = [np.broadcast_to(p, (1, b.size))[0] for p, b in zip(parts, blocks, strict=True)]
    return np.concatenate([np.zeros(0), *cells])[np.argsort(rows, kind="stable")]
