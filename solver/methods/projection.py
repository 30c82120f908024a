"""Variable projection: parameters that enter linearly are solved for at every point tried.

That removes the curved valleys in which an amplitude must follow a rate, and the need to guess it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from solver.arrays import Floats, Indices, spread
from solver.methods.box import Box, Step
from solver.methods.jacobians import Exact
from solver.methods.levenberg import FastDecay
from solver.methods.linear import identity, invert, solve
from solver.methods.strategy import Review
from solver.objective.objective import Objective
from solver.objective.point import Point


class Projector:
    """Finds the best values of the parameters at the positions `linear`, given the others."""

    def __init__(self, objective: Objective, linear: Indices) -> None:
        self.objective = objective
        self.linear = linear
        self._restricted = objective.restricted(linear.tolist())

    @cached_property
    def _approximate(self) -> "Projector":
        return Projector(self.objective.approximation, self.linear)

    def project(self, x: Floats, curves: Indices, box: Box) -> tuple[Floats, Floats]:
        """Give the improved points, and their costs to about twelve digits of the response's size.

        The linear parameters of `x` may be anything.
        """
        if not len(self.linear):
            return x, self.objective.cost(x, curves)
        if self.objective.noise.quadratic:
            # From zero, the answer is not the small difference of two large numbers.
            x = x.copy(order="F")
            x[:, self.linear] = box.columns(self.linear).clip(np.zeros((1, len(self.linear))))
            return self._step(x, curves, box)[:2]
        rough = self._approximate.project(x, curves, box)[0]
        lower = self.objective.cost(rough, curves) < self.objective.cost(x, curves)
        return self.refine(np.where(lower[:, None], rough, x), curves, box)

    def refine(self, x: Floats, curves: Indices, box: Box) -> tuple[Floats, Floats]:
        """Project points whose linear parameters are nearly right.

        Unless the noise is normal, one step only approaches their best values, and may overshoot.
        """
        if self.objective.noise.quadratic:
            return self.project(x, curves, box)
        moved, _, before = self._step(x.copy(order="F"), curves, box)
        after = self.objective.cost(moved, curves)
        return np.where((after < before)[:, None], moved, x), np.minimum(after, before)

    def _step(self, x: Floats, curves: Indices, box: Box) -> tuple[Floats, Floats, Floats]:
        """Take a Gauss-Newton step in place, and give the cost that it predicts and that before."""
        limits = box.columns(self.linear)
        point = self._restricted.linearise(x, curves)
        step = limits.step(
            replace(point, x=x[:, self.linear]),
            lambda held: solve(point, self._r_factor, held=held),
            approach=1.0,
        )
        x[:, self.linear] = step.trial
        usable = np.isfinite(x).all(axis=1) & np.isfinite(step.predicted_reduction)
        return (
            x,
            np.where(usable, np.abs(point.cost - step.predicted_reduction), np.inf),
            point.cost,
        )

    def better_of(
        self, first: Floats, second: Floats, curves: Indices, box: Box
    ) -> tuple[Floats, Floats]:
        """For each member, whichever of two points projects to the lower cost, and that cost."""
        (a, cost_a), (b, cost_b) = (self.project(box.clip(x), curves, box) for x in (first, second))
        return np.where((cost_b < cost_a)[:, None], b, a), np.minimum(cost_a, cost_b)

    def _r_factor(self, point: Point) -> Floats:
        return self._restricted.r_factor(point.x, point.curves)


class Projected(FastDecay):
    """Damps only the nonlinear parameters, by the curvature that the linear ones cannot absorb."""

    def __init__(self, projector: Projector, first: float = 1e-2) -> None:
        super().__init__(Exact(projector.objective), first)
        self.projector = projector

    def shape(self, point: Point) -> Floats:
        linear = self.projector.linear
        if not len(linear):
            return super().shape(point)
        coupling = point.gram[:, linear]
        inverse = invert(coupling[:, :, linear] + 1e-13 * identity(len(linear)))
        left = 1 - np.vecdot(coupling.mT, (inverse @ coupling).mT)
        shape: Floats = super().shape(point) * np.fmax(np.fmin(left, 1.0), 1e-14)
        shape[:, linear] = 0.0
        return shape

    def propose(self, point: Point, box: Box) -> Step:
        step = super().propose(point, box)
        if not len(self.projector.linear):
            return step
        return Step(
            self.projector.refine(step.trial, point.curves, box)[0], step.predicted_reduction
        )


class PoleGuarded(Projected):
    """Refuses a step that carries a pole of the model across data.

    Projection takes long strides, and the cost may well be lower on the far side of a pole, on a
    branch that leads nowhere.
    """

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        crossed = np.zeros(len(point), dtype=bool)
        for block in self.projector.objective.blocks:
            if divisors := block.model.divisors:
                ends = block.select(point.curves, spread(block.size, 3))
                for divisor in divisors:
                    old, new = (
                        divisor.values(block.named(x), ends.variables, ends.context)
                        for x in (point.x, trial.x)
                    )
                    crossed |= (old * new < 0).all(axis=1)
        trial.cost[crossed] = np.inf
        return super().review(point, trial, step)
