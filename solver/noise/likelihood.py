"""Noise whose variance is a function V of the mean: counts, and noise in proportion to the mean.

The residuals are Pearson's, (μ − y)/√V(μ), and the derivatives are scaled alike, so that JᵀJ is the
expected information. The cost is half the deviance.

A mean outside its range, such as a negative count, would have no deviance, and a start there would
lead nowhere. So the deviance is continued past the edge by a steep parabola, which leads back in.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, Mask, some
from fitq.solver.model.block import Block, Tile, cut
from fitq.solver.noise.interface import Diagnosis, FittedData, Noise, per_degree, weighted_mean
from fitq.solver.noise.normal import capped

_WIDEST = 3.0
"""The most that a band reaches on a logarithmic scale, before it grows only in proportion."""


class Likelihood(Noise):
    """Noise from an exponential family, fitted by its deviance.

    A block's `root_weight` is the root of a prior weight, such as the number of trials.
    """

    normal = False

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Compute V."""

    @abstractmethod
    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        """Compute twice the log-likelihood that a mean within its range loses to a perfect one."""

    @abstractmethod
    def inside(self, response: Floats, mean: Floats) -> Floats:
        """Move each mean to the nearest value that is safely within its range."""

    @abstractmethod
    def edge_variance(self, response: Floats) -> Floats:
        """Give the variance that stands for V past the edge. It sets how steep the parabola is."""

    @abstractmethod
    def rough_variance(self, response: Floats, weight: Floats | float) -> Floats:
        """Guess V from the measurements alone."""

    @abstractmethod
    def tails(self, limit: Floats, sides: Floats, mean: Floats, weight: Floats) -> list[Floats]:
        """Give the chances below and above a limit. One that is hit counts against its side."""

    def tiles(
        self, block: Block, x: Floats, curves: Indices, by: tuple[str, ...], guarded: bool
    ) -> Iterator[Tile]:
        assert block.response is not None
        for tile in block.predictions(x, curves, by, guarded):
            values, chosen = tile.values, curves[tile.members]
            response = cut(block.response, chosen, tile.rows)
            variance, deviance = self.continued(response, values[-1])
            scale = 1 / np.sqrt(variance)
            if block.root_weight is not None:
                root_weight = cut(block.root_weight, chosen, tile.rows)
                scale *= root_weight
                deviance *= np.square(root_weight)
            values[-1] -= response
            values *= scale
            yield tile._replace(deviance=deviance)

    def continued(self, response: Floats, mean: Floats) -> tuple[Floats, Floats]:
        edge = self.inside(response, mean)
        variance, deviance = self.variance(edge), self.unit_deviance(response, edge)
        if some(outside := edge != mean):
            variance = np.where(outside, self.edge_variance(response), variance)
            deviance += (mean - edge) * (mean + edge - 2 * response) / variance
        return variance, np.maximum(deviance, 0.0)

    def diagnose(self, fitted: FittedData) -> Diagnosis:
        response, mean, weight = gathered(fitted)
        variance, deviance = self.continued(response, mean)
        pearson = (mean - response) * np.sqrt(weight / variance)
        chi_square = np.vecdot(pearson, pearson)
        rss = np.fmin(np.add.reduce(deviance * weight, axis=1), np.inf)
        dispersion, impossible = (
            per_degree(chi_square, fitted.degrees),
            self.impossible(response, mean),
        )
        return Diagnosis(
            rss, chi_square, dispersion, pearson, None, np.asarray(impossible.any(axis=1))
        )

    def null_deviance(self, response: Floats, root_weight: Floats | None) -> Floats:
        mean = np.broadcast_to(weighted_mean(response, root_weight), response.shape)
        deviance = self.continued(response, mean)[1]
        weighted = deviance if root_weight is None else deviance * np.square(root_weight)
        return np.asarray(np.add.reduce(weighted, axis=1))

    def normal_score(self, limit: Floats, sides: Floats, mean: Floats, weight: Floats) -> Floats:
        below, above = self.tails(limit, sides, self.inside(limit, mean), weight)
        return np.asarray(special.ndtri(np.where(sides < 0, below, above)))

    def deviation(self, mean: Floats, scales: Floats | None = None) -> Floats:
        return np.sqrt(self.variance(mean.clip(*self.support)))

    def approximation(self, block: Block) -> Block:
        assert block.response is not None
        weight = 1.0 if block.root_weight is None else np.square(block.root_weight)
        variance = self.rough_variance(block.response, weight)
        return replace(block, root_weight=np.sqrt(weight / variance))


