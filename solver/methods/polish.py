"""The last digits.

Near a minimum the cost stops falling in floating point while the parameters can still improve.
So take Gauss-Newton steps for as long as ‖Jh‖ shrinks, without asking the cost to fall.
"""

import numpy as np

from solver.arrays import dot, every, some
from solver.figures import Figures, column, figures
from solver.history import StepKind
from solver.methods.box import Box, Step
from solver.methods.jacobians import Exact
from solver.methods.stopping import Ending, Endings, Stopping
from solver.methods.strategy import Review, Strategy
from solver.objective.point import Point

_DIGITS = 1e-11
_ERROR_SHARE = 1e-2
"""A parameter near zero has its digits counted from this share of its uncertainty."""
_HARMLESS_RISE = 1e-10
_SETTLED = Ending.GRADIENT.value


class Polish(Strategy):
    """A step that overshoots, as with large residuals, is tried once more at its secant length."""

    def __init__(self, jacobian: Exact, box: Box) -> None:
        self.jacobian = jacobian
        self.box = box

    def begin(self, point: Point) -> None:
        self.change, self.predicted_reduction = self.jacobian.newton(point, self.box)
        self.length: Figures = np.float64(1.0)
        self.retried: Figures = np.False_

    def propose(self, point: Point, box: Box) -> Step:
        change = column(self.length) * self.change if some(self.retried) else self.change
        return Step(box.clip(point.x + change), self.predicted_reduction)

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        change, reduction = self.jacobian.newton(trial, self.box)
        ceiling = figures(point.cost) * (1 + _HARMLESS_RISE)
        shrinks = figures(reduction) < figures(self.predicted_reduction)
        accepted = shrinks & (figures(trial.cost) <= ceiling)
        if every(accepted):
            self.change, self.predicted_reduction = change, reduction
            return Review(accepted, StepKind.GN)
        accepted = shrinks & (trial.cost <= ceiling + self._blur(point))
        secant = (
            2
            * self.predicted_reduction
            / (2 * self.predicted_reduction + dot(trial.gradient, self.change))
        )
        retry = ~self.retried & (secant > 0) & (secant < 0.6)
        self.length = np.where(accepted, self.length, np.where(retry, secant, 0.0))
        self.retried = self.retried | ~accepted
        self.change = np.where(accepted[:, None], change, self.change)
        self.predicted_reduction = np.where(accepted, reduction, self.predicted_reduction)
        return Review(accepted, StepKind.GN)

    def _blur(self, point: Point) -> Figures:
        return self.jacobian.objective.rounding(point) ** 0.5 * point.cost**0.5


class Settled(Stopping):
    """Ends when the next step would change nothing in the first eleven digits."""

    def check(self, point: Point, step: Step, box: Box) -> Endings | None:
        size = np.abs(point.x) + column(_ERROR_SHARE * figures(point.cost) ** 0.5) / point.norms
        moves = np.abs(step.trial - point.x) > _DIGITS * size
        if len(moves) == 1:
            return None if some(moves) else np.array([_SETTLED])
        moving = np.asarray(moves.any(axis=1))
        return None if every(moving) else ~moving * _SETTLED
