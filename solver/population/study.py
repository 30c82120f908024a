"""The rows of a population as a batch of subjects, and their likelihood at given values.

A subject's *own* values are the model's free parameters, as logarithms where they are lognormal,
and then the terms of the noise. A row is normal about the curve f, with a variance of a² + b²f²
over its weight. The terms are a² or b² or both, for each response that has a variance of its own.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Indices
from fitq.solver.model import Block
from fitq.solver.model.block import merged
from fitq.solver.problem.plans import VARIANCE_POWERS, FitPlan


class Stack(NamedTuple):
    """One response of subjects with about equally many rows, as the curves of one block."""

    block: Block
    curves: Indices
    """Each subject's curve, or -1."""
    places: Indices
    """Where each cell stands among the plan's rows. A curve is padded with its last."""


class Rows(NamedTuple):
    """The cells of one stack, as (members, rows). A cell that pads a curve counts for nothing."""

    members: Indices
    places: Indices
    fitted: Floats
    deviation: Floats
    residual: Floats
    """Observed minus fitted, in deviations. For a censored value, what that is expected to be."""
    weight: Floats
    """1 for a measured value, and less for one that is censored."""
    cost: Floats
    """Minus the log-likelihood of each member's cells."""
    gradient: Floats
    """As (members, own values)."""
    slopes: Floats
    """J, as (members, parameters, rows), weighted so that JJᵀ is the information."""
    shares: Floats
    """The derivatives of the logarithm of the variance, as (members, terms, rows)."""


