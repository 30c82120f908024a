"""Robust fits: a safe opening, and a scale estimated with the fit so that units do not matter."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from solver.arrays import Floats, Indices
from solver.inference.dispersion import outlying, robust_deviation
from solver.monitor import Watch
from solver.objective.block import Block
from solver.objective.loss import LOSSES
from solver.objective.objective import Objective
from solver.options import Options
from solver.problem.binding import Kind
from solver.problem.problem import Problem

_MOST_ROUNDS = 30
_WINDOW = 5
_SPIKE = 5.0
_STEADY = 1e-3


def despiked(problem: Problem, options: Options) -> Problem:
    """For the least-squares fit that opens a robust one: spikes give way to a running median.

    Least squares would otherwise put a pole or a needle on a gross outlier, and stay there.
    """
    if options.loss == "linear" or problem.kind is Kind.SYSTEM:
        return problem
    blocks = [_despiked(block) for block in problem.objective.blocks]
    return replace(problem, objective=Objective(blocks, problem.size))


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


def calibrate(
    problem: Problem, x: Floats, options: Options, watch: Watch, warm: bool = False
) -> tuple[Problem, Floats]:
    """The problem under its loss, and a minimum of that, from a least-squares fit `x`.

    Huber's loss leads the way, since one that gives up on far points could give up on the wrong
    ones. `warm` says that `x` is robust already.
    """
    plain, x = problem.with_loss(None), x.copy()
    final = LOSSES[options.loss]
    for loss in dict.fromkeys([final if warm else LOSSES["huber"], final]):
        scale, moving = np.full(len(x), options.loss_scale or np.inf), plain.curves
        for _ in range(1 if options.loss_scale else _MOST_ROUNDS):
            if options.loss_scale is None:
                estimate = loss.tuning * spread_at(plain, x)
                moving = moving[np.abs(scale / estimate - 1)[moving] > _STEADY]
                scale[moving] = estimate[moving]
            problem = plain.with_loss((loss, scale))
            if not len(moving):
                break
            x[moving] = problem.scout(x[moving], moving, watch, 50, 1e-9).point.x
    return problem, x


def spread_at(problem: Problem, x: Floats) -> Floats:
    """The robust standard deviation of the residuals, by which rival robust fits are judged."""
    return robust_deviation(problem, problem.objective.with_loss(None).residuals(x, problem.curves))


def downweighted(problem: Problem, x: Floats, rows: Indices) -> Indices:
    """Those `rows` of a single curve that its loss treats as outliers."""
    if problem.objective.loss is None:
        return np.zeros(0, dtype=np.intp)
    residuals = problem.objective.with_loss(None).residuals(x, problem.curves)
    return np.unique(rows[outlying(problem, residuals)[0]])
