"""What the engine needs to know of some curves that share a model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solver.arrays import Floats, Indices, Mask, some
from solver.catalogue.definition import NamedModel
from solver.expression.linearity import linear_parameters
from solver.methods.box import Box
from solver.methods.loop import Descent
from solver.methods.projection import Projector
from solver.methods.schedule import descend, scout
from solver.monitor import Watch
from solver.objective.loss import Loss
from solver.objective.objective import Objective
from solver.options import Options
from solver.problem.binding import Kind


@dataclass(frozen=True)
class Problem:
    """`counts` has the number of residuals of each curve; rows past it have no weight."""

    kind: Kind
    objective: Objective
    box: Box
    given: Floats
    """The user's starts, with NaN where there is none."""
    counts: Indices
    groups: int = 1
    catalogue: NamedModel | None = None

    @property
    def size(self) -> int:
        return self.objective.size

    @property
    def curves(self) -> Indices:
        return np.arange(len(self.counts))

    @cached_property
    def nonlinear(self) -> Mask:
        """The parameters that cannot be solved for directly."""
        blocks = self.objective.blocks
        linear = linear_parameters(tuple(dict.fromkeys(block.root for block in blocks)))
        mask = np.ones(self.size, dtype=bool)
        mask[[i for block in blocks for name, i in block.parameters.items() if name in linear]] = (
            False
        )
        return mask

    @cached_property
    def linear(self) -> Indices:
        return np.flatnonzero(~self.nonlinear)

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.objective, self.linear)

    def needs_search(self, options: Options) -> bool:
        """Whether a parameter that cannot be solved for lacks a start, and one may be sought."""
        return options.search != "never" and some(np.isnan(self.given) & self.nonlinear)

    def with_loss(self, loss: tuple[Loss, Floats] | None) -> "Problem":
        """`loss` comes with a scale for each curve."""
        if loss is None and self.objective.loss is None:
            return self
        return replace(self, objective=self.objective.with_loss(loss))

    def select(self, curves: Indices) -> "Problem":
        whole = self.objective
        blocks = [block.select(curves, slice(None)) for block in whole.blocks]
        loss = whole.loss and (whole.loss[0], whole.loss[1][curves])
        return replace(
            self, objective=Objective(blocks, self.size, loss=loss), counts=self.counts[curves]
        )

    def curve(self, index: int) -> "Problem":
        """One curve, without the rows that pad it."""
        alone = self.select(np.array([index]))
        each = int(alone.counts[0]) // len(alone.objective.blocks)
        if alone.counts[0] == alone.objective.rows:
            return alone
        blocks = [block.select(slice(None), slice(each)) for block in alone.objective.blocks]
        return replace(alone, objective=Objective(blocks, self.size, loss=alone.objective.loss))

    def descend(
        self,
        start: Floats,
        curves: Indices,
        options: Options,
        watch: Watch,
        projected: bool = False,
    ) -> Descent:
        return descend(
            self.objective,
            self.linear,
            self.box,
            start,
            curves,
            options,
            watch,
            projected=projected,
        )

    def scout(
        self,
        start: Floats,
        curves: Indices,
        watch: Watch,
        steps: int,
        precision: float,
        box: Box | None = None,
    ) -> Descent:
        return scout(self.projector, box or self.box, start, curves, watch, steps, precision)
