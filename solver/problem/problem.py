"""What the engine needs to know of some curves that share a model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, every, some
from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.compiled.compiler import Compiler, Work, worth_compiling
from fitq.solver.methods.box import Box
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.projection import Projector
from fitq.solver.methods.schedule import descend, local_solve
from fitq.solver.model import Block
from fitq.solver.model.interface import linear_parameters
from fitq.solver.monitor import Watch
from fitq.solver.noise import NORMAL, Diagnosis, FittedData, Noise
from fitq.solver.objective.objective import Objective
from fitq.solver.options import Options
from fitq.solver.problem.resolved import ModelKind

_ALWAYS_DIAGNOSED = 5_000_000
"""A diagnosis of fewer rows times parameters takes too little time to be worth leaving out."""
_DIAGNOSED_AT_ONCE = 16_000
"""A likelihood's diagnosis takes dozens of passes, so its cells should stay in the cache."""


@dataclass(frozen=True)
class Problem:
    """`counts` has the number of residuals of each curve. Rows that pad a curve have no weight."""

    kind: ModelKind
    objective: Objective
    box: Box
    given: Floats
    """The user's starts, with NaN where there is none."""
    counts: Indices
    groups: int = 1
    catalogue: NamedModel | None = None
    variances: tuple[int, ...] = ()
    """The number of each response's variance, where several variances are to be estimated."""
    starts: Floats | None = None
    """The starts of each curve, where they differ. `given` is then their median."""

    @property
    def size(self) -> int:
        return self.objective.size

    @cached_property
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
        blocks = [*self.objective.blocks, *self.objective.priors]
        linear = linear_parameters(tuple(dict.fromkeys(block.model for block in blocks)))
        places = {i for block in blocks for name, i in block.parameters.items() if name in linear}
        return np.array([index not in places for index in range(self.size)], dtype=bool)

    @cached_property
    def by_group(self) -> list[list[Block]]:
        """The blocks of each group."""
        found: list[list[Block]] = [[] for _ in range(self.groups)]
        for block in self.objective.blocks:
            found[block.group].append(block)
        return found

    @cached_property
    def shared(self) -> Mask:
        """The parameters that more than one group has."""
        places = [place for blocks in self.by_group for place in blocks[0].parameters.values()]
        return np.bincount(places, minlength=self.size) > 1

    @cached_property
    def linear(self) -> Indices:
        return (~self.nonlinear).nonzero()[0]

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.objective, self.linear)

    @property
    def approximation(self) -> "Problem":
        """A problem of plain least squares whose minimum is near this one's."""
        return self if self.objective.approximation is self.objective else self._approximation

    @cached_property
    def _approximation(self) -> "Problem":
        return self.with_objective(self.objective.approximation)

    @property
    def rugged(self) -> bool:
        """Whether a model has corners, which give the cost many minima close together."""
        return any(block.model.rugged for block in self.objective.blocks)

    def needs_search(self, options: Options) -> bool:
        """Say whether a parameter that cannot be solved for lacks a start, and may be sought."""
        missing = self.unstarted
        return options.search != "never" and some(missing) and some(missing & self.nonlinear)

    @cached_property
    def unstarted(self) -> Mask:
        """The parameters that were given no start."""
        return np.isnan(self.given)

    def with_objective(self, objective: Objective) -> "Problem":
        return self if objective is self.objective else replace(self, objective=objective)

    def compiled(
        self,
        options: Options,
        compiler: Compiler | None = None,
        curves: int = 1,
        *,
        searching: bool = False,
        eager: bool = False,
    ) -> "Problem":
        """Give the problem a compiler, if the work ahead on so many curves will repay that.

        `searching` says that a search is to come although there is a start. If `eager`, a small
        formula is compiled anyway.
        """
        objective = self.objective
        nonlinear = self.size - len(self.linear)
        work = Work(curves, self.size, nonlinear, searching or self.needs_search(options), eager)
        given = objective.blocks[0].compiler is not None
        if given or not worth_compiling(objective.blocks, objective.noise, options, work):
            return self
        compiler = compiler or Compiler()
        blocks = [replace(block, compiler=compiler) for block in objective.blocks]
        return self.with_objective(objective.with_blocks(blocks))

    def fitted(self, x: Floats) -> FittedData:
        """Pair each curve with its row of `x`."""
        return FittedData(self.objective.blocks, x, self.counts)

    def diagnose(self, x: Floats, needed: bool = True) -> Diagnosis:
        """If the diagnosis is not `needed`, long data are spared the pass, and it is all NaN."""
        if not needed and self.objective.rows * self.size > _ALWAYS_DIAGNOSED:
            unknown = np.full((3, len(x)), np.nan)
            residuals = np.zeros((len(x), self.objective.rows))
            return Diagnosis(unknown[0], unknown[1], unknown[2], residuals)
        if self.groups > 1 and self.noise is NORMAL:  # The objective takes like groups together.
            return NORMAL.diagnosis_of(
                self.fitted(x), self.objective.plain.residuals(x, self.curves)
            )
        step = max(_DIAGNOSED_AT_ONCE // self.objective.rows, 1)
        if len(x) <= step or self.noise.quadratic:
            return self.noise.diagnose(self.fitted(x))
        parts = []
        for first in range(0, len(x), step):
            some_curves = slice(first, first + step)
            blocks = [block.select(some_curves, slice(None)) for block in self.objective.blocks]
            fitted = FittedData(blocks, x[some_curves], self.counts[some_curves])
            parts.append(self.noise.select(self.curves[some_curves]).diagnose(fitted))
        columns = zip(*parts, strict=True)
        return Diagnosis._make(None if c[0] is None else np.concatenate(c) for c in columns)

    def select(self, curves: Indices) -> "Problem":
        if len(curves) == len(self.counts) and self.starts is None and every(curves == self.curves):
            return self
        chosen = replace(self, objective=self.objective.select(curves), counts=self.counts[curves])
        if self.starts is None:
            return chosen
        if len(starts := self.starts[curves]) == 1:
            return replace(chosen, given=starts[0], starts=None)
        return replace(chosen, starts=starts)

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
