"""Normal noise with outliers: a robust loss laid over the residuals of another noise model.

With u = r/scale, a loss replaces r² by scale²·ρ(u²), so the residual becomes sign(r)·scale·√ρ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.model import Block, Tile
from fitq.solver.noise.interface import Diagnosis, FittedData, Noise
from fitq.solver.noise.normal import capped, resampled

_OUTLYING = 3.0
"""Each loss leaves a row this many standard deviations out with less than half its weight."""
_NORMAL_MEDIAN = float(special.ndtri(0.75))
_Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Loss:
    """A robust loss. Each function takes z = u²."""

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
        """Give what multiplies each residual, and what multiplies its derivatives."""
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


@dataclass(frozen=True, eq=False)
class Robust(Noise):
    """A loss over the `base` noise. `scale` is each curve's usual residual, times the tuning."""

    base: Noise
    loss: Loss
    scale: Floats

    @property
    def plain(self) -> Noise:
        return self.base

    @property
    def loss_scale(self) -> Floats:
        return self.scale

    def select(self, curves: Indices) -> Noise:
        return replace(self, scale=self.scale[curves])

    def tiles(
        self, block: Block, x: Floats, curves: Indices, by: tuple[str, ...], guarded: bool
    ) -> Iterator[Tile]:
        for tile in self.base.tiles(block, x, curves, by, guarded):
            scale = self.scale[curves[tile.members], None]
            of_residuals, of_derivatives = self.loss.factors(tile.values[-1], scale)
            tile.values[-1] *= of_residuals
            tile.values[:-1] *= of_derivatives
            yield tile

    def diagnose(self, fitted: FittedData) -> Diagnosis:
        residuals = self.base.working_residuals(fitted)
        rss = np.vecdot(residuals, residuals)
        ordinary = np.where(self.outlying(residuals), 0.0, residuals)
        variance = self._variance(fitted, residuals)
        return Diagnosis(rss, rss, variance, capped(ordinary, fitted.counts))

    def _variance(self, fitted: FittedData, residuals: Floats) -> Floats:
        """Compute Huber's K²·Σψ²/(n − p)/mean(ψ')², where K is 1 + (p/n)·var(ψ')/mean(ψ')².

        The loss has scaled the rows of J, so this is multiplied by the mean square of that factor.
        """
        loss, scale, counts = self.loss, self.scale[:, None], fitted.counts
        z, padding = np.square(residuals / scale), residuals.shape[1] - counts
        scaling = np.square(loss.factors(residuals, scale)[1]).sum(axis=1) - padding
        influence = np.square(residuals * loss.weight(z)).sum(axis=1) / fitted.degrees
        bends = loss.curvature(z)
        curvature = (bends.sum(axis=1) - padding) / counts
        scatter = (np.vecdot(bends, bends) - padding) / counts / curvature**2 - 1
        correction = np.square(1 + fitted.x.shape[1] / counts * scatter)
        variance = correction * influence / curvature**2 * scaling / counts
        return np.where((fitted.degrees > 0) & (curvature > 0), variance, np.nan)

    def outlying(self, residuals: Floats) -> Mask:
        return np.abs(residuals) > _OUTLYING * self.scale[:, None] / self.loss.tuning

    def null_deviance(self, response: Floats, root_weight: Floats | None) -> Floats:
        return self.base.null_deviance(response, root_weight)

    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        return self.base.log_likelihood(fitted, rss, known_variance)

    def criterion(self, fitted: FittedData, rss: float) -> float:
        return self.base.criterion(fitted, rss)

    def approximation(self, block: Block) -> Block:
        return self.base.approximation(block)

    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        """Resample the residuals with either sign, since outliers move their mean."""
        residuals = self.base.working_residuals(fitted)[0]
        pool = np.append(residuals, -residuals) * np.sqrt(fitted.counts[0] / fitted.degrees[0])
        return resampled(fitted, residuals, pool, float(np.sqrt(variance)), count, random)


def robust_deviation(residuals: Floats, counts: Indices, size: int) -> Floats:
    """Estimate each curve's standard deviation from the median size of its residuals.

    The `size` − 1 smallest are left out, since the fit has made them so.
    """
    rows = residuals.shape[1]
    sizes = np.sort(np.abs(residuals), axis=1)
    first = np.minimum(rows - counts + size - 1, rows - 1)
    every = np.arange(len(sizes))
    median = (sizes[every, (first + rows - 1) // 2] + sizes[every, (first + rows) // 2]) / 2
    return np.asarray(median / _NORMAL_MEDIAN)
