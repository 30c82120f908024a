"""Stochastic gradient descent. One iteration is one pass over the rows, in a seeded order."""

import numpy as np

from fitq.solver.history import StepKind
from fitq.solver.methods.box import Box, Step
from fitq.solver.methods.loop import Review, Strategy
from fitq.solver.monitor import Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.objective.point import FLAT, Point

_WARMING = 1.5
_DECAY = 0.7
"""The rate shrinks by this after a pass that fails to lower the cost, which is then undone. It
falls as fast as the noise in the steps demands, and no faster."""


class Stochastic(Strategy):
    def __init__(
        self,
        objective: Objective,
        watch: Watch,
        *,
        batch_size: int,
        rate: float | None,
        scaled: bool,
        seed: int,
    ) -> None:
        self.objective = objective
        self.watch = watch
        self.batch_size = min(batch_size, objective.rows)
        self.first_rate = rate
        self.scaled = scaled
        self.random = np.random.default_rng(seed)

    def begin(self, point: Point) -> None:
        # A rate of 1/trace(JᵀJ) is stable for whole gradients; those of a few rows need less.
        trace = point.x.shape[1] if self.scaled else np.square(point.norms).sum(axis=1)
        stable = min(1.0, self.batch_size / 8) / trace
        self.rate = np.ones(len(point)) * (self.first_rate or stable)
        # Far from the minimum, a pass at the full rate can leap into another basin.
        self.ease = np.full(
            len(point), 1.0 if self.first_rate else self.batch_size / self.objective.rows
        )

    def propose(self, point: Point, box: Box) -> Step:
        rows = self.objective.rows
        rate = (self.rate * self.ease)[:, None] * rows / self.batch_size
        divisor = np.where(point.norms > FLAT, point.norms, np.inf) if self.scaled else 1.0
        x = point.x
        order = self.random.permutation(rows)
        for first in range(0, rows, self.batch_size):
            sample = self.objective.on_rows(order[first : first + self.batch_size])
            columns = sample.dense(x, point.curves)
            gradient = np.matvec(columns[:, :-1], columns[:, -1])
            x = box.clip(x - rate * (gradient / divisor) / divisor)
            if self.watch.expired():
                break
        return Step(x, np.full(len(point), np.nan))

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        accepted = trial.cost < point.cost
        decay = np.where(trial.cost < 2 * point.cost, _DECAY, _DECAY**3)
        self.rate = np.where(accepted, self.rate, self.rate * decay)
        self.ease = np.where(accepted, np.minimum(_WARMING * self.ease, 1.0), self.ease)
        return Review(accepted, StepKind.SGD)
