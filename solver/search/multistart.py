"""From many starting points to a few minima: rank them all, run some, and finish the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.methods.linear import ill_conditioned, invert, solve
from fitq.solver.methods.stopping import Ending
from fitq.solver.model.block import Block
from fitq.solver.model.waves import evenly_sampled, phase_advance
from fitq.solver.monitor import Watch
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.problem import Problem
from fitq.solver.search.sources import terms


@dataclass(frozen=True)
class Effort:
    draws: int
    """The points that a round draws and ranks."""
    runners: int
    """Those of them that are run for a few steps."""
    patience: float
    """This scales the number of rounds with no gain that end the search."""
    steps: int = 16
    """The steps of a short run, after which a runner that will matter is usually in its basin."""
    laps: int = 6
    """The most further runs of the best few. A long, curved valley needs several."""


THOROUGH = Effort(640, 40, 1.0)
BRIEF = Effort(256, 16, 0.3)
"""For one of the few groups that lead the way in a global fit."""
GLANCE = Effort(192, 12, 0.0)
"""For a fit that is probably right already, or that is one of many."""
SURVEY = Effort(192, 12, 0.0, steps=10, laps=1)
"""For each model of the whole catalogue, most of which do not suit the data."""


_HOPE = 20.0
"""A finalist goes on if this many laps at its pace would make it the best, as in a long valley."""
_FAR_OFF = 10.0
"""An implicit fit whose parameters are this many ranges from the data has run away from them."""
_SAME = 1e-6
_REACH = 40.0
"""No interval reaches a point that is this many variances higher, except in the shortest data."""
_MOST_CONTENDERS = 6
_RANKED_AT_ONCE = 1_000_000


class Minima(NamedTuple):
    """Where some starts have led."""

    x: Floats
    cost: Floats
    start: Floats
    tie_break: Floats
    """Of equal minima the one with the least wins: seeds, then early and good starts."""

    @classmethod
    def at(cls, x: Floats, cost: Floats, start: Floats | None = None) -> "Minima":
        return cls(x, cost, x if start is None else start, np.zeros(len(x)))

    def take(self, rows: Indices) -> "Minima":
        return Minima(*(column[rows] for column in self))

    def lowest_first(self) -> "Minima":
        return self.take(np.argsort(self.cost, kind="stable"))

    def followed_by(self, other: "Minima") -> "Minima":
        other = other._replace(tie_break=other.tie_break + self.tie_break.max() + 1)
        return Minima(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


def project(problem: Problem, pool: Floats, curves: Indices, watch: Watch) -> tuple[Floats, Floats]:
    """Each point with its linear parameters solved for, and its cost."""
    pool, costs = pool.copy("F"), np.full(len(pool), np.inf)
    objective = problem.objective
    step = max(1, _RANKED_AT_ONCE // (problem.size * max(problem.size, objective.rows // 16)))
    for first in range(0, len(pool), step):
        part = slice(first, first + step)
        pool[part], costs[part] = problem.projector.project(pool[part], curves[part], problem.box)
        if watch.expired():
            break
    return pool, costs


def multistart(
    problem: Problem,
    pools: Sequence[Floats],
    seeds: Sequence[Floats],
    effort: Effort,
    random: np.random.Generator,
    watch: Watch,
) -> Minima:
    """Every runner's end. Each pool sends its share of runners, and all `seeds` run."""
    pool = np.vstack([*seeds, *pools])
    pool, costs = project(problem, pool, np.zeros(len(pool), dtype=np.intp), watch)
    if problem.catalogue is None and problem.nonlinear.any() and not watch.expired():
        pool, costs = rescaled(problem, pool, costs)
    edges = np.cumsum([len(seeds), *map(len, pools)])
    share = max(effort.runners // max(len(pools), 1), 4)
    signs = np.sign(pool[:, _amplitudes(problem)])
    tame = (signs == signs[:, :1]).all(axis=1)
    entrants = [a + _entrants(costs[a:b], tame[a:b], share, random) for a, b in pairwise(edges)]
    chosen = np.concatenate([np.arange(len(seeds)), *entrants])
    if not len(chosen):
        return Minima.at(pool[:1], costs[:1])
    starts = Minima.at(pool, costs).take(chosen)
    starts.tie_break[:] = np.argsort(np.argsort(starts.cost)) + len(seeds)
    starts.tie_break[: len(seeds)] = np.arange(len(seeds))
    ends = advance(problem, starts, watch, effort.steps, 1e-7)
    unwanted = aliased(problem, ends.x) | _escaped(problem, ends.x)
    ends.cost[len(seeds) :][unwanted[len(seeds) :]] = np.inf
    finalists = np.union1d(
        distinct(problem, ends, max(effort.runners // 8, 2)), np.arange(len(seeds))
    )
    ends.x[finalists], ends.cost[finalists] = finish(problem, ends.take(finalists), watch, effort)[
        :2
    ]
    ends.cost[_escaped(problem, ends.x)] = np.inf
    return ends.lowest_first()


def _escaped(problem: Problem, x: Floats) -> Mask:
    """Implicit fits that shrink their residuals by leaving the data, as a far ellipse does."""
    escaped = np.zeros(len(x), dtype=bool)
    if problem.kind is ModelKind.IMPLICIT:
        columns = list(problem.objective.blocks[0].variables.values())
        landmarks = np.array([0.0, *(column.mean() for column in columns)])
        distance = np.abs(x[:, problem.nonlinear, None] - landmarks).min(axis=2)
        far = distance.max(axis=1, initial=0) > _FAR_OFF * max(map(np.ptp, columns))
        point = problem.objective.linearise(x, np.zeros(len(x), dtype=np.intp))
        if (flat := ill_conditioned(invert(point.gram), 1e5)) is not None:
            escaped[flat] = far[flat]
    return escaped & ~escaped.all()


def _amplitudes(problem: Problem) -> Mask:
    """The linear parameters that scale a nonlinear term."""
    return np.asarray(
        np.any([np.zeros(problem.size), *terms(problem)], axis=0) & ~problem.nonlinear
    )


def _entrants(costs: Floats, tame: Mask, count: int, random: np.random.Generator) -> Indices:
    """The best starts often share one basin, so some are picked from further down.

    Others are the best of the `tame` ones, whose terms add up instead of cancelling.
    """
    order = np.argsort(costs, kind="stable")[: np.count_nonzero(np.isfinite(costs))]
    share = (count + 2) // 3
    leaders, rest = order[:share], order[share:]
    picks = (len(rest) * random.random(min(len(rest), share)) ** 2).astype(np.intp)
    return np.unique(np.concatenate([leaders, rest[tame[rest]][:share], rest[picks]]))


def advance(problem: Problem, minima: Minima, watch: Watch, steps: int, precision: float) -> Minima:
    curves = np.zeros(len(minima.x), dtype=np.intp)
    point = problem.local_solve(minima.x, curves, watch, steps, precision).point
    return minima._replace(x=point.x, cost=point.cost)


def finish(problem: Problem, minima: Minima, watch: Watch, effort: Effort) -> Minima:
    """Run each to its end, unless at its pace it will never matter."""
    x, cost = minima.x.copy(), np.full(len(minima.x), np.inf)
    going, steps = np.arange(len(x)), effort.steps
    for _ in range(effort.laps):
        curves = np.zeros(len(going), dtype=np.intp)
        descent = problem.local_solve(x[going], curves, watch, steps, 1e-10)
        x[going], cost[going] = descent.point.x, descent.point.cost
        gain = descent.first_cost - cost[going]
        hopeful = (cost[going] - _HOPE * gain < cost.min()) & (
            gain > 1e-3 * cost[going] / problem.objective.rows
        )
        going, steps = going[hopeful & (descent.endings == Ending.MAX_ITERATIONS)], 2 * effort.steps
        if not len(going):
            break
    return minima._replace(x=x, cost=cost)


def margin(problem: Problem, cost: Any, curves: Indices | None = None) -> Any:
    """Costs closer than this to `cost` are those of the same minimum, or of one as good."""
    objective = problem.objective
    energy = objective.energy(problem.curves)[0] if curves is None else objective.energy(curves)
    blur = np.fmax(4 * objective.accuracy * np.sqrt(cost) * np.sqrt(energy), 0.0)
    return _SAME * cost + blur + max(1e-26, 100 * objective.accuracy**2) * energy


def within_reach(problem: Problem, costs: Floats, lowest: Floats) -> Mask:
    """Mark the costs of a single curve that may belong to a fit as good as the `lowest`."""
    degrees = max(int(problem.counts[0]) - problem.size, 1)
    return np.asarray(costs <= lowest * (1 + _REACH / degrees) + 1e6 * margin(problem, 0.0))


def contenders(problem: Problem, x: Floats) -> Indices:
    """Give the first few points that differ in more than the signs and order of their values."""
    sizes = np.sort(np.abs(x[:, problem.nonlinear]), axis=1)
    left, chosen = np.arange(len(x)), list[int]()
    while len(left) and len(chosen) < _MOST_CONTENDERS:
        first, left = left[0], left[1:]
        chosen.append(first)
        left = left[(np.abs(sizes[left] - sizes[first]) > 1e-3 * sizes[first]).any(axis=1)]
    return np.array(chosen, dtype=np.intp)


def leaders(problem: Problem, minima: Minima) -> Minima:
    """Give the best minimum, and then any others that may fit as well."""
    if any(block.model.angles for block in problem.objective.blocks):
        # Equal minima are the same wave, whose phase has come round again.
        minima = minima.take(distinct(problem, minima, _MOST_CONTENDERS))
    best = distinct(problem, minima, 1)
    near = np.flatnonzero(within_reach(problem, minima.cost, minima.cost[best]))
    order = np.append(best, near[np.isfinite(minima.cost[near])])
    chosen = order[contenders(problem, minima.x[order])]
    # A twin with the same sizes in another order may be the one with positive values.
    equal = order[minima.cost[order] <= minima.cost[best] + margin(problem, minima.cost[best])]
    negatives = np.count_nonzero(minima.x[equal][:, problem.nonlinear] < 0, axis=1)
    if len(equal) and (positive := equal[np.argmin(negatives)]) not in chosen:
        chosen = np.append(chosen, positive)
    return minima.take(chosen)


def improves(problem: Problem, cost: float, before: float) -> bool:
    """Whether `cost` is that of a lower minimum."""
    return bool(cost < before - margin(problem, cost))


def distinct(problem: Problem, minima: Minima, most: int) -> Indices:
    """The lowest few that differ in cost. Of equals, that with the slowest waves and best start."""
    order = np.argsort(minima.cost, kind="stable")
    speeds = phase_advance(problem.objective.blocks, minima.x)
    chosen: list[int] = []
    while len(order) and len(chosen) < most:
        cost = minima.cost[order[0]]
        equal = order[minima.cost[order] <= cost + margin(problem, cost)]
        slowest = equal[speeds[equal] <= 1.01 * speeds[equal].min()]
        chosen.append(slowest[np.argmin(minima.tie_break[slowest])])
        order = order[len(equal) :]
    return np.array(chosen, dtype=np.intp)


def aliased(problem: Problem, x: Floats) -> Mask:
    """Points to pass over. Bounds that keep a parameter from zero may ask for just such a wave."""
    box, blocks = problem.box, problem.objective.blocks
    quick = phase_advance(blocks, x) > np.pi
    bounded = (((box.lower > 0) | (box.upper < 0)) & problem.nonlinear).any()
    return quick & (quick.any() and not bounded and evenly_sampled(blocks[0]))


# The model is linear in the reciprocal of such a parameter, so it can be solved for. Otherwise a
# start of the right shape would rank low for being of the wrong size.


def rescaled(problem: Problem, pool: Floats, costs: Floats) -> tuple[Floats, Floats]:
    """Solve for any such parameters, with the linear ones, at each of a single curve's points."""
    best = int(np.argmin(costs))
    if not np.isfinite(costs[best]) or not len(divisors := _divisors(problem, pool[best])):
        return pool, costs
    places, curves = np.union1d(problem.linear, divisors), np.zeros(len(pool), dtype=np.intp)
    objective = problem.objective.restricted(places.tolist())
    point = objective.linearise(pool, curves)
    moved = pool.copy()
    moved[:, places] += solve(point, lambda at: objective.r_factor(at.x, at.curves)).change
    moved[:, divisors] = pool[:, divisors] / (2 - moved[:, divisors] / pool[:, divisors])
    moved = problem.box.clip(moved)
    after = problem.objective.cost(moved, curves)
    return np.where((after < costs)[:, None], moved, pool), np.minimum(after, costs)


def _divisors(problem: Problem, x: Floats) -> Indices:
    """Find the parameters whose half and whose third change the residuals by equal steps."""
    places = np.flatnonzero(problem.nonlinear)
    points = np.tile(x, (3, len(places), 1))
    points[:, np.arange(len(places)), places] /= np.array([[1], [2], [3]])
    points = points.reshape(-1, len(x))
    residuals = problem.objective.residuals(points, np.zeros(len(points), dtype=np.intp))
    first, second = np.diff(residuals.reshape(3, len(places), -1), axis=0)
    equal = np.abs(second - first).max(axis=1) < 1e-5 * np.abs(first).max(axis=1)
    return np.asarray(places[equal])


SEARCHED_ROWS = 400
_STANDING_OUT = 0.25
"""This share of rows is added for spikes, which a needle in a long record would otherwise lose."""


def subsample(problem: Problem, most: int, random: np.random.Generator) -> Problem:
    objective = problem.objective
    if objective.rows <= 2 * most or not all(b.model.independent_rows for b in objective.blocks):
        return problem
    each = max(most // len(objective.blocks), 4 * len(objective.blocks[0].parameters), 20)
    rows = np.concatenate(
        [
            span.start + _rows(block, each, random)
            for block, span in zip(objective.blocks, objective.spans, strict=True)
        ]
    )
    return replace(problem, objective=objective.on_rows(rows), counts=np.array([len(rows)]))


def _rows(block: Block, count: int, random: np.random.Generator) -> Indices:
    """One at random from each stretch, as even steps would alias a wave, and those of any spike."""
    if block.size <= count:
        return np.arange(block.size)
    order = np.argsort(next(iter(block.variables.values()))[0], kind="stable")
    chosen = ((np.arange(count) + random.random(count)) * (block.size / count)).astype(np.intp)
    # A quick decay may be over within the first stretch.
    chosen = np.append(chosen, np.geomspace(1, block.size / count, 12).astype(np.intp) - 1)
    if block.response is not None:
        y = block.response[0, order]
        left = y - np.interp(np.arange(block.size), np.sort(chosen), y[np.sort(chosen)])
        smooth = np.abs(np.convolve(left, np.ones(5), "same"))
        spikes = np.flatnonzero(smooth > 8 * np.median(smooth))
        extra = random.choice(spikes, min(len(spikes), int(_STANDING_OUT * count)), replace=False)
        chosen = np.append(chosen, extra)
    return np.unique(order[np.minimum(chosen, block.size - 1)])
