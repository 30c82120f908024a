"""Rules by which Levenberg-Marquardt changes its damping μ after a step with gain ratio ρ.

Each keeps one more number a member, its `memory`.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from fitq.solver.arrays import Floats


class Rule(Protocol):
    first_memory: ClassVar[float]

    def update(self, damping: Floats, memory: Floats, gain: Floats) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Nielsen:
    """Accepted: μ ← μ·max(least, 1 − (2ρ−1)³) and ν ← 2. Rejected: μ ← μν and ν ← 2ν."""

    least: float = 1 / 3
    first_memory: ClassVar[float] = 2.0

    def update(self, damping: Floats, memory: Floats, gain: Floats) -> tuple[Floats, Floats]:
        accepted = gain > 0
        excess = 2 * gain - 1
        eased = np.maximum(1 - excess * excess * excess, self.least)
        return damping * np.where(accepted, eased, memory), np.where(accepted, 2.0, 2 * memory)


@dataclass(frozen=True)
class Marquardt:
    """ρ < ¼ doubles μ, and ρ > ¾ divides it by three."""

    first_memory: ClassVar[float] = 0.0

    def update(self, damping: Floats, memory: Floats, gain: Floats) -> tuple[Floats, Floats]:
        return damping * np.where(gain > 0.75, 1 / 3, np.where(gain >= 0.25, 1.0, 2.0)), memory


@dataclass(frozen=True)
class Geometric:
    """From the λ that last worked, try λ·decrease, then λ, λ·increase, λ·increase² and so on.

    The memory is 1 while the decreased value is on trial.
    """

    decrease: float
    increase: float
    first_memory: ClassVar[float] = 1.0

    def update(self, damping: Floats, memory: Floats, gain: Floats) -> tuple[Floats, Floats]:
        accepted = gain > 0
        raised = np.where(memory == 1, 1 / self.decrease, self.increase)
        return damping * np.where(accepted, self.decrease, raised), np.where(accepted, 1.0, 0.0)
