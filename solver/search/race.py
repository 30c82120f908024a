"""From many starting points to a few minima: rank them all, run some, and finish the best."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from solver.arrays import Floats, Indices
from solver.expression.graph import walk
from solver.expression.program import evaluate
from solver.monitor import Watch
from solver.problem.problem import Problem

_SHORT_RUN, _LONG_RUN = 16, 150
_SAME = 1e-6
_RANKED_AT_ONCE = 4_000_000


class Minima(NamedTuple):
    """The lowest first."""

    x: Floats
    cost: Floats
    start: Floats

    def take(self, rows: Indices) -> "Minima":
        return Minima(self.x[rows], self.cost[rows], self.start[rows])

    def joined(self, other: "Minima") -> "Minima":
        both = Minima(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
        return both.take(np.argsort(both.cost, kind="stable"))


def project(problem: Problem, pool: Floats, curves: Indices, watch: Watch) -> tuple[Floats, Floats]:
    """Each point with its linear parameters solved for, and its cost."""
    pool, costs = pool.copy(), np.full(len(pool), np.inf)
    objective = problem.objective
    step = max(1, _RANKED_AT_ONCE // (problem.size * max(problem.size, objective.rows // 16)))
    for first in range(0, len(pool), step):
        part = slice(first, first + step)
        if objective.loss is not None:
            plain = problem.with_loss(None).projector
            pool[part] = plain.project(pool[part], curves[part], problem.box)[0]
        pool[part], costs[part] = problem.projector.project(pool[part], curves[part], problem.box)
        if objective.loss is not None:
            costs[part] = objective.cost(pool[part], curves[part])
        if watch.expired():
            break
    return pool, costs


def race(
    problem: Problem,
    pools: Sequence[Floats],
    favourites: Sequence[Floats],
    runners: int,
    random: np.random.Generator,
    watch: Watch,
) -> Minima:
    """Every runner's end. Each pool sends its share of runners, and all `favourites` run."""
    pool = np.vstack([*favourites, *pools])
    pool, costs = project(problem, pool, np.zeros(len(pool), dtype=np.intp), watch)
    edges = np.cumsum([len(favourites), *map(len, pools)])
    share = max(runners // len(pools), 4)
    entrants = [
        first + _entrants(costs[first:last], share, random) for first, last in pairwise(edges)
    ]
    chosen = np.concatenate([np.arange(len(favourites)), *entrants])
    if not len(chosen):
        return Minima(pool[:1], costs[:1], pool[:1])
    ends = advance(problem, Minima(pool, costs, pool).take(chosen), watch, _SHORT_RUN, 1e-7)
    finalists = np.union1d(
        distinct(problem, ends, max(runners // 8, 2)), np.arange(len(favourites))
    )
    ends.x[finalists], ends.cost[finalists], _ = advance(problem, ends.take(finalists), watch)
    return ends.take(np.argsort(ends.cost, kind="stable"))


def _entrants(costs: Floats, count: int, random: np.random.Generator) -> Indices:
    """The best starts often share one basin, so half are picked from further down."""
    order = np.argsort(costs, kind="stable")[: np.count_nonzero(np.isfinite(costs))]
    leaders, rest = order[: count // 2], order[count // 2 :]
    picks = (len(rest) * random.random(min(len(rest), count // 2)) ** 2).astype(np.intp)
    return np.concatenate([leaders, rest[np.unique(picks)]])


def advance(
    problem: Problem, minima: Minima, watch: Watch, steps: int = _LONG_RUN, precision: float = 1e-10
) -> Minima:
    curves = np.zeros(len(minima.x), dtype=np.intp)
    point = problem.scout(minima.x, curves, watch, steps, precision).point
    return Minima(point.x, point.cost, minima.start)


def margin(problem: Problem, cost: float) -> float:
    """Costs closer than this to `cost` are those of the same minimum, or of one as good."""
    return _SAME * cost + 1e-26 * float(problem.objective.energy(problem.curves)[0])


def distinct(problem: Problem, minima: Minima, most: int) -> Indices:
    """The lowest few that differ in cost. Of equals, the one whose waves are slowest."""
    order = np.argsort(minima.cost, kind="stable")
    turns = _turns(problem, minima.x)
    chosen: list[int] = []
    while len(order) and len(chosen) < most:
        cost = minima.cost[order[0]]
        equal = order[minima.cost[order] <= cost + margin(problem, cost)]
        chosen.append(equal[np.argmax(turns[equal] <= 1.01 * turns[equal].min())])
        order = order[len(equal) :]
    return np.array(chosen, dtype=np.intp)


def _turns(problem: Problem, x: Floats) -> Floats:
    """How far the model's waves turn over the data. An alias fits alike, but turns further."""
    total = np.zeros(len(x))
    for block in problem.objective.blocks:
        angles = [
            e.args[0] for e in walk([block.root]) if e.op in ("sin", "cos", "tan") and e.varies
        ]
        if angles:
            values = {name: x[:, [index]] for name, index in block.parameters.items()}
            ends = {
                name: column[:, [0, block.size // 2, -1]]
                for name, column in block.variables.items()
            }
            for angle in evaluate(angles, values, ends):
                total += np.ptp(angle, axis=1)
    return np.nan_to_num(total, nan=np.inf)