def gathered(fitted: FittedData) -> tuple[Floats, Floats, Floats]:
    """Gather the response, the mean and the prior weight of all blocks, as (curves, rows)."""
    responses, means, weights = [], [], []
    for block in fitted.blocks:
        means.append(block.fitted(fitted.x, fitted.curves))
        weight = 1.0 if block.root_weight is None else np.square(block.root_weight)
        responses.append(np.broadcast_to(np.asarray(block.response), means[-1].shape))
        weights.append(np.broadcast_to(weight, means[-1].shape))
    if len(means) == 1:
        return responses[0], means[0], weights[0]
    return np.hstack(responses), np.hstack(means), np.hstack(weights)


def logarithmic_limits(mean: Floats, half: Floats) -> tuple[Floats, Floats]:
    """Give a band that is even on a logarithmic scale, and so keeps the sign of the mean.

    Where the mean is lost in its own error, that scale would stretch the band without bound.
    """
    share = np.where(half == 0, 0.0, half / np.abs(mean))
    outer = mean * np.exp(np.minimum(share, _WIDEST)) * np.maximum(share / _WIDEST, 1.0)
    inner = mean * np.exp(-share)
    return np.minimum(inner, outer), np.maximum(inner, outer)


def divergence(response: Floats, mean: Floats) -> Floats:
    """Compute y·log(y/μ) − y + μ, in a form that loses no digits where μ is near y."""
    absent = response == 0
    ratio = mean / np.where(absent, 1.0, response)
    return np.where(absent, mean, response * (ratio - 1 - np.log(ratio)))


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
    """Counts of events or of successes, whose law says how much they scatter."""

    counted = True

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

    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        response, _, trials = gathered(fitted)
        return float(self.saturated(response, trials).sum() - rss / 2)

    def flaws(self, response: Floats, usable: Mask | None) -> Iterator[tuple[Mask, str, str]]:
        advice = "Fit the raw counts, with any background as a term of the model."
        yield response < 0, "The count is negative", advice

    def impossible(self, response: Floats, fitted: Floats) -> Mask:
        low, high = self.support
        below = np.where(response > low, fitted <= low, fitted < low - _STRAY)
        return below | np.where(response < high, fitted >= high, fitted > high + _STRAY)


def _chance_of_scatter(squares: Floats, mean: Floats, variance: Floats, left: Floats) -> Floats:
    """Match a scaled χ² to a sum of squares, of whose mean and variance the fit `left` a share."""
    scale, chance = variance / (2 * mean), np.full(len(mean), 0.5)
    odd = (squares > _EXCESS * mean) | (squares < left * mean / 4)
    chance[odd] = special.chdtrc((left * mean / scale)[odd], (squares / scale)[odd])
    return chance


def _first_above(limit: Floats, sides: Floats) -> Floats:
    """Give the least count of the upper tail. It is 5 for <5, and 6 for >5."""
    return np.where(sides < 0, np.ceil(limit - _STRAY), np.floor(limit + _STRAY) + 1)


class Poisson(Counts):
    description = "Poisson counts"
    support = (0.0, np.inf)
    requirement = "stay positive"

    def variance(self, mean: Floats) -> Floats:
        return mean

    def fourth_cumulant(self, mean: Floats, variance: Floats) -> Floats:
        return variance

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * divergence(response, mean)

    def null_deviance(self, response: Floats, root_weight: Floats | None) -> Floats:
        """Compute the deviance about the mean count, of which only the logarithms are left."""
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
        """Give a band that is even on the log scale, or for a new count on that of its root."""
        mean = np.maximum(mean, _EMPTY)
        if of_mean:
            return logarithmic_limits(mean, half)
        root = np.sqrt(mean)
        step = np.minimum(half / (2 * root), np.sqrt(half) + 1)
        return np.square(np.maximum(root - step, 0.0)), np.square(root + step)

    def saturated(self, response: Floats, weight: Floats) -> Floats:
        return np.asarray(
            special.xlogy(response, response) - response - special.gammaln(response + 1)
        )

    def tails(self, limit: Floats, sides: Floats, mean: Floats, weight: Floats) -> list[Floats]:
        first = _first_above(limit, sides)
        return [special.gammaincc(first, mean), special.gammainc(first, mean)]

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
    """Successes out of trials. The response is their share, and its weight the number of trials."""

    description = "binomial counts"
    has_trials = True
    support = (0.0, 1.0)
    requirement = "stay between 0 and 1, as a probability"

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
        """Give the probability a band that is even on the logit scale, as in a GLM."""
        if not of_mean:
            return (mean - half).clip(0, 1), (mean + half).clip(0, 1)
        mean = mean.clip(_UNHEARD_OF, 1 - _CERTAIN)
        step = half / self.variance(mean)
        lower, upper = (special.expit(special.logit(mean) + side) for side in (-step, step))
        # Where the probability is lost in its own error, that scale would stretch over all of it.
        return np.maximum(lower, mean - _STRETCH * half), np.minimum(upper, mean + _STRETCH * half)

    def tails(self, limit: Floats, sides: Floats, mean: Floats, weight: Floats) -> list[Floats]:
        first = _first_above(limit * weight, sides)
        rest = weight + 1 - first
        return [special.betainc(rest, first, 1 - mean), special.betainc(first, rest, mean)]

    def saturated(self, response: Floats, weight: Floats) -> Floats:
        share, trials = response, weight
        hits, misses = share * trials, (1 - share) * trials
        ways = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(misses + 1)
        return np.asarray(ways + special.xlogy(hits, share) + special.xlogy(misses, 1 - share))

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


