"""Counts: of events, by Poisson's law, and of successes out of trials, by the binomial law."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Mask
from fitq.solver.model import Block
from fitq.solver.noise.interface import Diagnosis, FittedData, per_degree, weighted_mean
from fitq.solver.noise.likelihood import Likelihood, divergence, gathered, logarithmic_limits

_EMPTY = 1e-10
"""The least mean of a row with no count, which keeps 1/μ finite where a tail underflows."""
_UNHEARD_OF = 1e-200
"""The least mean of a row with a count."""
_CERTAIN = 1e-15
"""How near to 1 a probability can come before 1 − μ has no digit left."""
_STEEP = 1e-6
_STRAY = 1e-6
"""A mean that is this far outside its range is there by more than the fit's own precision."""
_ONE_COUNT = 1.0
"""This is added to each variance in the tests of residuals. Pearson's residual of a count where
almost none is expected is so large and so rare that it would swamp them."""
_STRETCH = 10.0
_EXCESS = 1.15
"""Less overdispersion than this changes the standard errors too little to matter."""


class Counts(Likelihood):
    @abstractmethod
    def fourth_cumulant(self, mean: Floats, variance: Floats) -> Floats:
        """Give the fourth cumulant of a count that has this variance."""

    def diagnose(self, fitted: FittedData) -> Diagnosis:
        response, mean, trials = gathered(fitted)
        unit, deviance = self.continued(response, mean)
        deviance *= trials
        gap, variance = (mean - response) * trials, unit * trials
        chi_square = np.vecdot(gap, (mean - response) / unit)
        softened = 1 / (variance + _ONE_COUNT)
        residuals = gap * np.sqrt(softened)
        chance = _chance_of_scatter(
            np.vecdot(residuals, residuals),
            np.vecdot(variance, softened),
            np.vecdot(2 * variance**2 + self.fourth_cumulant(mean, variance), softened**2),
            fitted.degrees / fitted.counts,
        )
        # That test cannot see one count where none is possible.
        lone = special.erfc(np.sqrt(deviance.max(axis=1) / 2)) * fitted.counts * 100
        rss = np.fmin(np.add.reduce(deviance, axis=1), np.inf)
        dispersion = per_degree(chi_square, fitted.degrees)
        impossible = np.asarray(self.impossible(response, mean).any(axis=1))
        return Diagnosis(rss, chi_square, dispersion, residuals, np.fmin(chance, lone), impossible)

    def impossible(self, response: Floats, fitted: Floats) -> Mask:
        low, high = self.support
        below = np.where(response > low, fitted <= low, fitted < low - _STRAY)
        return below | np.where(response < high, fitted >= high, fitted > high + _STRAY)


def _chance_of_scatter(squares: Floats, mean: Floats, variance: Floats, left: Floats) -> Floats:
    """Match a scaled χ² to a sum of squares, of whose mean and variance the fit `left` a share."""
    scale, chance, excess = variance / (2 * mean), np.ones(len(mean)), squares > _EXCESS * mean
    chance[excess] = special.chdtrc((left * mean / scale)[excess], (squares / scale)[excess])
    return chance


class Poisson(Counts):
    support = (0.0, np.inf)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def fourth_cumulant(self, mean: Floats, variance: Floats) -> Floats:
        return variance

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * divergence(response, mean)

    def null_deviance(self, response: Floats, root_weight: Floats | None) -> Floats:
        """About their own mean, only the counts' logarithmic terms are left of the deviance."""
        ratios = np.fmax(response / weighted_mean(response, root_weight), _UNHEARD_OF)
        weighted = response if root_weight is None else response * np.square(root_weight)
        return np.asarray(2 * np.vecdot(weighted, np.log(ratios, out=ratios)).clip(0))

    def inside(self, response: Floats, mean: Floats) -> Floats:
        return np.maximum(mean, np.where(response > 0, _UNHEARD_OF, _EMPTY))

    def edge_variance(self, response: Floats) -> Floats:
        return np.maximum(_STEEP * response, _EMPTY)

    def rough_variance(self, response: Floats, weight: Floats | float) -> Floats:
        # Weights of 1/y alone would favour the rows that happen to be low.
        return response + 3.0

    def limits(self, mean: Floats, half: Floats, of_mean: bool) -> tuple[Floats, Floats]:
        """A new count's band is even on the scale of its root, where the variance is constant."""
        mean = np.maximum(mean, _EMPTY)
        if of_mean:
            return logarithmic_limits(mean, half)
        root = np.sqrt(mean)
        step = np.minimum(half / (2 * root), np.sqrt(half) + 1)
        return np.square(np.maximum(root - step, 0.0)), np.square(root + step)

    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        counts = gathered(fitted)[0]
        saturated = special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)
        return float(saturated.sum() - rss / 2)

    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        """Draw counts, which come in lumps of `variance` where the dispersion was estimated."""
        blocks = []
        for block in fitted.blocks:
            mean = block.fitted(fitted.x, fitted.curves).clip(0) / variance
            drawn = random.poisson(np.minimum(mean, 1e18), (count, block.size)) * variance
            blocks.append(replace(block, response=np.asarray(drawn, dtype=np.float64)))
        return blocks


class Binomial(Counts):
    """The response is the share of successes, and its weight is the number of trials."""

    support = (0.0, 1.0)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def fourth_cumulant(self, mean: Floats, variance: Floats) -> Floats:
        return variance * (1 - 6 * self.variance(mean.clip(0, 1)))

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * (divergence(response, mean) + divergence(1 - response, 1 - mean))

    def inside(self, response: Floats, mean: Floats) -> Floats:
        lowest = np.where(response > 0, _UNHEARD_OF, _EMPTY)
        highest = 1 - np.where(response < 1, _CERTAIN, _EMPTY)
        return np.asarray(np.minimum(np.maximum(mean, lowest), highest))

    def edge_variance(self, response: Floats) -> Floats:
        return np.maximum(_STEEP * self.variance(response), _EMPTY)

    def rough_variance(self, response: Floats, weight: Floats | float) -> Floats:
        return self.variance((response * weight + 2) / (weight + 4))

    def limits(self, mean: Floats, half: Floats, of_mean: bool) -> tuple[Floats, Floats]:
        """The band of the probability is even on the logit scale, as in logistic regression."""
        if not of_mean:
            return (mean - half).clip(0, 1), (mean + half).clip(0, 1)
        mean = mean.clip(_UNHEARD_OF, 1 - _CERTAIN)
        step = half / self.variance(mean)
        lower, upper = (special.expit(special.logit(mean) + side) for side in (-step, step))
        # Where the probability is lost in its own error, that scale would stretch over all of it.
        return np.maximum(lower, mean - _STRETCH * half), np.minimum(upper, mean + _STRETCH * half)

    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        share, _, trials = gathered(fitted)
        hits, misses = share * trials, (1 - share) * trials
        ways = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(misses + 1)
        saturated = ways + special.xlogy(hits, share) + special.xlogy(misses, 1 - share)
        return float(saturated.sum() - rss / 2)

    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        """Draw successes, out of fewer trials where an estimated dispersion says so."""
        blocks = []
        for block in fitted.blocks:
            assert block.root_weight is not None
            trials = np.clip(np.rint(np.square(block.root_weight) / variance), 1, 1e18)
            mean = block.fitted(fitted.x, fitted.curves).clip(0, 1)
            drawn = random.binomial(trials.astype(np.int64), mean, (count, block.size))
            blocks.append(replace(block, response=drawn / trials))
        return blocks
