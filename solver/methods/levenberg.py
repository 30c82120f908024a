"""Levenberg-Marquardt: solve (JᵀJ + μD)h = −g, and accept the step if the cost falls."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from fitq.solver.arrays import Floats, dot, every, filled
from fitq.solver.history import StepKind
from fitq.solver.methods.box import Box, Step
from fitq.solver.methods.jacobians import Exact
from fitq.solver.methods.linear import solve
from fitq.solver.methods.loop import Review, Strategy
from fitq.solver.objective.point import Point

MOST_RATIO, MOST_DAMPING = 1e150, 1e100
FASTEST_DECAY = 1 / 30
FADE = 0.5
"""A scale may fall no faster than this in a step. A parameter whose effect vanishes would
otherwise take ever longer steps, and run off to where it has none."""


class Rule(Protocol):
    """Changes the damping μ after a step of gain ratio ρ, with one number a member as `memory`."""

    first_memory: ClassVar[float]

    def update(self, damping: Floats, memory: Floats, gain: Floats) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Nielsen:
    """Accepted: μ ← μ·max(least, 1 − (2ρ−1)³) and ν ← 2. Rejected: μ ← μν and ν ← 2ν."""

    least: float = 1 / 3
    first_memory: ClassVar[float] = 2.0

    def update(self, damping: Floats, memory: Floats, gain: Floats) -> tuple[Floats, Floats]:
        accepted = gain > 0
        excess = 2 * gain - 1
        eased = np.maximum(1 - excess * excess * excess, self.least)
        return damping * np.where(accepted, eased, memory), np.where(accepted, 2.0, 2 * memory)


@dataclass(frozen=True)
class Marquardt:
    """ρ < ¼ doubles μ, and ρ > ¾ divides it by three."""

    first_memory: ClassVar[float] = 0.0

    def update(self, damping: Floats, memory: Floats, gain: Floats) -> tuple[Floats, Floats]:
        return damping * np.where(gain > 0.75, 1 / 3, np.where(gain >= 0.25, 1.0, 2.0)), memory


@dataclass(frozen=True)
class Geometric:
    """From the λ that last worked, try λ·decrease, then λ, λ·increase, λ·increase² and so on.

    The memory is 1 while the decreased value is on trial.
    """

    decrease: float
    increase: float
    first_memory: ClassVar[float] = 1.0

    def update(self, damping: Floats, memory: Floats, gain: Floats) -> tuple[Floats, Floats]:
        accepted = gain > 0
        raised = np.where(memory == 1, 1 / self.decrease, self.increase)
        return damping * np.where(accepted, self.decrease, raised), np.where(accepted, 1.0, 0.0)


class LevenbergMarquardt(Strategy):
    """Damped steps, in which D is the identity, or follows the diagonal of JᵀJ if `scaled`.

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
        ratio: Floats = np.minimum(self.scales / point.norms, MOST_RATIO)
        return ratio * ratio

    def propose(self, point: Point, box: Box) -> Step:
        damping = np.minimum(self.damping[:, None] * self.shape(point), MOST_DAMPING)
        return box.step(point, lambda held: solve(point, self.jacobian.r_factor, damping, held))

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        reduction = point.cost - trial.cost
        gain = reduction / abs(step.predicted_reduction)
        accepted = gain > 0
        used = self.damping
        damping, self.memory = self.rule.update(used, self.memory, gain)
        self.damping = np.maximum(damping, 1e-300)
        if self.scaled:
            faded = np.maximum(trial.norms, FADE * self.scales)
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
        super().__init__(jacobian, Nielsen(FASTEST_DECAY), first, scaled=True)

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        review = super().review(point, trial, step)
        if not every(review.accepted):
            moved = (trial.x - point.x) * point.norms
            length = dot(moved * self.shape(point), moved)
            curvature = abs(step.predicted_reduction) / length
            raised = ~review.accepted & (curvature < np.inf) & (2 * curvature > self.damping)
            self.damping = np.where(raised, 2 * curvature, self.damping)
        return review
