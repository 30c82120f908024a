"""What the loop asks of a method: propose a step, then judge it."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, Mask, take
from fitq.solver.methods.box import Box, Step
from fitq.solver.objective.point import Point


class Review(NamedTuple):
    """Whether a step is taken, and what the history says of it."""

    accepted: Mask
    kind: Array | int
    gain_ratio: Floats | float = math.nan
    damping: Floats | float = math.nan
    trust_radius: Floats | float = math.nan


class Strategy(ABC):
    """Every array that a strategy keeps as an attribute has one entry a member."""

    descends = True
    """Whether an accepted step never raises the cost by more than rounding."""

    def begin(self, point: Point) -> None:  # noqa: B027
        """Set up the state for these members."""

    @abstractmethod
    def propose(self, point: Point, box: Box) -> Step: ...

    @abstractmethod
    def review(self, point: Point, trial: Point, step: Step) -> Review: ...

    def keep(self, members: Indices) -> None:
        """Forget all but these members."""
        for name, state in vars(self).items():
            if isinstance(state, np.ndarray):
                setattr(self, name, take(state, members))
            elif isinstance(state, Strategy):
                state.keep(members)
