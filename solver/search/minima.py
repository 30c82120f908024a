"""The points that a search has reached on some curves, and which of them are the same minimum."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.inference.doubt import dimensions
from fitq.solver.model.waves import phase_advance
from fitq.solver.problem.problem import Problem

_SAME = 1e-6
"""Costs that differ by less than this share are equal."""
VISIBLE = 0.05
"""The fall in the rss, in variances, below which a search takes two points for one minimum."""
_REACH = 40.0
"""No interval reaches a point that is this many variances higher, except in the shortest data."""
_MOST_RIVALS = 6


class Minima(NamedTuple):
    """Points, each with the curve that it fits, its cost, and the start that led to it.

    Of equal minima the earlier is preferred, so they are kept in the order of their finding.
    """

    curves: Indices
    x: Floats
    cost: Floats
    start: Floats

    @classmethod
    def at(cls, curves: Indices, x: Floats, cost: Floats | None = None) -> "Minima":
        return cls(curves, x, np.full(len(x), np.inf) if cost is None else cost, x)

    @classmethod
    def of_one(cls, x: Floats) -> "Minima":
        """Give points of a problem that has one curve."""
        return cls.at(np.zeros(len(x), dtype=np.intp), x)

    @classmethod
    def joined(cls, parts: Iterable["Minima"]) -> "Minima":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Indices | Mask | slice) -> "Minima":
        return Minima(self.curves[rows], self.x[rows], self.cost[rows], self.start[rows])

    def lowest(self) -> "Minima":
        """Give the lowest point of each curve."""
        order = np.lexsort((self.cost, self.curves))
        return self.take(order[_firsts(self.curves[order])])

    def by_curve(self, problem: Problem) -> Floats:
        """Give the lowest cost for each curve of the problem, or infinity if it has no point."""
        lowest = np.full(len(problem.counts), np.inf)
        np.minimum.at(lowest, self.curves, self.cost)
        return lowest


def _firsts(ascending: Indices) -> Mask:
    """Mark the first of each run of equal numbers."""
    return np.asarray(ascending != np.append(-1, ascending[:-1]))


def margin(problem: Problem, cost: Floats, curves: Indices) -> Floats:
    """Give the difference from each cost within which another is equal to it."""
    energy, accuracy = problem.objective.energy(curves), problem.objective.accuracy
    blur = np.fmax(4 * accuracy * np.sqrt(cost) * np.sqrt(energy), 0.0)
    return np.asarray(_SAME * cost + blur + max(1e-26, 100 * accuracy**2) * energy)


def gains(problem: Problem, curves: Indices, before: Floats, after: Floats) -> Floats:
    """Give each fall in the rss in variances, or 0 if the cost has not fallen."""
    degrees = np.maximum(problem.counts[curves] - problem.size, 1)
    fallen = after < before - margin(problem, after, curves)
    return np.where(fallen, (before / after - 1) * degrees, 0.0)


def by_luck(problem: Problem) -> Floats:
    """Give the most variances that a search can gain in each curve by fitting only its noise."""
    return np.asarray(2 * (np.log(problem.counts) + dimensions(problem)))


def within_reach(problem: Problem, points: Minima, lowest: Floats) -> Mask:
    """Mark the points that may lead to a fit as good as the `lowest` cost of each one's curve."""
    rounding = 1e6 * margin(problem, np.zeros(1), points.curves)
    return gains(problem, points.curves, points.cost - rounding, lowest) <= _REACH


def ranked(problem: Problem, minima: Minima) -> tuple[Indices, Indices]:
    """Rank each point among its curve's different costs, and name the point that stands for it.

    Of points that have equal costs, that is the earliest of those with the slowest waves.
    """
    order = np.lexsort((minima.cost, minima.curves))
    curves, cost = minima.curves[order], minima.cost[order]
    first = _firsts(curves)
    new = first | (cost > np.roll(cost + margin(problem, cost, curves), 1))
    level = np.cumsum(new) - 1
    speeds = phase_advance(problem.objective.blocks, minima.x)[order]
    quick = speeds > 1.01 * np.minimum.reduceat(speeds, np.flatnonzero(new))[level]
    leaders = order[np.lexsort((order, quick, level))[new]]
    back = np.argsort(order)
    return (level - np.maximum.accumulate(level * first))[back], leaders[level][back]


def distinct(problem: Problem, minima: Minima, most: int) -> Indices:
    """Give the lowest few points of each curve that differ in cost."""
    ranks, leaders = ranked(problem, minima)
    return np.unique(leaders[ranks < most])


def best_and_rivals(problem: Problem, minima: Minima) -> tuple[Minima, Minima]:
    """Give the best minimum of each curve, and a few others that may fit as well."""
    if any(block.model.angles for block in problem.objective.blocks):
        # Equal minima are the same wave, whose phase has come round again.
        minima = minima.take(distinct(problem, minima, _MOST_RIVALS))
    best = minima.take(distinct(problem, minima, 1)).lowest()
    near = within_reach(problem, minima, best.cost[minima.curves]) & np.isfinite(minima.cost)
    minima = minima.take(np.flatnonzero(near)[np.argsort(minima.cost[near], kind="stable")])
    return best, contenders(problem, Minima.joined([best, minima])).take(slice(len(best.x), None))


def contenders(problem: Problem, points: Minima) -> Minima:
    """Give each curve's first few points that differ in more than the order of their values.

    Signs count only in that a point with no negative value differs from one that has some.
    """
    values = points.x[:, problem.nonlinear]
    sizes = np.column_stack([np.sort(np.abs(values), axis=1), (values < 0).any(axis=1)])
    left, chosen = np.argsort(points.curves, kind="stable"), [np.arange(0)]
    while len(left) and len(chosen) <= _MOST_RIVALS:
        first = _firsts(points.curves[left])
        chosen.append(left[first])
        own = sizes[left[first]][np.cumsum(first) - 1]
        left = left[(np.abs(sizes[left] - own) > 1e-3 * own).any(axis=1)]
    return points.take(np.concatenate(chosen))
