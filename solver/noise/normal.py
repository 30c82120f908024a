"""Normal noise in the response, which makes the fit one of weighted least squares."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import blas

from fitq.solver.arrays import Floats, Indices, every
from fitq.solver.model.block import Block, Tile, cut
from fitq.solver.noise.interface import Diagnosis, FittedData, Noise, per_degree, weighted_mean

_CAP = 2.0
"""A few large residuals of opposite signs would hide any pattern in the rest, so the test sees none
larger than this many times their mean size."""
_CAPPED_AT_ONCE = 50_000
_COPIED = 10_000
_UNCANCELLED = 1e-3
"""More values than `_COPIED` are not centred, if so much of their sum of squares is left over."""
_FEW_DEGREES = 8
"""So few residuals show nothing of the shape of the noise, and have no tails. Resampling then draws
from a normal distribution, which gives way to the residuals as they grow in number."""


class Normal(Noise):
    quadratic = True

    def tiles(
        self, block: Block, x: Floats, curves: Indices, by: tuple[str, ...], guarded: bool
    ) -> Iterator[Tile]:
        for tile in block.predictions(x, curves, by, guarded):
            values = tile.values
            if block.response is not None:
                residuals = values[-1]
                residuals -= cut(block.response, curves[tile.members], tile.rows)
            if block.root_weight is not None:
                values *= cut(block.root_weight, curves[tile.members], tile.rows)
            yield tile

    def diagnose(self, fitted: FittedData) -> Diagnosis:
        return self.diagnosis_of(fitted, self.working_residuals(fitted))

    def diagnosis_of(self, fitted: FittedData, residuals: Floats) -> Diagnosis:
        """Do as `diagnose`, where the working residuals are known. They are overwritten."""
        rss = np.fmin(np.vecdot(residuals, residuals), np.inf)
        variance = per_degree(rss, fitted.degrees)
        return Diagnosis(rss, rss, variance, capped(residuals, fitted.counts))

    def null_deviance(self, response: Floats, root_weight: Floats | None) -> Floats:
        if root_weight is None and response.size > _COPIED:
            energy = np.vecdot(response, response)
            total = energy - np.square(np.einsum("ij->i", response)) / response.shape[1]
            if every(total > _UNCANCELLED * energy):
                return np.asarray(total)
        centred = response - weighted_mean(response, root_weight)
        if root_weight is not None:
            centred *= root_weight
        return np.asarray(np.vecdot(centred, centred))

    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        count = int(fitted.counts[0])
        weights = (block.root_weight for block in fitted.blocks if block.root_weight is not None)
        constant = sum(float(np.log(each).sum()) for each in weights)
        criterion = rss if known_variance else self.criterion(fitted, rss) + count
        return constant - (criterion + count * math.log(2 * math.pi)) / 2

    def criterion(self, fitted: FittedData, rss: float) -> float:
        """Compute n·log(rss/n), which leaves out what all models of the same data share."""
        count = int(fitted.counts[0])
        return count * (math.log(rss) - math.log(count)) if rss > 0 and count else math.nan

    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        """Resample the residuals, brought to the size of the noise, which fitting has shrunk."""
        residuals = self.working_residuals(fitted)[0]
        pool = residuals - residuals.mean()
        deviation = math.sqrt(variance)
        return resampled(fitted, residuals, pool * deviation / pool.std(), deviation, count, random)


NORMAL = Normal()


def capped(residuals: Floats, counts: Indices) -> Floats:
    """Limit the size of each curve's residuals, in place."""
    if len(residuals) == 1 and residuals.size:  # This makes no copy of a long curve.
        most = _CAP * blas.dasum(residuals[0]) / max(int(counts[0]), 1)
        if residuals.size > _CAPPED_AT_ONCE:
            return residuals.clip(-most, most, out=residuals)
        np.minimum(np.maximum(residuals, -most), most, out=residuals)
        return residuals
    shares = np.broadcast_to(_CAP / counts, len(residuals))
    step = max(_CAPPED_AT_ONCE // max(residuals.shape[1], 1), 1)
    for first in range(0, len(residuals), step):
        part = residuals[first : first + step]
        cap = (np.einsum("ij->i", np.abs(part)) * shares[first : first + step])[:, None]
        np.minimum(np.maximum(part, -cap, out=part), cap, out=part)
    return residuals


def resampled(
    fitted: FittedData,
    residuals: Floats,
    pool: Floats,
    deviation: float,
    count: int,
    random: np.random.Generator,
) -> list[Block]:
    """Replace a curve's weighted residuals by draws from the pool, whose bulk has this `deviation`.

    An implicit fit has no response to add them to, and so its rows are resampled instead.
    """
    if fitted.blocks[0].response is None:
        return _resampled_rows(fitted, count, random)
    shape, smooth = (count, len(residuals)), min(_FEW_DEGREES / max(fitted.degrees[0], 1), 1.0)
    draws = np.sqrt(1 - smooth**2) * random.choice(pool, shape)
    shifts = residuals - draws - random.normal(0, smooth * deviation, shape)
    edges = np.cumsum([block.size for block in fitted.blocks])[:-1]
    blocks = []
    for block, own in zip(fitted.blocks, np.split(shifts, edges, axis=1), strict=True):
        weight = 1.0 if block.root_weight is None else block.root_weight
        blocks.append(replace(block, response=np.asarray(block.response) + own / weight))
    return blocks


def _resampled_rows(fitted: FittedData, count: int, random: np.random.Generator) -> list[Block]:
    """Give a row k times the weight, which is the same as drawing it k times."""
    draws = {
        group: np.sqrt(random.multinomial(size, np.full(size, 1 / size), count))
        for group, size in {block.group: block.size for block in fitted.blocks}.items()
    }
    return [
        replace(b, root_weight=draws[b.group] * (1.0 if b.root_weight is None else b.root_weight))
        for b in fitted.blocks
    ]
