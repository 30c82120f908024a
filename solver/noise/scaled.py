"""Noise whose scales move the fit: combined error, and any noise with censored values.

A row's standard deviation is that of the base noise times √(a² + (b·μ)²), over the root of its
weight. A measured row enters the likelihood by its density. A censored row enters by the chance
Φ(t) of lying past its limit (Tobin, 1958; method M3 of Beal, 2001), where t is its normal score.

The cost is the deviance at the block's `scales`, and `inference.scales` finds the likeliest. It is
multiplied by the square of their `unit`, so that with b = 0 and nothing censored it is the base's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices, Mask, some
from fitq.solver.model.block import Block, Tile, cut
from fitq.solver.noise.interface import Diagnosis, FittedData, Noise, per_degree

_UNSCALED = np.array([[1.0, 1.0, 0.0]])
_CERTAIN = 30.0
"""Past this normal score, a row says nothing that a float can hold."""
_STEP = 1e-4
"""The slope of a normal score is a central difference over this share of the scatter."""
_ROUGH_FLOOR, _ROUGH_LIMIT = 0.05, 0.25
"""In an approximation: a/b as a share of the greatest response, and a limit's root weight."""
_CONSTANT_STEPS = 12
_SEED = 1426
"""No stretch of its first hundred draws has a drift or a pattern, which every fit would show."""
_EVIDENT = 5.0
"""In twice the log-likelihood. Even noise gives a b so much in about one fit of a hundred."""


class Readings(NamedTuple):
    """Cells of the response, as arrays that broadcast against their means."""

    response: Floats
    """The measurement, or the limit of one that is censored."""
    root_weight: Floats
    sides: Floats
    """−1 below the limit, 1 above it, and 0 if measured."""
    a: Floats
    b: Floats

    @classmethod
    def of(cls, block: Block) -> "Readings":
        assert block.response is not None
        _, a, b = scales_of(block)
        weight = np.ones((1, block.size)) if block.root_weight is None else block.root_weight
        sides = np.zeros((1, block.size)) if block.censored is None else block.censored
        return cls(block.response, weight, sides, a, b)

    def precision(self, mean: Floats) -> Floats:
        """Give what divides the variance of the base noise."""
        return np.asarray(self.root_weight**2 / (np.square(self.a) + np.square(self.b * mean)))


def scales_of(block: Block) -> Floats:
    """Give a block's unit, a and b, each as (1 or curves, 1)."""
    return (_UNSCALED if block.scales is None else block.scales).T[:, :, None]


def grows(blocks: Sequence[Block]) -> Mask:
    """Mark the curves whose scatter has a b."""
    return np.asarray(sum(scales_of(block)[2, :, 0] for block in blocks)) > 0


def measured_counts(fitted: FittedData) -> Indices:
    """Count the rows of each curve that are not censored."""
    hidden = (np.count_nonzero(r.sides * r.root_weight, 1) for r in map(Readings.of, fitted.blocks))
    return np.asarray(fitted.counts - sum(hidden))


