"""What the engine needs to know of some curves that share a model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solver.arrays import Floats, Indices, Mask, some
from solver.catalogue.definition import NamedModel
from solver.compiled.compiler import Compiler
from solver.compiled.rule import Work, worth_compiling
from solver.methods.box import Box
from solver.methods.loop import Descent
from solver.methods.projection import Projector
from solver.methods.schedule import descend, local_solve
from solver.model.linearity import linear_parameters
from solver.monitor import Watch
from solver.noise import Diagnosis, FittedData, Noise
from solver.objective.objective import Objective
from solver.options import Options
from solver.problem.binding import Kind


@dataclass(frozen=True)
class Problem:
    """`counts` has the number of residuals of each curve. Rows that pad a curve have no weight."""

    kind: Kind
    objective: Objective
    box: Box
    given: Floats
    """The user's starts, with NaN where there is none."""
    counts: Indices
    groups: int = 1
    catalogue: NamedModel | None = None
    variances: tuple[int, ...] = ()
    """The number of each response's variance, where several variances are to be estimated."""

    @property
    def size(self) -> int:
        return self.objective.size

    @property
    def curves(self) -> Indices:
        return np.arange(len(self.counts))

    @property
    def noise(self) -> Noise:
        return self.objective.noise

    @property
    def robust(self) -> bool:
        return self.noise.plain is not self.noise

    @cached_property
    def nonlinear(self) -> Mask:
        """The parameters that cannot be solved for directly."""
        blocks = self.objective.blocks
        linear = linear_parameters(list(dict.fromkeys(block.model for block in blocks)))
        mask = np.ones(self.size, dtype=bool)
        for block in blocks:
            mask[[index for name, index in block.parameters.items() if name in linear]] = False
        return mask

    @cached_property
    def linear(self) -> Indices:
        return np.flatnonzero(~self.nonlinear)

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.objective, self.linear)

    @cached_property
    def approximation(self) -> "Problem":
        """A problem of plain least squares whose minimum is near this one's."""
        return self.with_objective(self.objective.approximation)

    def needs_search(self, options: Options) -> bool:
        """Say whether a parameter that cannot be solved for lacks a start, and may be sought."""
        return options.search != "never" and some(np.isnan(self.given) & self.nonlinear)

    def with_objective(self, objective: Objective) -> "Problem":
        return self if objective is self.objective else replace(self, objective=objective)

    def compiled(
        self,
        options: Options,
        compiler: Compiler | None = None,
        curves: int = 1,
        *,
        searching: bool = False,
    ) -> "Problem":
        """Give the problem a compiler, if the work ahead on so many curves will repay that.

        `searching` says that a search is to come although there is a start.
        """
        objective = self.objective
        nonlinear = self.size - len(self.linear)
        work = Work(curves, self.size, nonlinear, searching or self.needs_search(options))
        given = objective.blocks[0].compiler is not None
        if given or not worth_compiling(objective.blocks, objective.noise, options, work):
            return self
        compiler = compiler or Compiler()
        blocks = [replace(block, compiler=compiler) for block in objective.blocks]
        return self.with_objective(objective.with_blocks(blocks))

    def fitted(self, x: Floats) -> FittedData:
        """Pair each curve with its row of `x`."""
        return FittedData(self.objective.blocks, x, self.counts)

    def diagnose(self, x: Floats) -> Diagnosis:
        return self.noise.diagnose(self.fitted(x))

    def select(self, curves: Indices) -> "Problem":
        return replace(self, objective=self.objective.select(curves), counts=self.counts[curves])

    def curve(self, index: int) -> "Problem":
        """Give one curve, without the rows that pad it."""
        alone = self.select(np.array([index]))
        if alone.counts[0] == alone.objective.rows:
            return alone
        blocks = [
            block.select(slice(None), slice(count))
            for block in alone.objective.blocks
            if (count := int(block.counts()[0]))
        ]
        return alone.with_objective(alone.objective.with_blocks(blocks))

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

    def local_solve(
        self,
        start: Floats,
        curves: Indices,
        watch: Watch,
        steps: int,
        precision: float,
        box: Box | None = None,
    ) -> Descent:
        return local_solve(self.projector, box or self.box, start, curves, watch, steps, precision)