class Study:
    """What a plan says of its subjects, with their rows stacked."""

    def __init__(self, plan: FitPlan) -> None:
        layout = plan.layout
        self.plan, self.count = plan, len(plan.subjects)
        self.everyone = np.arange(self.count)
        self.names = tuple(dict.fromkeys(n for group in layout.groups for n in group.positions))
        self.random = np.array([self.names.index(name) for name in layout.random])
        self.logarithmic = np.array([layout.random.get(n) == "lognormal" for n in self.names])
        places = [[group.positions.get(n, -1) for n in self.names] for group in layout.groups]
        self.positions = np.array(places)[[subject.group for subject in plan.subjects]]
        """Each subject's parameters among those of the population, or -1 for one that is fixed."""
        self.lognormal = np.isin(range(len(layout.names)), self.positions[:, self.logarithmic])
        self.variances = plan.problem.variances or (0,) * len(plan.model.responses)
        powers = VARIANCE_POWERS[plan.options.noise]
        self.terms = [(variance, p) for variance in sorted(set(self.variances)) for p in powers]
        alike: dict[Any, list[int]] = defaultdict(list)
        for number, block in enumerate(plan.used.blocks):
            alike[block.model, block.output, block.size.bit_length()].append(number)
        self.stacks = [self._stacked(numbers) for numbers in alike.values()]

    def _stacked(self, numbers: list[int]) -> Stack:
        blocks = [self.plan.used.blocks[number] for number in numbers]
        whole, sizes = merged(blocks), np.array([block.size for block in blocks])
        owners, steps = np.arange(len(blocks)).repeat(sizes), np.arange(sizes.max())
        order = np.lexsort([whole.variables[self.axis][0], owners] if self.axis else [owners])
        firsts = (sizes.cumsum() - sizes)[:, None]
        rows = order[firsts + np.minimum(steps, sizes[:, None] - 1)]
        weight = 1.0 if whole.root_weight is None else whole.root_weight[0, rows]
        block = Block(
            whole.model,
            {name: self.names.index(name) for name in whole.model.parameters},
            len(steps),
            {name: column[0, rows] for name, column in whole.variables.items()},
            np.asarray(whole.response)[0, rows],
            np.where(steps < sizes[:, None], weight, 0.0),
            {name: _padded([each.context[name][0] for each in blocks]) for name in whole.context},
            output=whole.output,
            censored=None if whole.censored is None else whole.censored[0, rows],
        )
        curves = np.full(self.count, -1)
        curves[[each.group for each in blocks]] = np.arange(len(blocks))
        starts = np.array([self.plan.problem.objective.spans[number].start for number in numbers])
        return Stack(block, curves, rows - firsts + starts[:, None])

    @cached_property
    def axis(self) -> str | None:
        """The variable along which the subjects were followed."""
        return next(iter(self.plan.varying), None)

    def reported(self, centres: Floats) -> Floats:
        """Give the population's parameters themselves, where `centres` has logarithms."""
        return np.where(self.lognormal, np.exp(centres), centres)

    def centres(self, x: Floats) -> Floats:
        return np.where(self.lognormal, np.log(np.fmax(x, 0.0)), x)

    def natural(self, own: Floats) -> Floats:
        """Give the parameters among some own values as the model takes them."""
        values = own[:, : len(self.names)]
        return np.where(self.logarithmic, np.exp(values), values)

    def rows(self, own: Floats, subjects: Indices, sloped: bool = True) -> Iterator[Rows]:
        """Evaluate member `i` at `own[i]`, on the rows of `subjects[i]`. Slopes can be spared."""
        size, x = len(self.names), self.natural(own)
        for block, curves, places in self.stacks:
            if not len(members := np.flatnonzero(curves[subjects] >= 0)):
                continue
            chosen = curves[subjects[members]]
            fitted, slopes = _with_slopes(block, x[members], chosen, sloped)
            slopes *= np.where(self.logarithmic, x[members], 1.0)[:, :, None]
            y, root = np.asarray(block.response)[chosen], np.asarray(block.root_weight)[chosen]
            parts = np.zeros((len(members), len(self.terms), block.size))
            growth: Any = 0.0
            for number, (variance, power) in enumerate(self.terms):
                if variance == self.variances[block.output]:
                    parts[:, number] = fitted**power
                    if power:
                        growth = own[members, size + number, None] * fitted
                        # A zero before the first dose is certain, and would drive a to zero too.
                        root = np.where((fitted == 0) & (y == 0), 0.0, root)
            total = np.where(root > 0, np.vecmat(own[members, size:], parts), np.inf)
            precision, growth = root / np.sqrt(total), growth / total
            scores, measured = (y - fitted) * precision, root > 0
            residual, cost, weight = scores, scores**2 / 2, 1.0 * measured
            if block.censored is not None:
                sides = block.censored[chosen] * measured
                measured &= sides == 0
                residual, cost, weight = np.where(
                    sides == 0, (residual, cost, weight), _censored(scores, sides)
                )
            cost += np.where(measured, np.log(math.sqrt(2 * math.pi) / precision), 0.0)
            excess, shares = measured - residual * scores, parts / total[:, None]
            gradient = [
                np.matvec(slopes, excess * growth - residual * precision),
                np.matvec(shares, excess / 2),
            ]
            slopes *= np.sqrt(weight * precision**2 + 2 * measured * growth**2)[:, None]
            shares *= measured[:, None]
            cells = places[chosen], fitted, 1 / precision, residual, np.asarray(weight, float)
            yield Rows(members, *cells, cost.sum(axis=1), np.hstack(gradient), slopes, shares)

    def sums(self, stacks: Iterable[Rows], count: int) -> tuple[Floats, Floats, Floats]:
        """Give the cost of each member, its gradient, and the information on its parameters."""
        size = len(self.names)
        cost, gradient = np.zeros(count), np.zeros((count, size + len(self.terms)))
        information = np.zeros((count, size, size))
        for rows in stacks:
            cost[rows.members] += rows.cost
            gradient[rows.members] += rows.gradient
            information[rows.members] += rows.slopes @ rows.slopes.mT
        sound = np.isfinite(cost + gradient.sum(axis=1) + information.sum(axis=(1, 2)))
        cost[~sound], gradient[~sound], information[~sound] = np.inf, 0.0, 0.0
        return cost, gradient, information

    def pooled(self, each: Floats) -> Floats:
        """Add up a vector or a matrix from each subject, over the parameters of the population."""
        size, places = len(self.plan.layout.names), self.positions
        total = np.zeros((size + 1,) * (each.ndim - 1))
        np.add.at(total, places if each.ndim == 2 else (places[:, :, None], places[:, None]), each)
        return total[(slice(size),) * total.ndim]


def _censored(scores: Floats, sides: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the residual, the cost and the weight of values beyond limits that have these scores."""
    within = -sides * scores
    hazard = math.sqrt(2 / math.pi) / special.erfcx(-within / math.sqrt(2))
    return sides * hazard, -special.log_ndtr(within), np.clip(hazard * (hazard + within), 0, 1)


def _padded(columns: Sequence[Floats]) -> Floats:
    padded = np.full((len(columns), max(map(len, columns))), np.nan)
    for row, column in zip(padded, columns, strict=True):
        row[: len(column)] = column
    return padded


def _with_slopes(block: Block, x: Floats, curves: Indices, sloped: bool) -> tuple[Floats, Floats]:
    """Compute the model as (members, rows), and its derivatives as (members, parameters, rows)."""
    fitted, slopes = np.empty((len(x), block.size)), np.zeros((*x.shape, block.size))
    for tile in block.predictions(x, curves, tuple(block.parameters) * sloped, guarded=True):
        fitted[tile.members, tile.rows] = tile.values[-1]
        derivatives = zip(block.parameters.values(), tile.values, tile.factors, strict=False)
        for place, values, factor in derivatives:
            slopes[tile.members, place, tile.rows] = values * factor
    return fitted, slopes
