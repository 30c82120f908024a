"""The interface of a noise model.

It turns a block's predictions into a least-squares problem: residuals r and columns J such that Jᵀr
is the gradient of the cost, and JᵀJ is the information. Twice the cost is the deviance.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, every
from fitq.solver.model import Block, Tile


class FittedData(NamedTuple):
    """Some curves, each with its fitted parameters and its number of rows."""

    blocks: Sequence[Block]
    x: Floats
    counts: Indices

    @property
    def curves(self) -> Indices:
        return np.arange(len(self.x))

    @property
    def degrees(self) -> Indices:
        return self.counts - int(self.x.shape[1])


class Diagnosis(NamedTuple):
    """What the residuals of fitted curves show."""

    rss: Floats
    """The deviance, with no robust loss and no prior."""
    chi_square: Floats
    """Pearson's statistic, which is the same as the rss where the noise is normal."""
    variance: Floats
    """The estimate of what multiplies (JᵀJ)⁻¹ to give the covariance."""
    residuals: Floats
    """Fitted minus observed as (curves, rows), evened out for a test of their pattern."""
    chance_of_scatter: Floats | None = None
    """How likely so much scatter is, if the noise says how much to expect. It is ½ if near that."""
    impossible: Mask | None = None
    """The curves that could not have been measured if their fit were true."""


class Noise(ABC):
    """How measurements scatter about their mean. An instance never changes."""

    description = "normal"
    normal = True
    """Whether the scatter is independent of the mean, so that a request may give it weights."""
    independent = True
    """Whether the scatter of a row is unrelated to the others', as far as has been stated."""
    counted = False
    """Whether the response is a count, whose law fixes the size of its scatter."""
    has_trials = False
    """Whether the response is a share of trials."""
    support: tuple[float, float] = (-np.inf, np.inf)
    """The range in which a mean can lie."""
    requirement = "be finite"
    """What the model must do to stay in that range, in the words of a refusal."""
    quadratic = False
    """Whether the residuals are linear in the predictions, so that one step fits a linear model."""
    scaled = False
    """Whether the size of the scatter moves the fit, and so is estimated with it."""

    @abstractmethod
    def tiles(
        self, block: Block, x: Floats, curves: Indices, by: tuple[str, ...], guarded: bool
    ) -> Iterator[Tile]:
        """Yield [J r] for member `i` at `x[i]`, on the data of `curves[i]`."""

    @abstractmethod
    def diagnose(self, fitted: FittedData) -> Diagnosis:
        """Work out the size of each curve's residuals, and the variance that it implies."""

    @abstractmethod
    def null_deviance(self, response: Floats, root_weight: Floats | None) -> Floats:
        """Compute, for each curve, the deviance of the best constant."""

    @abstractmethod
    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        """Compute the log-likelihood of a single curve."""

    @abstractmethod
    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        """Make `count` new sets of data like those of a single curve, as the curves of a batch."""

    def criterion(self, fitted: FittedData, rss: float) -> float:
        """Compute the term of an information criterion that measures the fit."""
        return -2 * self.log_likelihood(fitted, rss, False)

    def continued(self, response: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """Compute the variance and the deviance of each cell, wherever its mean lies."""
        return np.ones(1), np.square(mean - response)

    def deviances(self, response: Floats, mean: Floats) -> Floats:
        """Compute what each cell of unit weight adds to the deviance."""
        return self.continued(response, mean)[1]

    def saturated(self, response: Floats, weight: Floats) -> Floats:
        """Compute the log-likelihood of each cell, were its mean the response itself."""
        return np.log(weight / (2 * np.pi)) / 2

    def normal_score(self, limit: Floats, sides: Floats, mean: Floats, weight: Floats) -> Floats:
        """Give the t for which Φ(t) is the chance of a value below (−1) or above (1) the limit."""
        return sides * (mean - limit) * np.sqrt(weight)

    def deviation(self, mean: Floats, scales: Floats | None = None) -> Floats:
        """Give the standard deviation of a measurement of unit weight, at a variance of 1.

        `scales` are those of its block.
        """
        return np.ones_like(mean)

    def limits(self, mean: Floats, half: Floats, of_mean: bool) -> tuple[Floats, Floats]:
        """Give the ends of a band, of the mean or of a new measurement, from its half-width."""
        return mean - half, mean + half

    def impossible(self, response: Floats, fitted: Floats) -> Mask:
        """Mark the finite predictions under which a measurement could not have been made."""
        return np.zeros(np.broadcast_shapes(response.shape, fitted.shape), dtype=bool)

    def flaws(self, response: Floats, usable: Mask | None) -> Iterator[tuple[Mask, str, str]]:
        """Yield the measurements that this noise cannot give, with the fault and the advice."""
        yield from ()

    def approximation(self, block: Block) -> Block:
        """Weight a block so that plain least squares comes near the fit under this noise."""
        return block

    @property
    def plain(self) -> "Noise":
        """This noise model without any robust loss."""
        return self

    @property
    def loss_scale(self) -> Floats | None:
        """The scale of each curve's robust loss, if there is one."""
        return None

    def outlying(self, residuals: Floats) -> Mask:
        """Mark the plain residuals that a robust loss treats as outliers."""
        return np.zeros(residuals.shape, dtype=bool)

    def select(self, curves: Indices) -> "Noise":
        """Give the noise model of some of the curves."""
        return self

    def working_residuals(self, fitted: FittedData) -> Floats:
        """Gather r from all blocks, as (curves, rows)."""
        parts = [self._working_residuals(block, fitted.x, fitted.curves) for block in fitted.blocks]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _working_residuals(self, block: Block, x: Floats, curves: Indices) -> Floats:
        if (
            block.compiler
            and (found := block.compiler.residuals(block, self, x, curves)) is not None
        ):
            return found
        residuals = np.empty((len(x), block.size))
        for tile in self.tiles(block, x, curves, (), False):
            residuals[tile.members, tile.rows] = tile.values[0]
        return residuals


def per_degree(squares: Floats, degrees: Indices) -> Floats:
    """Divide by the degrees of freedom, or give NaN where there are none."""
    shares = squares / degrees
    return shares if every(degrees > 0) else np.where(degrees > 0, shares, np.nan)


def weighted_mean(response: Floats, root_weight: Floats | None) -> Floats:
    """Compute each curve's mean as a (curves, 1) array."""
    if root_weight is None:
        return np.asarray(np.add.reduce(response, axis=1, keepdims=True) / response.shape[1])
    weight = np.vecdot(root_weight, root_weight)
    total = np.vecdot(response * root_weight, root_weight)
    return np.asarray(total / np.where(weight > 0, weight, 1.0))[:, None]