@dataclass(frozen=True)
class Scaled(Noise):
    """The `base` noise with censored rows. Unless it is `combined`, b is 0."""

    base: Noise
    combined: bool = False
    doubt: float = 0.0
    """b is 0 too unless it raises twice the log-likelihood by about this much."""
    scaled = True

    def __post_init__(self) -> None:
        traits = {n: getattr(self.base, n) for n in ("counted", "has_trials", "support")}
        stated = self.combined and not self.doubt
        description = "combined, √(a² + (b·f)²)" if stated else self.base.description
        vars(self).update(traits, description=description, normal=self.base.normal and not stated)

    @classmethod
    def censoring(cls, noise: Noise, stated: bool) -> Noise:
        """Let a noise take censored rows. Unless it was `stated`, it is combined where that shows.

        Least squares bears a wrong guess at the scatter without bias, but censored rows do not.
        """
        if noise.scaled:
            return noise
        return cls(noise) if stated else cls(noise, combined=True, doubt=_EVIDENT)

    def terms(self, cells: Readings, mean: Floats) -> tuple[Floats, Floats, Floats]:
        """Give each cell's deviance, half its slope by the mean, and the information on that."""
        y, _, _, a, b = cells
        precision = cells.precision(mean)
        variance, deviance = self.base.continued(y, mean)
        deviance, information = deviance * precision, precision / variance
        slope = (mean - y) * information
        if self.combined:
            own, least = np.hypot(a, b * mean), np.hypot(a, b * y)
            growth = (cells.root_weight > 0) * mean * np.square(b / own)
            slope, information = slope + growth * (1 - deviance), information + 2 * growth**2
            # The last term is constant. It keeps the deviance from being negative at any mean.
            spread = 2 * np.log(own / least) + np.minimum(b * b, 2 * np.log(least / a))
            deviance = np.maximum(deviance + (cells.root_weight > 0) * spread, 0.0)
        hidden, part, middle, score = self._hidden(cells, mean)
        if len(score):
            step = self.base.deviation(middle) / np.sqrt(part.precision(middle))
            if self.counted:  # A step must stay within the range of the mean.
                step = np.minimum(step, np.square(self.base.deviation(middle)))
            ahead, behind = (self._score(part, middle + h * step) for h in (_STEP, -_STEP))
            rate = np.nan_to_num((ahead - behind) / (2 * _STEP * step), posinf=0, neginf=0)
            hazard = np.sqrt(2 / np.pi) / special.erfcx(-score / np.sqrt(2))
            deviance[hidden], slope[hidden] = -2 * special.log_ndtr(score), -hazard * rate
            information[hidden] = np.where(score < -1e3, 1, hazard * (hazard + score)) * rate**2
        return deviance, slope, information

    def log_density(self, cells: Readings, mean: Floats) -> Floats:
        """Give each cell's term of the log-likelihood."""
        precision = cells.precision(mean)
        peak = np.where(cells.sides == 0, self.base.saturated(cells.response, precision), 0.0)
        found = peak - precision * self.base.deviances(cells.response, mean) / 2
        hidden, _, _, score = self._hidden(cells, mean, found.shape)
        found[hidden] = special.log_ndtr(score)
        return np.where(precision == 0, 0.0, found)

    def _hidden(
        self, cells: Readings, mean: Floats, shape: tuple[int, ...] = ()
    ) -> tuple[Mask, Readings, Floats, Floats]:
        """Mark the censored cells, and give them with their means and their normal scores.

        One whose chance underflows is not marked, since the deviance at its limit is as good.
        """
        shape = shape or np.broadcast_shapes(mean.shape, *(each.shape for each in cells))
        hidden = np.broadcast_to(cells.sides * cells.root_weight != 0, shape).copy()
        picked = np.array([np.broadcast_to(each, shape)[hidden] for each in (*cells, mean)])
        score = self._score(Readings(*picked[:-1]), picked[-1])
        if some(lost := score == -np.inf):
            hidden[hidden], picked, score = ~lost, picked[:, ~lost], score[~lost]
        return hidden, Readings(*picked[:-1]), picked[-1], score

    def _score(self, cells: Readings, mean: Floats) -> Floats:
        score = self.base.normal_score(cells.response, cells.sides, mean, cells.precision(mean))
        return np.minimum(score, _CERTAIN)

    def tiles(
        self, block: Block, x: Floats, curves: Indices, by: tuple[str, ...], guarded: bool
    ) -> Iterator[Tile]:
        whole, units = Readings.of(block), scales_of(block)[0]
        for tile in block.predictions(x, curves, by, guarded):
            chosen = curves[tile.members]
            unit, a, b = (cut(each, chosen, slice(0, 1)) for each in (units, whole.a, whole.b))
            y, weight, sides = (cut(each, chosen, tile.rows) for each in whole[:3])
            deviance, slope, information = self.terms(
                Readings(y, weight, sides, a, b), tile.values[-1]
            )
            root = np.sqrt(information)
            tile.values[:-1] *= unit * root
            tile.values[-1] = unit * np.where(root == 0, 0.0, slope / root)
            yield tile._replace(deviance=unit * unit * deviance)

    def completed(self, block: Block, mean: Floats) -> Block:
        """Give a block for the base noise, with a draw from past its limit in each censored row.

        The residuals are then those of plain noise (Dunn and Smyth, 1996), which any test can take.
        The draws are always the same.
        """
        cells, response = Readings.of(block), block.response
        hidden, part, middle, score = self._hidden(cells, mean)
        if len(score):
            shares = np.random.default_rng(_SEED + block.group).uniform(size=block.size)
            chances = special.log_ndtr(score) + np.log(shares[hidden.nonzero()[1]])
            errors = -part.sides * special.ndtri_exp(chances) / np.sqrt(part.precision(middle))
            response = np.broadcast_to(cells.response, hidden.shape).copy()
            response[hidden] = (middle + errors * self.base.deviation(middle)).clip(*self.support)
        weight = scales_of(block)[0] * np.sqrt(cells.precision(mean))
        return replace(block, response=response, root_weight=weight, censored=None, scales=None)

    def diagnose(self, fitted: FittedData) -> Diagnosis:
        means = [block.fitted(fitted.x, fitted.curves) for block in fitted.blocks]
        pairs = list(zip(fitted.blocks, means, strict=True))
        whole = fitted._replace(blocks=[self.completed(*pair) for pair in pairs])
        found, variance = self.base.diagnose(whole), np.square(scales_of(fitted.blocks[0])[0, :, 0])
        deviance = sum(self.terms(Readings.of(block), mean)[0].sum(axis=1) for block, mean in pairs)
        measured = measured_counts(fitted)
        return found._replace(
            rss=np.fmin(variance * deviance, np.inf),
            variance=per_degree(variance * measured, measured - fitted.x.shape[1]),
            residuals=found.residuals if self.counted else self.base.working_residuals(whole),
        )

    def null_deviance(self, response: Floats, root_weight: Floats | None) -> Floats:
        return self.base.null_deviance(response, root_weight)

    def deviance_of_constant(self, blocks: list[Block]) -> Floats:
        """Compute the deviance of the best constant at the blocks' scales, by Fisher's scoring."""
        cells, least = [Readings.of(block) for block in blocks], np.full(1, np.inf)
        sums = sum(np.vecdot(each.response, each.root_weight) for each in cells)
        level = np.asarray(sums / sum(each.root_weight.sum(axis=1) for each in cells))[:, None]
        for _ in range(_CONSTANT_STEPS):
            deviance, slope, information = np.dstack([self.terms(e, level) for e in cells]).sum(2)
            level, least = level - (slope / information)[:, None], np.fmin(least, deviance)
        return np.asarray(least * np.square(scales_of(blocks[0])[0, :, 0]))

    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        """A zero is known no more finely than other values are written, however small a is."""
        total = 0.0
        for block in fitted.blocks:
            cells = Readings.of(block)
            if some(cells.b > 0) and some(zero := cells.response == 0):
                finest = np.abs(cells.response).min(where=~zero, initial=np.inf) / 20
                cells = cells._replace(
                    a=np.maximum(cells.a, zero * np.nan_to_num(finest, posinf=0))
                )
            total += float(self.log_density(cells, block.fitted(fitted.x, fitted.curves)).sum())
        return total

    def bar(self, fitted: FittedData) -> Floats:
        """Give what b must gain in each curve. Few measured rows need more, as in an F test."""
        measured = measured_counts(fitted)
        return np.asarray(self.doubt * measured / np.maximum(measured - fitted.x.shape[1] - 1, 0.5))

    def criterion(self, fitted: FittedData, rss: float) -> float:
        """A b that was not stated pays what it had to gain, so models with and without compare."""
        grown = {block.output for block in fitted.blocks if grows([block])[0]}
        return super().criterion(fitted, rss) + len(grown) * float(self.bar(fitted)[0])

    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        """Draw values and censor them. A measured row has the loosest limits that others show."""
        blocks = []
        for block in fitted.blocks:
            y, _, sides, _, _ = Readings.of(block)
            plain = self.completed(block, mean := block.fitted(fitted.x, fitted.curves))
            if self.base.normal:
                errors = random.normal(0, np.sqrt(variance), (count, block.size))
                drawn = mean + errors / np.asarray(plain.root_weight)
            else:
                (made,) = self.base.simulate(
                    fitted._replace(blocks=[plain]), variance, count, random
                )
                drawn = np.asarray(made.response)
            low = np.where(sides < 0, y, min(y[sides < 0], default=-np.inf))
            high = np.where(sides > 0, y, max(y[sides > 0], default=np.inf))
            censored = (drawn > high).astype(np.float64) - (drawn < low)
            blocks.append(replace(block, response=drawn.clip(low, high), censored=censored))
        return blocks

    def deviation(self, mean: Floats, scales: Floats | None = None) -> Floats:
        unit, a, b = (_UNSCALED if scales is None else scales)[0]
        return np.asarray(self.base.deviation(mean) * np.hypot(a, b * mean) / unit)

    def limits(self, mean: Floats, half: Floats, of_mean: bool) -> tuple[Floats, Floats]:
        return self.base.limits(mean, half, of_mean)

    def approximation(self, block: Block) -> Block:
        """Take each limit for a rough measurement, and let the response stand for its mean."""
        cells = Readings.of(block)
        weight = scales_of(block)[0] * np.sqrt(cells.precision(cells.response))
        if self.combined and not self.doubt and block.scales is None:
            largest = np.abs(cells.response).max(axis=1, keepdims=True, initial=1e-300)
            weight = weight / np.hypot(_ROUGH_FLOOR, cells.response / largest)
        rough = self.base.approximation(replace(block, root_weight=weight))
        weight = np.where(cells.sides == 0, 1.0, _ROUGH_LIMIT) * np.asarray(rough.root_weight)
        return replace(rough, root_weight=weight, censored=None, scales=None)
