"""Rules by which Levenberg-Marquardt changes its damping μ after a step with gain ratio ρ.

Each keeps one more number a member, its `memory`.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from fitq.solver.arrays import every
from fitq.solver.figures import Figures, at_least, either

_TWO = np.float64(2.0)


class Rule(Protocol):
    first_memory: ClassVar[float]

    def update(
        self, damping: Figures, memory: Figures, gain: Figures
    ) -> tuple[Figures, Figures]: ...


@dataclass(frozen=True)
class Nielsen:
    """Accepted: μ ← μ·max(least, 1 − (2ρ−1)³) and ν ← 2. Rejected: μ ← μν and ν ← 2ν."""

    least: float = 1 / 3
    first_memory: ClassVar[float] = 2.0

    def update(self, damping: Figures, memory: Figures, gain: Figures) -> tuple[Figures, Figures]:
        accepted = gain > 0
        excess = 2 * gain - 1
        eased = at_least(1 - excess * excess * excess, self.least)
        if every(accepted):
            return damping * eased, _TWO
        return damping * either(accepted, eased, memory), either(accepted, 2.0, 2 * memory)


@dataclass(frozen=True)
class Marquardt:
    """ρ < ¼ doubles μ, and ρ > ¾ divides it by three."""

    first_memory: ClassVar[float] = 0.0

    def update(self, damping: Figures, memory: Figures, gain: Figures) -> tuple[Figures, Figures]:
        return damping * either(gain > 0.75, 1 / 3, either(gain >= 0.25, 1.0, 2.0)), memory


@dataclass(frozen=True)
class Geometric:
    """From the λ that last worked, try λ·decrease, then λ, λ·increase, λ·increase² and so on.

    The memory is 1 while the decreased value is on trial.
    """

    decrease: float
    increase: float
    first_memory: ClassVar[float] = 1.0

    def update(self, damping: Figures, memory: Figures, gain: Figures) -> tuple[Figures, Figures]:
        accepted = gain > 0
        raised = either(memory == 1, 1 / self.decrease, self.increase)
        return damping * either(accepted, self.decrease, raised), either(accepted, 1.0, 0.0)
