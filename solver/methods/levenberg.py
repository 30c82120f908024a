"""Levenberg-Marquardt: solve (JᵀJ + μD)h = −g, and accept the step if the cost falls."""

import numpy as np

from fitq.solver.arrays import Floats, dot, every, filled
from fitq.solver.history import StepKind
from fitq.solver.methods.box import Box, Step
from fitq.solver.methods.damping import Nielsen, Rule
from fitq.solver.methods.jacobians import Exact
from fitq.solver.methods.linear import solve
from fitq.solver.methods.strategy import Review, Strategy
from fitq.solver.objective.point import Point

# NumPy takes an array of no dimensions in half the time of a float.
_MOST_RATIO, _MOST_DAMPING = np.array(1e150), np.array(1e100)
_FADE = np.array(0.5)
"""A scale may fall no faster than this in a step. A parameter whose effect vanishes would
otherwise take ever longer steps, and run off to where it has none."""


class LevenbergMarquardt(Strategy):
    """D is the identity, or follows the diagonal of JᵀJ if `scaled`.

    μ starts at `first`: times the largest diagonal entry of JᵀJ/D, if `relative`.
    """

    def __init__(
        self, jacobian: Exact, rule: Rule, first: float, *, scaled: bool, relative: bool = True
    ) -> None:
        self.jacobian = jacobian
        self.rule = rule
        self.first = first
        self.scaled = scaled
        self.relative = relative

    def begin(self, point: Point) -> None:
        self.scales = point.norms if self.scaled else np.ones_like(point.norms)
        self.damping = filled(len(point), float(self.first))
        if self.relative and not self.scaled:
            self.damping *= np.minimum(point.norms.max(axis=1), 1e150) ** 2
        self.memory = filled(len(point), self.rule.first_memory)

    def shape(self, point: Point) -> Floats:
        """D, for columns of unit length."""
        ratio: Floats = np.minimum(self.scales / point.norms, _MOST_RATIO)
        return ratio * ratio

    def propose(self, point: Point, box: Box) -> Step:
        damping = np.minimum(self.damping[:, None] * self.shape(point), _MOST_DAMPING)
        return box.step(point, lambda held: solve(point, self.jacobian.r_factor, damping, held))

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        reduction = point.cost - trial.cost
        gain = reduction / abs(step.predicted_reduction)
        accepted = gain > 0
        used = self.damping
        damping, self.memory = self.rule.update(used, self.memory, gain)
        self.damping = np.maximum(damping, 1e-300)
        if self.scaled:
            faded = np.maximum(trial.norms, _FADE * self.scales)
            self.scales = (
                faded if every(accepted) else np.where(accepted[:, None], faded, self.scales)
            )
        return Review(accepted, StepKind.LM, gain, used)


class FastDecay(LevenbergMarquardt):
    """The first stage of `auto`, which spends few steps on finding the right damping.

    μ may fall thirtyfold after a step that went as forecast. After a rejection it rises at least
    to the curvature along the failed step, which about halves that step however small μ was.
    """

    def __init__(self, jacobian: Exact, first: float = 1e-3) -> None:
        super().__init__(jacobian, Nielsen(1 / 30), first, scaled=True)

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        review = super().review(point, trial, step)
        if not every(review.accepted):
            moved = (trial.x - point.x) * point.norms
            length = dot(moved * self.shape(point), moved)
            curvature = abs(step.predicted_reduction) / length
            raised = ~review.accepted & (curvature < np.inf) & (2 * curvature > self.damping)
            self.damping = np.where(raised, 2 * curvature, self.damping)
        return review
