"""Variable projection: parameters that enter linearly are solved for at every point tried.

That removes the curved valleys in which an amplitude must follow a rate, and the need to guess it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some, spread
from fitq.solver.methods.box import Box, Step
from fitq.solver.methods.jacobians import Exact
from fitq.solver.methods.levenberg import FastDecay
from fitq.solver.methods.linear import LEAST_CURVATURE, RIDGE, identity, invert, own_inverses, solve
from fitq.solver.methods.loop import Review
from fitq.solver.methods.native import has_native_steps, run_natively
from fitq.solver.model import Block
from fitq.solver.model.block import of_curves
from fitq.solver.objective.groups import SAMPLED
from fitq.solver.objective.objective import Objective
from fitq.solver.objective.point import Point

_NEAR = 4
"""A fit is near its data if its cost is under this much for each row."""


class Projector:
    """Finds the best values of the parameters at the positions `linear`, given the others."""

    def __init__(self, objective: Objective, linear: Indices) -> None:
        self.objective = objective
        self.linear = linear

    @cached_property
    def _restricted(self) -> Objective:
        return self.objective.restricted(self.linear.tolist())

    @cached_property
    def _approximate(self) -> "Projector":
        return Projector(self.objective.approximation, self.linear)

    @cached_property
    def _raised(self) -> "Projector":
        """Fits the data with two standard deviations added, and so stays well above zero."""
        plain = self.objective.approximation
        blocks = [
            replace(b, response=b.response + np.where(w > 0, 2 / w, 0.0))
            if b.response is not None and (w := b.root_weight) is not None
            else b
            for b in plain.blocks
        ]
        return Projector(plain.with_blocks(blocks), self.linear)

    def project(self, x: Floats, curves: Indices, box: Box) -> tuple[Floats, Floats]:
        """Give the improved points, and their costs to about twelve digits of the response's size.

        The linear parameters of `x` may be anything.
        """
        if not len(self.linear):
            return x, self.objective.cost(x, curves)
        if self.objective.noise.quadratic:
            return self.refine(x, curves, box)
        rough, squares = self._approximate.project(x, curves, box)
        cost, near = self.objective.cost(rough, curves), _NEAR * self.objective.rows
        # Least squares may dip below zero where counts are few, and steps from there go astray.
        if some(outside := (squares < near) & (cost > _NEAR * near)):
            raised = self._raised.project(x, curves, box)[0]
            own = self.objective.cost(raised, curves)
            rough = np.where((outside & (own < cost))[:, None], raised, rough)
            cost = np.where(outside, np.fmin(own, cost), cost)
        lower = cost < self.objective.cost(x, curves)
        return self.refine(np.where(lower[:, None], rough, x), curves, box)

    def refine(self, x: Floats, curves: Indices, box: Box) -> tuple[Floats, Floats]:
        """Project points whose linear parameters are nearly right.

        Unless the noise is normal, one step only approaches their best values, and may overshoot.
        """
        if has_native_steps(self.objective):
            point = run_natively(self.objective, self.linear, box, x, curves).point
            return point.x, point.cost
        if self.objective.noise.quadratic:
            x, before, reduction = self._step(self._zeroed(x, box), curves, box)
            usable = np.isfinite(x).all(axis=1) & np.isfinite(reduction)
            return x, np.where(usable, np.abs(before - reduction), np.inf)
        moved, before, _ = self._step(x.copy(order="F"), curves, box)
        after = self.objective.cost(moved, curves)
        return np.where((after < before)[:, None], moved, x), np.minimum(after, before)

    def refined(self, x: Floats, curves: Indices, box: Box) -> Floats:
        """Do as `refine`, where the costs are not wanted."""
        if self.objective.noise.quadratic:
            return self._step(self._zeroed(x, box), curves, box)[0]
        return self.refine(x, curves, box)[0]

    def _zeroed(self, x: Floats, box: Box) -> Floats:
        """From zero, the answer is not the small difference of two large numbers."""
        x, limits = x.copy("F"), box.columns(self.linear)
        x.T[self.linear] = 0.0 if limits.open else limits.clip(np.zeros((1, len(self.linear)))).T
        return x

    def _step(self, x: Floats, curves: Indices, box: Box) -> tuple[Floats, Floats, Floats]:
        """Take a Gauss-Newton step in place. Give the cost before, and its predicted reduction."""
        whole = self._restricted.linearise(x, curves)
        own = x.T.take(self.linear, axis=0).T
        point = replace(whole, x=own)
        step = box.columns(self.linear).step(
            point, lambda held: solve(whole, self._r_factor, held=held), approach=1.0
        )
        x.T[self.linear] = step.trial.T
        return x, whole.cost, step.predicted_reduction

    def better_of(
        self, first: Floats, second: Floats, curves: Indices, box: Box
    ) -> tuple[Floats, Floats]:
        """For each member, whichever of two points projects to the lower cost, and that cost."""
        twice = np.tile(np.arange(len(curves)), 2)
        box = box.take(twice)
        x, costs = self.project(box.clip(np.concatenate([first, second])), curves[twice], box)
        (a, b), (cost_a, cost_b) = x.reshape(2, *first.shape), costs.reshape(2, -1)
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
        left = np.fmin(1 - self._absorbed(point), 1.0)
        shape: Floats = super().shape(point) * np.fmax(left, LEAST_CURVATURE)
        shape.T[linear] = 0.0
        return shape

    def _absorbed(self, point: Point) -> Floats:
        """Give the share of each column of J that the linear ones span, or in groups their own."""
        linear = self.projector.linear
        if (arrow := point.arrow) is not None:
            own = np.isin(arrow.own, linear)
            coupling = point.matrices[:, :, arrow.shared :] * own[:, :, None]
            inverse = own_inverses(
                coupling[..., arrow.shared :] * own[:, None], np.where(own, RIDGE, 1.0)
            )
            return arrow.summed(np.add.reduce(coupling * (inverse @ coupling), axis=2))
        coupling = point.gram.take(linear, axis=1)
        if len(linear) == 1:
            return np.square(coupling[:, 0])
        inverse = invert(coupling.take(linear, axis=2) + RIDGE * identity(len(linear)))
        return np.asarray(np.add.reduce(coupling * (inverse @ coupling), axis=1))

    def propose(self, point: Point, box: Box) -> Step:
        step = super().propose(point, box)
        if not len(self.projector.linear):
            return step
        return Step(self.projector.refined(step.trial, point.curves, box), step.predicted_reduction)


class PoleGuarded(Projected):
    """Refuses a step that carries a pole of the model across data.

    Projection takes long strides, and the cost may well be lower on the far side of a pole, on a
    branch that leads nowhere.
    """

    @cached_property
    def _ends(self) -> list[Block]:
        """The first, the middle and the last row of each block that has poles."""
        blocks = self.projector.objective.blocks
        if self.projector.objective.arrow is not None:  # One group's pole must not hold up all.
            blocks = blocks[:: len(blocks) // SAMPLED + 1]
        blocks = [block for block in blocks if block.model.divisors]
        return [block.select(slice(None), spread(block.size, 3)) for block in blocks]

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        trial.cost[self.crosses_a_pole(point, trial)] = np.inf
        return super().review(point, trial, step)

    def crosses_a_pole(self, point: Point, trial: Point) -> Mask:
        count = len(point)
        crossed = np.zeros(count, dtype=bool)
        for block in self._ends:
            both = block.named(np.concatenate([point.x, trial.x]))
            variables, context = (
                {n: of_curves(c, np.tile(point.curves, 2)) for n, c in columns.items()}
                for columns in (block.variables, block.context)
            )
            for divisor in block.model.divisors:
                values = divisor.values(both, variables, context)
                crossed |= (values[:count] * values[count:] < 0).all(axis=1)
        return crossed