_LEAST_SHARE = 1e-9
"""The least mean, as a share of the response. A response may be negative, and so its mean too."""
_STEEP_IN_PROPORTION = 1e-12


class Proportional(Likelihood):
    """A standard deviation in proportion to the fitted value, as in the gamma family."""

    description = "in proportion to the fitted value"
    requirement = "keep the sign of the response"

    def variance(self, mean: Floats) -> Floats:
        return np.square(mean)

    def unit_deviance(self, response: Floats, mean: Floats) -> Floats:
        return 2 * divergence(np.ones(1), response / mean)

    def inside(self, response: Floats, mean: Floats) -> Floats:
        return np.where(mean / response < _LEAST_SHARE, _LEAST_SHARE * response, mean)

    def edge_variance(self, response: Floats) -> Floats:
        return _STEEP_IN_PROPORTION * np.square(response)

    def rough_variance(self, response: Floats, weight: Floats | float) -> Floats:
        return np.square(response)

    def limits(self, mean: Floats, half: Floats, of_mean: bool) -> tuple[Floats, Floats]:
        return logarithmic_limits(mean, half) if of_mean else (mean - half, mean + half)

    def flaws(self, response: Floats, usable: Mask | None) -> Iterator[tuple[Mask, str, str]]:
        signs = np.sign(response) if usable is None else np.where(usable, np.sign(response), 0)
        yield (
            np.where(signs.sum(axis=1, keepdims=True) < 0, -response, response) <= 0,
            "The response is zero, or of the other sign than the rest,",
            "Proportional noise cannot give that. Leave those rows out with select.",
        )

    def impossible(self, response: Floats, fitted: Floats) -> Mask:
        return fitted / response <= 0

    def diagnose(self, fitted: FittedData) -> Diagnosis:
        found = super().diagnose(fitted)
        return found._replace(residuals=capped(found.residuals, fitted.counts))

    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        """Compute that of the gamma distribution, at a dispersion of the deviance over n."""
        response, _, weight = gathered(fitted)
        count = int(fitted.counts[0])
        return float(self.saturated(response, weight * count / np.float64(rss)).sum() - count / 2)

    def saturated(self, response: Floats, weight: Floats) -> Floats:
        """Stirling's series takes over where the exact form would lose its digits."""
        exact = weight * (np.log(weight) - 1) - special.gammaln(weight)
        peak = np.where(weight < 1e3, exact, np.log(weight / (2 * np.pi)) / 2 - 1 / (12 * weight))
        return np.asarray(peak - np.log(np.abs(response)))

    def tails(self, limit: Floats, sides: Floats, mean: Floats, weight: Floats) -> list[Floats]:
        place = weight * limit / mean
        inner, outer = special.gammainc(weight, place), special.gammaincc(weight, place)
        return [np.where(limit > 0, inner, outer), np.where(limit > 0, outer, inner)]

    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        blocks = []
        for block in fitted.blocks:
            shape = (1.0 if block.root_weight is None else np.square(block.root_weight)) / variance
            ratios = np.maximum(random.gamma(shape, 1 / shape, (count, block.size)), _LEAST_SHARE)
            blocks.append(replace(block, response=block.fitted(fitted.x, fitted.curves) * ratios))
        return blocks
