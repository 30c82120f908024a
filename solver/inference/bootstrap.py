"""Refits of resampled data, as batches.

A curve keeps its x and resamples its weighted residuals, enlarged to undo the shrinking that
fitting causes. An implicit fit has no response to add them to, and resamples its rows.
"""

from dataclasses import replace

import numpy as np

from solver.arrays import Floats
from solver.monitor import Watch
from solver.objective.block import Block
from solver.objective.objective import Objective
from solver.options import Options
from solver.problem.problem import Problem

_SAMPLES = 1999
_VALUES_AT_ONCE = 1_000_000


def bootstrap_samples(problem: Problem, x: Floats, options: Options, watch: Watch) -> Floats:
    """The parameters of each refit that there was time for."""
    random = np.random.default_rng(options.seed)
    objective, rows = problem.objective, problem.objective.rows
    residuals = objective.with_loss(None).residuals(x[None], problem.curves)[0]
    noise = residuals - residuals.mean()
    if objective.loss is not None:  # Outliers move the mean, and the fit does not follow them.
        noise = np.append(residuals, -residuals)
    noise *= (
        1 / noise.std()
        if options.absolute_sigma and objective.loss is None
        else np.sqrt(rows / (rows - problem.size))
    )
    step = max(1, _VALUES_AT_ONCE // max(rows, problem.size**2))
    found = [np.empty((0, problem.size))]
    for first in range(0, _SAMPLES, step):
        count = min(step, _SAMPLES - first)
        if objective.blocks[0].response is None:
            blocks = _resampled_rows(problem, count, random)
        else:
            shifts = residuals - random.choice(noise, (count, rows))
            spans = zip(objective.blocks, objective.spans, strict=True)
            blocks = [_shifted(block, shifts[:, span]) for block, span in spans]
        loss = objective.loss and (objective.loss[0], objective.loss[1].repeat(count))
        batch = replace(
            problem,
            objective=Objective(blocks, problem.size, loss=loss),
            counts=problem.counts.repeat(count),
        )
        point = batch.scout(np.tile(x, (count, 1)), batch.curves, watch, 100, 1e-5 / rows).point
        if watch.expired():
            break
        found.append(point.x[np.isfinite(point.cost)])
    return np.concatenate(found)


def _shifted(block: Block, shifts: Floats) -> Block:
    assert block.response is not None
    weight = 1.0 if block.root_weight is None else block.root_weight
    return replace(block, response=block.response + shifts / weight)


def _resampled_rows(problem: Problem, count: int, random: np.random.Generator) -> list[Block]:
    """Drawing a row k times is giving it k times the weight."""
    blocks: list[Block] = []
    equations = len(problem.objective.blocks) // problem.groups
    for index, block in enumerate(problem.objective.blocks):
        if index % equations == 0:
            draws = np.sqrt(
                random.multinomial(block.size, np.full(block.size, 1 / block.size), count)
            )
        weight = 1.0 if block.root_weight is None else block.root_weight
        blocks.append(replace(block, root_weight=draws * weight))
    return blocks
