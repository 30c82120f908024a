"""The last step on a long curve, whose outcome is too certain to be worth a pass over the rows."""

import numpy as np

from fitq.solver.arrays import Floats, Mask, every
from fitq.solver.figures import inner
from fitq.solver.methods.box import Box
from fitq.solver.methods.jacobians import Exact
from fitq.solver.methods.linear import times
from fitq.solver.objective.objective import Objective
from fitq.solver.objective.point import Point

_MOST_VARIANCES = 0.1
"""The fall in the rss of a step that is forecast. It is then under a third of a standard error."""
_MOST_CHANGE = 1e-5
"""A change of this share in the parameters leaves their errors as they are, to five digits."""


class Forecasting(Exact):
    """Takes a lone member's trial from the quadratic model, if it will end the descent.

    It will if steps go on shrinking as they last did, and leave under `precision` of the cost.
    """

    def __init__(self, objective: Objective, precision: float) -> None:
        super().__init__(objective)
        self.precision = precision

    def begin(self, point: Point) -> None:
        self.last_reduction = 0.0
        self.forecast = False

    def trial(self, point: Point, x: Floats, box: Box) -> Point:
        moved, cost = (x - point.x) * point.norms, point.cost[0]
        gradient = point.scaled_gradient + times(point.gram, moved)
        reduction = -0.5 * inner(moved, point.scaled_gradient + gradient)
        self.forecast = (
            0 < reduction <= _MOST_VARIANCES * cost / self.objective.rows
            and reduction / cost * reduction <= self.precision * self.last_reduction
            and every(np.abs(x - point.x) <= _MOST_CHANGE * np.abs(x))
        )
        if not self.forecast:
            return super().trial(point, x, box)
        return Point(x, point.curves, point.cost - reduction, point.norms, point.gram, gradient)

    def advance(self, point: Point, trial: Point, accepted: Mask, box: Box) -> Point:
        # One forecast never rests on another.
        self.last_reduction = 0.0 if self.forecast else point.cost[0] - trial.cost[0]
        return super().advance(point, trial, accepted, box)
