"""Madsen's hybrid of Levenberg-Marquardt and a quasi-Newton method (K. Madsen, 1988).

LM converges only linearly when the residuals at the minimum are large. So B, an estimate of the
whole Hessian, is updated after every step, and takes over once the gradient is small beside the
cost. Lengths are maximum norms, in the variables that LM's scaling sets.
"""

import numpy as np

from fitq.solver.arrays import EPSILON, Floats, Mask, dot
from fitq.solver.history import StepKind
from fitq.solver.methods.box import Box, Step
from fitq.solver.methods.levenberg import LevenbergMarquardt
from fitq.solver.methods.linear import Held, Move, hold, identity, invert, max_norm, times
from fitq.solver.methods.loop import Review, Strategy
from fitq.solver.objective.point import Point

_SMALL_GRADIENT = 0.02
_STEPS_BEFORE_SWITCH = 3


class Hybrid(Strategy):
    def __init__(self, damped: LevenbergMarquardt, xtol: float, *, warm: bool = False) -> None:
        """B starts as the identity, or as JᵀJ if `warm`."""
        self.damped = damped
        self.xtol = xtol
        self.warm = warm

    def begin(self, point: Point) -> None:
        self.damped.begin(point)
        unit = np.broadcast_to(identity(point.x.shape[1]), point.gram.shape)
        self.hessian = self._gauss_newton(point) if self.warm else unit.copy()
        self.newton: Mask = np.zeros(len(point), dtype=bool)
        self.streak = np.zeros(len(point))
        self.radius = np.zeros(len(point))

    def propose(self, point: Point, box: Box) -> Step:
        damped = self.damped.propose(point, box)
        if not self.newton.any():
            return damped
        newton = box.step(point, lambda held: self._newton_move(point, held))
        # Rounding can cost B its definiteness. It then points uphill, and is begun afresh.
        if (spoilt := self.newton & ~(newton.predicted_reduction >= 0)).any():
            self.newton = self.newton & ~spoilt
            self.hessian = np.where(spoilt[:, None, None], self._gauss_newton(point), self.hessian)
        return Step(
            np.where(self.newton[:, None], newton.trial, damped.trial),
            np.where(self.newton, newton.predicted_reduction, damped.predicted_reduction),
        )

    def _gauss_newton(self, point: Point) -> Floats:
        """JᵀJ in the scaled variables, kept just clear of singular."""
        ratios = point.norms / self.damped.scales
        gram = point.gram + 1e-12 * identity(point.x.shape[1])
        return gram * ratios[:, :, None] * ratios[:, None, :]

    def _newton_move(self, point: Point, held: Held | None) -> Move:
        scales = self.damped.scales
        gradient = point.gradient / scales
        matrix, free_gradient, moved = self.hessian, gradient, np.zeros_like(gradient)
        if held is not None:
            moved = held.change * scales
            matrix, free_gradient = hold(matrix, free_gradient, held.mask, moved)
        change = -times(invert(matrix), free_gradient)
        change = change * np.fmin(self.radius / max_norm(change), 1.0)[:, None] + moved
        return Move(change / scales, -dot(change, gradient + 0.5 * times(self.hessian, change)))

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        damped, newton, radius, scales = self.damped, self.newton, self.radius, self.damped.scales
        self._update_hessian(point, trial, scales)
        damping, memory = damped.damping, damped.memory
        review = damped.review(point, trial, step)
        damped.damping = np.where(newton, damping, damped.damping)
        damped.memory = np.where(newton, memory, damped.memory)

        length = max_norm((trial.x - point.x) * scales)
        steepness = max_norm(trial.gradient / scales)
        flatter = np.isfinite(trial.cost) & (steepness < max_norm(point.gradient / scales))
        level = trial.cost <= (1 + EPSILON**0.5) * point.cost
        gain = review.gain_ratio
        resized = np.where(gain > 0.75, np.maximum(radius, 3 * length), radius)
        resized = np.where(gain >= 0.25, resized, radius / 2)

        # In scaled variables the gradient has the units of the residuals, not of the cost.
        size = np.sqrt(2 * trial.cost) if damped.scaled else trial.cost
        near = ~newton & review.accepted & (steepness < _SMALL_GRADIENT * size)
        self.streak = np.where(near, self.streak + 1, 0)
        least = 1.5 * self.xtol * (max_norm(trial.x * scales) + self.xtol)
        self.radius = np.where(newton, resized, np.maximum(least, length / 5))
        self.newton = np.where(newton, flatter, self.streak >= _STEPS_BEFORE_SWITCH)
        return Review(
            review.accepted | (newton & level & flatter),
            np.where(newton, StepKind.QN, StepKind.LM),
            gain,
            np.where(newton, np.nan, review.damping),
            np.where(newton, radius, np.nan),
        )

    def _update_hessian(self, point: Point, trial: Point, scales: Floats) -> None:
        """BFGS with y = J'ᵀJ'h + (J' − J)ᵀr', where a prime marks the trial."""
        change = trial.x - point.x
        curved = trial.norms * times(trial.gram, change * trial.norms)
        y = (curved + trial.gradient - self.damped.jacobian.cross(point, trial)) / scales
        h = change * scales
        v = times(self.hessian, h)
        updated = self.hessian + _outer(y, dot(h, y)) - _outer(v, dot(h, v))
        usable = (dot(h, y) > 0) & np.isfinite(updated).all(axis=(1, 2)) & np.isfinite(trial.cost)
        self.hessian = np.where(usable[:, None, None], updated, self.hessian)


def _outer(vectors: Floats, divisor: Floats) -> Floats:
    return vectors[:, :, None] * (vectors / divisor[:, None])[:, None, :]
