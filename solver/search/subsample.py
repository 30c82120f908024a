"""A few hundred rows that stand for a long curve while it is searched."""

from dataclasses import replace

import numpy as np

from fitq.solver.arrays import Indices
from fitq.solver.model.block import Block
from fitq.solver.problem.problem import Problem

SEARCHED_ROWS = 400
_STANDING_OUT = 0.25
"""This share of rows is added for spikes, which a needle in a long record would otherwise lose."""


def subsample(problem: Problem, most: int, random: np.random.Generator) -> Problem:
    objective = problem.objective
    if objective.rows <= 2 * most or not all(b.model.independent_rows for b in objective.blocks):
        return problem
    each = max(most // len(objective.blocks), 4 * len(objective.blocks[0].parameters), 20)
    rows = np.concatenate(
        [
            span.start + _rows(block, each, random)
            for block, span in zip(objective.blocks, objective.spans, strict=True)
        ]
    )
    return replace(problem, objective=objective.on_rows(rows), counts=np.array([len(rows)]))


def _rows(block: Block, count: int, random: np.random.Generator) -> Indices:
    """One at random from each stretch, as even steps would alias a wave, and those of any spike."""
    if block.size <= count:
        return np.arange(block.size)
    order = np.argsort(next(iter(block.variables.values()))[0], kind="stable")
    chosen = ((np.arange(count) + random.random(count)) * (block.size / count)).astype(np.intp)
    # A quick decay may be over within the first stretch.
    chosen = np.append(chosen, np.geomspace(1, block.size / count, 12).astype(np.intp) - 1)
    if block.response is not None:
        y = block.response[0, order]
        left = y - np.interp(np.arange(block.size), np.sort(chosen), y[np.sort(chosen)])
        smooth = np.abs(np.convolve(left, np.ones(5), "same"))
        spikes = np.flatnonzero(smooth > 8 * np.median(smooth))
        extra = random.choice(spikes, min(len(spikes), int(_STANDING_OUT * count)), replace=False)
        chosen = np.append(chosen, extra)
    return np.unique(order[np.minimum(chosen, block.size - 1)])
