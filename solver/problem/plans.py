"""A request, checked and ready to run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, Mask, indices, some
from fitq.solver.columns import TimeAxis
from fitq.solver.errors import OverLimit
from fitq.solver.model import Block
from fitq.solver.model.block import Bins
from fitq.solver.noise import Correlated, ErrorsInX, Noise, Scaled
from fitq.solver.objective.objective import Objective
from fitq.solver.options import Options
from fitq.solver.problem.controls import Normalisation
from fitq.solver.problem.inputs import LABEL
from fitq.solver.problem.layout import Layout
from fitq.solver.problem.matrices import bins_of, covariance_of
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ResolvedModel
from fitq.solver.problem.screening import Cells, Screen, Screening
from fitq.solver.request import Request

_BYTES_A_FIGURE = 256
_MATRICES = 8
_MOST_REPLICATES = 10**9
VARIANCE_POWERS = {"auto": (0,), "normal": (0,), "proportional": (2,), "combined": (0, 2)}
"""The noises that a population can have, each with the powers of the curve in its variance."""


class Screened(NamedTuple):
    """One response on every row, with the series end to end, and what screening found in each."""

    block: Block
    usable: Mask | None
    screenings: list[Screening]


@dataclass(frozen=True)
class Plan:
    """What a fit, and every curve of a batch, has apart from its rows."""

    request: Request
    model: ResolvedModel
    layout: Layout
    time_axis: TimeAxis | None
    normalisation: Normalisation | None

    @property
    def shared(
        self,
    ) -> tuple[Request, ResolvedModel, Layout, TimeAxis | None, Normalisation | None]:
        """The fields above, with which a plan of some rows begins."""
        return self.request, self.model, self.layout, self.time_axis, self.normalisation

    @property
    def options(self) -> Options:
        return self.request.options

    @property
    def noise(self) -> Noise:
        if self.model.roles.sigma_x:
            return ErrorsInX(str(self.model.x_column))
        return self.options.noise_model

    @cached_property
    def bins(self) -> Bins | None:
        return bins_of(self.request, self.model)

    @property
    def fewest_values(self) -> int:
        """A prior can stand in for a value, unless it must be weighed against their scatter."""
        layout = self.layout
        return max(len(layout.names) - len(layout.priors) * self.options.absolute_sigma, 1)

    def screened(
        self,
        series: Sequence[Cells],
        size: int,
        group: int,
        output: int,
        excluded: Mapping[str, Mask],
    ) -> Screened:
        """Screen one response of one group, each of whose series has `size` rows."""
        found = [
            Screen(self.model, self.options, output, cells, len(series) > 1).run(excluded)
            for cells in series
        ]

        def optional(columns: list[Floats | None]) -> Floats | None:
            return None if columns[0] is None else _end_to_end([np.asarray(c) for c in columns])

        own = self.layout.groups[group]
        labels = {
            name: _end_to_end([cells.columns[name] for cells in series])
            for name in series[0].columns
            if name.startswith(LABEL)
        }
        if (count := len(series)) > 1:  # The replicates of two groups are other experiments.
            numbers = np.arange(count, dtype=np.float64) + group * _MOST_REPLICATES
            labels["replicate"] = numbers.repeat(size)[None]
        block = Block(
            own.models[output],
            own.positions,
            size * len(series),
            {n: _end_to_end([cells.columns[n] for cells in series]) for n in self.model.variables},
            optional([each.response for each in found]),
            optional([each.root_weight for each in found]),
            found[0].context,
            optional([each.sigma_x for each in found]),
            group,
            output,
            labels=labels,
            bins=self.bins,
            censored=optional([each.censored for each in found]),
        )
        if all(each.usable is None for each in found):
            return Screened(block, None, found)
        masks = [np.ones((1, size), dtype=bool) if e.usable is None else e.usable for e in found]
        return Screened(block, np.hstack(np.broadcast_arrays(*masks)), found)

    def problem_of(self, blocks: Sequence[Block], counts: Indices) -> Problem:
        """`counts` has the number of values that each curve has in all its blocks."""
        layout, measured = self.layout, self.model.measured
        variances: tuple[int, ...] = ()
        if len(measured) > 1 and self.options.separates_variances:
            outputs = range(len(self.model.responses))
            variances = tuple(sum(each <= output for each in measured) - 1 for output in outputs)
        noise = self.noise
        if any(block.censored is not None and some(block.censored) for block in blocks):
            noise = Scaled.censoring(
                noise, self.options.absolute_sigma or self.options.noise != "auto"
            )
        if (covariance := covariance_of(self.request, self.model)) is not None:
            noise = Correlated(covariance, blocks[0])
        return Problem(
            self.model.kind,
            Objective(blocks, len(layout.names), noise, layout.priors),
            layout.box,
            layout.initial,
            counts,
            len(layout.groups) if blocks[0].parent is None else blocks[-1].group + 1,
            self.model.catalogue,
            variances,
        )

    def check_memory(self, rows: int) -> None:
        """Refuse a Jacobian, with the steps on the way to it, that would not fit in memory."""
        count, limits = len(self.layout.names), self.request.limits
        responses = self.model.responses
        rows *= max(len(responses), len(responses[0].model.states))
        if self.layout.is_large:  # Each row has its group's columns, and each group a few matrices.
            count = self.layout.width
            rows += _MATRICES * len(self.layout.groups) * count
        if np.dtype(np.float64).itemsize * rows * (count + 1) > limits.working_bytes:
            message = f"{rows:,} rows times {count} parameters is more than fits in memory."
            raise OverLimit("data", f"{message} Use fewer rows or fewer parameters.")

    def check_table(self, curves: int) -> None:
        """Refuse a batch whose results, with their histories, would not fit in memory."""
        figures = len(self.layout.parameters) + len(self.layout.derived)
        if _BYTES_A_FIGURE * curves * figures > self.request.limits.working_bytes:
            message = f"{curves:,} curves times {figures} quantities is more than fits in memory."
            raise OverLimit("data", f"{message} Split the batch.")


def _end_to_end(columns: Sequence[Floats]) -> Floats:
    return columns[0] if len(columns) == 1 else np.hstack(np.broadcast_arrays(*columns))


class Rows(NamedTuple):
    """Blocks of one curve, with the rows of the data that each holds."""

    blocks: list[Block]
    numbers: list[Indices | range]
    columns: list[Array]
    """The y column of each value, where there are several."""

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def joined(self) -> Indices:
        if len(self.numbers) == 1:
            return indices(self.numbers[0])
        return np.concatenate([np.zeros(0, dtype=np.intp), *map(indices, self.numbers)])


class Subject(NamedTuple):
    label: str
    group: int


@dataclass(frozen=True)
class FitPlan(Plan):
    """One fit, with the problem that its usable rows make."""

    problem: Problem
    used: Rows
    labels: tuple[str, ...]
    dropped: Mapping[str, Indices]
    """The rows that could not be used, by reason."""
    left_out: Rows
    """What `select` left out."""
    shown: Mapping[str, str]
    """The names that stand for the first series': a batch member's own, or its replicates'."""
    unknowns: tuple[Block, ...] = ()
    """The responses of the unknowns, with their samples and dilutions as labels."""

    subjects: tuple[Subject, ...] = ()
    """Those that have a usable row. If there are any, a block's `group` is one's number."""

    @cached_property
    def varying(self) -> list[str]:
        """The variables that change within a subject, with the one that has most values first."""
        blocks = self.used.blocks[:: len(self.used.blocks) // 50 | 1]
        steps = {
            name: sum(len(np.unique(block.variables[name])) - 1 for block in blocks)
            for name in self.model.variables
        }
        changing = sorted(filter(steps.get, steps), key=lambda name: -steps[name])
        return changing or list(self.model.variables[:1])

    @property
    def estimated(self) -> int:
        """The number of values that the likelihood of subjects has: with spreads and noise."""
        terms = len(VARIANCE_POWERS.get(self.options.noise, ())) * (not self.options.absolute_sigma)
        variances = len(set(self.problem.variances)) or 1
        return len(self.layout.names) + len(self.layout.random) + terms * variances

    @cached_property
    def group_numbers(self) -> dict[str, int]:
        return {label: number for number, label in enumerate(self.labels)}

    @cached_property
    def rows(self) -> Indices:
        """The row of the data behind each residual; for a system, the number of each equation."""
        return self.used.joined()
