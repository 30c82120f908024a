"""The error of the controls that turned a response into percentages, carried into its fit.

An error in the mean of the low controls moves a response y by (1 − y/100) times as much, and one in
the high controls by y/100 times. It moves all rows of a plate together, and may leave no trace.
"""

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.series import joined
from fitq.solver.problem.groups import by_groups
from fitq.solver.problem.inputs import LABEL
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.problem import Problem

_BORROWED = 4
"""Two wells say little of their scatter. The curve's own counts as this many degrees of freedom."""


def with_controls(plan: Plan, problem: Problem, x: Floats, covariance: Covariance) -> Covariance:
    """Add to the covariance of some curves the part that is due to their controls."""
    controls, objective = plan.normalisation, problem.objective
    if controls is None or plan.request.resolution.pinned("exact_controls", 0):
        return covariance
    blocks, shape, curves = (
        list(objective.approximation.blocks),
        (len(x), objective.rows),
        problem.curves,
    )
    y = joined(blocks, [np.asarray(block.response) for block in blocks])
    weights = joined(blocks, [1.0 if b.root_weight is None else b.root_weight for b in blocks])
    plates = joined(blocks, [b.labels.get(LABEL + controls.column, 0.0) for b in blocks])
    plates = np.broadcast_to(plates, shape)
    # Variances are multiples of that of a residual of unit weight.
    usual = np.square(covariance.deviations(objective.rows) / weights)
    spans = (controls.means[1] - controls.means[0]) / 100
    shifts = []
    while (plate := plates.max(axis=1).astype(np.intp)).max() >= 0:  # The next plate of each curve.
        own = (plates == plate[:, None]) & (plates >= 0)
        plates = np.where(own, -1, plates)
        for end, shares in enumerate((1 - y / 100, y / 100)):
            wells = controls.counts[end, plate]
            nearest = np.where(weights > 0, np.abs(shares - 1), np.inf).argmin(axis=1)
            squares = controls.squares[end, plate] / spans[plate] ** 2 / covariance.variance
            variance = (_BORROWED * usual[curves, nearest] + squares) / (_BORROWED + wells - 1)
            error = np.where(wells > 0, np.sqrt(variance / wells), 0.0)
            shifts.append(own * weights * shares * error[:, None])
    moves, residual = np.stack(shifts, axis=2), covariance.variance
    if objective.arrow is None:
        pulls = objective.dense(x, curves)[:, :-1, : objective.rows] @ moves
    else:
        slopes = objective.narrow(x)[:-1]
        pulls = objective.arrow.summed(np.array([by_groups(problem, slopes * s).T for s in shifts]))
        pulls = pulls.T[None]
    absorbed = np.nan_to_num(covariance.times(pulls / covariance.norms[..., None], transposed=True))
    if not plan.options.absolute_sigma:  # What the model cannot follow has swollen the residuals.
        left = np.square(moves).sum(axis=(1, 2)) - np.square(absorbed).sum(axis=(1, 2))
        residual = residual / (1 + left / (problem.counts - problem.size))
    earlier = [] if covariance.extra is None else [covariance.extra]
    return covariance._replace(
        variance=residual, extra=np.dstack([*earlier, covariance.times(absorbed)])
    )
