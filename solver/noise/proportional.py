"""Noise whose standard deviation is in proportion to the fitted value, as in the gamma family."""

from dataclasses import replace

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Mask
from fitq.solver.model import Block
from fitq.solver.noise.interface import Diagnosis, FittedData
from fitq.solver.noise.likelihood import Likelihood, divergence, gathered, logarithmic_limits
from fitq.solver.noise.normal import capped

_LEAST_SHARE = 1e-9
"""The least mean, as a share of the response. A response may be negative, and so its mean too."""
_STEEP = 1e-12


class Proportional(Likelihood):
    def variance(self, mean: Floats) -> Floats:
        return np.square(mean)

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * divergence(np.ones(1), response / mean)

    def inside(self, response: Floats, mean: Floats) -> Floats:
        return np.where(mean / response < _LEAST_SHARE, _LEAST_SHARE * response, mean)

    def edge_variance(self, response: Floats) -> Floats:
        return _STEEP * np.square(response)

    def rough_variance(self, response: Floats, weight: Floats | float) -> Floats:
        return np.square(response)

    def limits(self, mean: Floats, half: Floats, of_mean: bool) -> tuple[Floats, Floats]:
        return logarithmic_limits(mean, half) if of_mean else (mean - half, mean + half)

    def impossible(self, response: Floats, fitted: Floats) -> Mask:
        return fitted / response <= 0

    def diagnose(self, fitted: FittedData) -> Diagnosis:
        found = super().diagnose(fitted)
        return found._replace(residuals=capped(found.residuals, fitted.counts))

    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        """Compute that of the gamma distribution, at a dispersion of the deviance over n."""
        response, _, weight = gathered(fitted)
        count = int(fitted.counts[0])
        shape = weight * count / np.float64(rss)
        # Stirling's series takes over where the exact form would lose all its digits.
        exact = shape * (np.log(shape) - 1) - special.gammaln(shape)
        peak = np.where(shape < 1e5, exact, np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape))
        return float((peak - np.log(np.abs(response))).sum() - count / 2)

    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        blocks = []
        for block in fitted.blocks:
            shape = (1.0 if block.root_weight is None else np.square(block.root_weight)) / variance
            ratios = np.maximum(random.gamma(shape, 1 / shape, (count, block.size)), _LEAST_SHARE)
            blocks.append(replace(block, response=block.fitted(fitted.x, fitted.curves) * ratios))
        return blocks
