"""Robust losses, as a change of the residuals that leaves a least-squares problem.

With u = r/scale, a loss replaces r² by scale²·ρ(u²), so the residual becomes sign(r)·scale·√ρ.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fitq.solver.arrays import Floats

_Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Loss:
    """Each function takes z = u²."""

    tuning: float
    """The scale, in standard deviations, that is 95% efficient when the errors are normal."""
    degrees: float
    """The estimate of the variance wavers as one from this share of the degrees of freedom does.
    The share is from simulation. With all of them, intervals from ten rows would cover only 92%."""
    ratio: _Function
    """ρ(z)/z, which is 1 at z = 0."""
    weight: _Function
    """ρ'(z): the weight that a row is left with."""
    curvature: _Function
    """The second derivative of ½ρ(u²) by u."""

    def factors(self, residuals: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """What multiplies each residual, and what multiplies its derivatives."""
        z = np.square(residuals / scale)
        shrink = np.sqrt(self.ratio(z))
        return shrink, self.weight(z) / shrink


def _huber_weight(z: Floats) -> Floats:
    return 1 / np.sqrt(np.maximum(z, 1.0))


def _huber_ratio(z: Floats) -> Floats:
    weight = _huber_weight(z)
    return weight * (2 - weight)


def _cauchy_ratio(z: Floats) -> Floats:
    z = np.maximum(z, 1e-300)
    return np.log1p(z) / z


def _tukey_ratio(z: Floats) -> Floats:
    inner = np.minimum(z, 1.0)
    return np.asarray((1 - inner + inner * inner / 3) / np.maximum(z, 1.0))


LOSSES = {
    "huber": Loss(1.345, 0.8, _huber_ratio, _huber_weight, lambda z: np.where(z <= 1, 1.0, 0.0)),
    "soft_l1": Loss(
        1.287,
        0.8,
        lambda z: 2 / (1 + np.sqrt(1 + z)),
        lambda z: (1 + z) ** -0.5,
        lambda z: (1 + z) ** -1.5,
    ),
    "cauchy": Loss(
        2.385, 0.74, _cauchy_ratio, lambda z: 1 / (1 + z), lambda z: (1 - z) / (1 + z) ** 2
    ),
    "tukey": Loss(
        4.685,
        0.68,
        _tukey_ratio,
        lambda z: np.square(np.maximum(1 - z, 0.0)),
        lambda z: np.maximum(1 - z, 0.0) * (1 - 5 * np.minimum(z, 1.0)),
    ),
}
