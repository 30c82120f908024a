"""The scale of a robust loss, estimated together with the fit so that units do not matter."""

import numpy as np

from solver.arrays import Floats, Indices
from solver.inference.dispersion import robust_deviation
from solver.monitor import Watch
from solver.objective.loss import LOSSES
from solver.options import Options
from solver.problem.problem import Problem

_MOST_ROUNDS = 30
_STEADY = 1e-3
_OUTLYING = 3.0
"""Standard deviations. Each loss leaves a row this far out with less than half its weight."""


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
                residuals = plain.objective.residuals(x, plain.curves)
                estimate = loss.tuning * robust_deviation(plain, residuals)
                moving = moving[np.abs(scale / estimate - 1)[moving] > _STEADY]
                scale[moving] = estimate[moving]
            problem = plain.with_loss((loss, scale))
            if not len(moving):
                break
            x[moving] = problem.scout(x[moving], moving, watch, 50, 1e-9).point.x
    return problem, x


def downweighted(problem: Problem, x: Floats) -> Indices:
    """The residuals of a single curve that its loss treats as outliers."""
    if problem.objective.loss is None:
        return np.zeros(0, dtype=np.intp)
    loss, scale = problem.objective.loss
    residuals = problem.objective.with_loss(None).residuals(x, problem.curves)[0]
    return np.flatnonzero(np.abs(residuals) > _OUTLYING * scale / loss.tuning)
