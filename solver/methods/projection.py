"""Variable projection: parameters that enter linearly are solved for at every point tried.

That removes the curved valleys in which an amplitude must follow a rate, and the need to guess it.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from solver.arrays import Floats, Indices, spread
from solver.expression.graph import Node, walk
from solver.expression.program import evaluate
from solver.methods.box import Box, Step
from solver.methods.jacobians import Exact
from solver.methods.levenberg import Eager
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

    def project(self, x: Floats, curves: Indices, box: Box) -> tuple[Floats, Floats]:
        """The improved points, and their costs to about twelve digits of the response's size."""
        if not len(self.linear):
            return x, self.objective.cost(x, curves)
        limits = box.columns(self.linear)
        x = x.copy(order="F")
        if self.objective.loss is None:
            # From zero, the answer is not the small difference of two large numbers.
            x[:, self.linear] = limits.clip(np.zeros((1, len(self.linear))))
        point = self._restricted.linearise(x, curves)
        step = limits.step(
            replace(point, x=x[:, self.linear]),
            lambda held: solve(point, self._triangle, held=held),
            approach=1.0,
        )
        x[:, self.linear] = step.trial
        usable = np.isfinite(x).all(axis=1) & np.isfinite(step.fall)
        return x, np.where(usable, np.abs(point.cost - step.fall), np.inf)

    def better_of(
        self, first: Floats, second: Floats, curves: Indices, box: Box
    ) -> tuple[Floats, Floats]:
        """For each member, whichever of two points projects to the lower cost, and that cost."""
        (a, cost_a), (b, cost_b) = (self.project(box.clip(x), curves, box) for x in (first, second))
        return np.where((cost_b < cost_a)[:, None], b, a), np.minimum(cost_a, cost_b)

    def _triangle(self, point: Point) -> Floats:
        return self._restricted.triangle(point.x, point.curves)


class Projected(Eager):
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
        return Step(self.projector.project(step.trial, point.curves, box)[0], step.fall)


class Fenced(Projected):
    """Refuses a step that carries a pole of the model across data.

    Projection takes long strides, and the cost may well be lower on the far side of a pole, on a
    branch that leads nowhere.
    """

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        crossed = np.zeros(len(point), dtype=bool)
        for block in self.projector.objective.blocks:
            if divisors := _divisors(block.root):
                ends = block.select(point.curves, spread(block.size, 3)).variables
                before, after = (
                    evaluate(divisors, {n: x[:, [i]] for n, i in block.parameters.items()}, ends)
                    for x in (point.x, trial.x)
                )
                for old, new in zip(before, after, strict=True):
                    crossed |= (old * new < 0).all(axis=1)
        trial.cost[crossed] = np.inf
        return super().review(point, trial, step)


@lru_cache(maxsize=256)
def _divisors(root: Node) -> list[Node]:
    below = (each.args[1] for each in walk([root]) if each.op == "div")
    return [each for each in below if each.varies and each.parameters and each.op in ("add", "sub")]
