"""A request understood: all that a fit, or every curve of a batch, has apart from its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from solver.arrays import Floats, Indices
from solver.errors import InputError
from solver.methods.box import Box
from solver.model.block import Block
from solver.naming import listed, quoted
from solver.noise import NOISES
from solver.objective.objective import Objective
from solver.options import Options
from solver.problem.binding import Binding
from solver.problem.cells import TimeAxis
from solver.problem.layout import Layout
from solver.problem.problem import Problem
from solver.request import ModelSpec, Request

_BYTES_A_FIGURE = 256


@dataclass(frozen=True)
class Sample:
    """Usable data, as (1 or curves, rows) arrays."""

    variables: Mapping[str, Floats]
    response: Floats | None
    root_weight: Floats | None
    size: int

    def on_rows(self, rows: Indices) -> "Sample":
        return Sample(
            {name: column[:, rows] for name, column in self.variables.items()},
            None if self.response is None else self.response[:, rows],
            None if self.root_weight is None else self.root_weight[:, rows],
            len(rows),
        )


@dataclass(frozen=True)
class Design:
    request: Request
    binding: Binding
    layout: Layout
    time_axis: TimeAxis | None

    @property
    def options(self) -> Options:
        return self.request.options

    def problem(self, samples: Sequence[Sample], rows: Indices) -> Problem:
        """From a sample for each group, and the number of rows that each curve has in all."""
        layout = self.layout
        blocks = [
            Block(
                model,
                group.positions,
                part.size,
                part.variables,
                part.response,
                part.root_weight,
                group=number,
                output=output,
            )
            for number, (group, part) in enumerate(zip(layout.groups, samples, strict=True))
            for output, model in enumerate(group.models)
        ]
        return Problem(
            self.binding.kind,
            Objective(blocks, len(layout.names), NOISES[self.options.noise]),
            Box(layout.lower[None], layout.upper[None]),
            layout.initial,
            rows * len(self.binding.responses),
            len(samples),
            self.binding.catalogue,
        )

    def check_memory(self, rows: int) -> None:
        """Refuse a Jacobian, with the steps on the way to it, that would not fit in memory."""
        count, limits = len(self.layout.names), self.request.limits
        rows *= len(self.binding.responses)
        if np.dtype(np.float64).itemsize * rows * (count + 1) > limits.working_bytes:
            message = f"{rows:,} rows times {count} parameters is more than fits in memory."
            raise InputError("data", f"{message} Use fewer rows or fewer parameters.")

    def check_table(self, curves: int) -> None:
        """Refuse a batch whose results, with their histories, would not fit in memory."""
        figures = len(self.layout.parameters) + len(self.layout.derived)
        if _BYTES_A_FIGURE * curves * figures > self.request.limits.working_bytes:
            message = f"{curves:,} curves times {figures} quantities is more than fits in memory."
            raise InputError("data", f"{message} Split the batch.")


@dataclass(frozen=True)
class FitPlan:
    design: Design
    problem: Problem
    rows: Indices
    """The row of the data behind each residual; for a system, the number of each equation."""
    labels: tuple[str, ...]
    dropped: Mapping[str, Indices]
    """The rows left out for each reason."""


def only_model(request: Request) -> ModelSpec:
    if request.models is not None:
        raise InputError("models", "Only a comparison takes models. Give one model.")
    if request.model is None:
        raise InputError("model", "Give a model: a name from the catalogue, or an expression.")
    return request.model


def check_lengths(lengths: Mapping[str, int]) -> int:
    """The number of rows that all these columns have."""
    if len(set(lengths.values())) > 1:
        firsts: dict[int, str] = {}
        for name, size in lengths.items():
            firsts.setdefault(size, name)
        sizes = listed([f"{quoted(name)} has {size:,}" for size, name in firsts.items()])
        raise InputError("data", f"The columns differ in length: {sizes}. Use null for a gap.")
    return next(iter(lengths.values()), 1)
