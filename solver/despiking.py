"""A safe opening for a robust fit, in which spikes give way to a running median.

Least squares would otherwise put a pole or a needle on a gross outlier, and stay there.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fitq.solver.model import Block
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.problem import Problem

_WINDOW = 5
_SPIKE = 5.0


def despiked(problem: Problem) -> Problem:
    if problem.kind is ModelKind.SYSTEM:
        return problem
    blocks = [_despiked(block) for block in problem.objective.blocks]
    return problem.with_objective(problem.objective.with_blocks(blocks))


def _despiked(block: Block) -> Block:
    if block.size < 2 * _WINDOW:
        return block
    if block.response is None:
        return _without_strays(block)
    order = np.argsort(next(iter(block.variables.values())), axis=1, kind="stable")
    order = np.broadcast_to(order, block.response.shape)
    y = np.take_along_axis(block.response, order, axis=1)
    smooth = ndimage.median_filter(y, size=(1, _WINDOW), mode="mirror")
    # A step between neighbours holds both the noise and the slope, and a spike exceeds both.
    usual = np.quantile(np.abs(np.diff(y)), 0.6, axis=1, keepdims=True)
    steep = np.abs(np.gradient(smooth, axis=1))
    # A curve may be at its steepest at an end, where there is no neighbour to show that.
    steep[:, [0, -1]] += 0.5 * np.ptp(smooth, axis=1, keepdims=True)
    cleaned = np.empty_like(y)
    np.put_along_axis(
        cleaned, order, np.where(np.abs(y - smooth) > _SPIKE * (usual + steep), smooth, y), axis=1
    )
    return replace(block, response=cleaned)


def _without_strays(block: Block) -> Block:
    """An implicit fit has no response to mend, so points far from all others lose their weight."""
    weight = np.ones((1, block.size)) if block.root_weight is None else block.root_weight
    for column in block.variables.values():
        distance = np.abs(column - np.median(column, axis=1, keepdims=True))
        weight = weight * (distance <= _SPIKE * np.quantile(distance, 0.75, axis=1, keepdims=True))
    return replace(block, root_weight=weight)
