"""Noise whose variance is a function V of the mean, fitted by Fisher scoring.

The residuals are Pearson's, (μ − y)/√V(μ), and the derivatives are scaled alike, so that JᵀJ is the
expected information. The cost is half the deviance.

A mean outside its range, such as a negative count, would have no deviance, and a start there would
lead nowhere. So the deviance is continued past the edge by a steep parabola, which leads back in.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fitq.solver.arrays import Floats, Indices, some
from fitq.solver.model.block import Block, Tile, cut
from fitq.solver.noise.interface import Diagnosis, FittedData, Noise, per_degree, weighted_mean

_WIDEST = 3.0
"""The most that a band reaches on a logarithmic scale, before it grows only in proportion."""


class Likelihood(Noise):
    """A block's `root_weight` is the root of a prior weight, such as the number of trials."""

    support: tuple[float, float] = (-np.inf, np.inf)
    """The range in which a mean can lie."""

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
        """Compute the variance and the deviance of each cell, wherever its mean lies."""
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

    def deviation(self, mean: Floats) -> Floats:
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
