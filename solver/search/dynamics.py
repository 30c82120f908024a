"""The search for the parameters of a system of differential equations.

Each round draws points that suit the data's units, and takes the best of them along one route: a
list of surrogate problems, each of which begins where the last ended. Rounds go on, by route after
route, until several starts agree on a minimum that leaves no pattern.
"""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.inference.doubt import unconvincing
from fitq.solver.monitor import Watch
from fitq.solver.problem.problem import Problem
from fitq.solver.search.effort import Effort
from fitq.solver.search.multistart import Minima, finish, leaders, margin
from fitq.solver.search.routes import DIRECT, GROWING, LAST, PULLED, Route, Routes

_DRAWS_A_RUNNER = 10
_MOST_DRAWS = 256
"""The draws suit the data's units so well that more would gain little."""
_FEWER_IN_PYTHON = 4
_MOST_ROUNDS = 12
_ROUNDS_IN_DOUBT = 6
"""A minimum that leaves a pattern is believed only after every route has been tried."""
_AGREEMENT = 3
"""The number of starts that must reach a minimum before it is believed."""
_SAME = 1e-3
"""Costs that differ by less than this share belong to one minimum."""
_HOPE = 5.0
"""A runner that ends with this many times the lowest cost is not taken further."""
_NEAR = 0.25
"""Points whose parameters all differ by less than this share are finished as one."""
_REACH = 100.0
"""A point whose rss is above the lowest by more than this many variances is not finished."""
_MOST_FINISHED = 8


def explore_system(
    problem: Problem,
    random: np.random.Generator,
    watch: Watch,
    effort: Effort,
    seeds: Sequence[Floats],
) -> Minima:
    """Give the best minimum found, and then its rivals. `seeds` run however they rank."""
    routes = Routes(problem if problem.robust else problem.approximation, random, watch)
    draws = min(effort.draws, _MOST_DRAWS) // (1 if routes.are_compiled else _FEWER_IN_PYTHON)
    paths = (DIRECT, PULLED, GROWING) if routes.can_be_pulled else (DIRECT, GROWING)
    order = cycle([Route(stages, logarithmic) for logarithmic in (True, False) for stages in paths])
    found = Minima.at(np.empty((0, problem.size)), np.empty(0))
    if len(seeds):
        found = routes.follow(Route((), False), np.array(seeds), len(seeds))
    for done, route in enumerate(islice(order, 2 + round(effort.patience * _MOST_ROUNDS)), 1):
        ends = routes.follow(route, routes.draw(draws), draws // _DRAWS_A_RUNNER)
        hopeful = ends.cost <= _HOPE * min([ends.cost[0], *found.cost[:1]])
        if hopeful[0] and np.isfinite(ends.cost[0]) and _agreeing(ends) < _AGREEMENT:
            # Runners that are strung out along one valley meet at its end.
            ends = routes.follow(Route((LAST,) * 3, route.logarithmic), ends.x[hopeful], draws)
        found = _joined(found, ends)
        if watch.expired() or _is_settled(routes.surrogate(LAST), found, done):
            break
    if (_put_in_order(problem, found.x[:1]) != found.x[0]).any():
        near = found.x[0] * random.lognormal(0, 0.5, (draws // _DRAWS_A_RUNNER, problem.size))
        pool = _put_in_order(problem, near)
        found = _joined(found, routes.follow(Route(DIRECT, True), pool, len(pool)))
    found = found._replace(tie_break=_strangeness(problem, found.x))
    found = leaders(problem, finish(problem, found.take(_different(problem, found)), watch, effort))
    # Where the catalogue's order chose the best, a twin that is out of order is no rival.
    in_order = (_put_in_order(problem, found.x) == found.x).all(axis=1)
    return found.take(np.flatnonzero(in_order | ~in_order[0]))


def _joined(first: Minima, second: Minima) -> Minima:
    return Minima(*map(np.concatenate, zip(first, second, strict=True))).lowest_first()


def _is_settled(problem: Problem, found: Minima, rounds: int) -> bool:
    if not np.isfinite(found.cost[0]):
        return False
    doubt = unconvincing(problem, found.x[0])
    enough = not doubt or rounds >= _ROUNDS_IN_DOUBT
    return doubt is None or (enough and _agreeing(found) >= _AGREEMENT)


def _agreeing(found: Minima) -> int:
    return int(np.count_nonzero(found.cost <= found.cost[0] * (1 + _SAME)))


def _ordered_pairs(problem: Problem) -> list[list[int]]:
    """The positions of the lower and the higher of each pair that the catalogue puts in order."""
    pairs = problem.catalogue.ordered if problem.catalogue else ()
    groups = {block.group: block.parameters for block in problem.objective.blocks}.values()
    return [[own[n] for n in pair] for own in groups for pair in pairs if set(pair) <= own.keys()]


def _put_in_order(problem: Problem, x: Floats) -> Floats:
    x = x.copy()
    for pair in _ordered_pairs(problem):
        x[:, pair] = np.sort(x[:, pair], axis=1)
    return problem.box.clip(x)


def _strangeness(problem: Problem, x: Floats) -> Floats:
    """Of equal minima, people expect the one near their start, in order, and positive."""
    distance = np.abs(np.log(np.abs(x / problem.given))) + (x * problem.given < 0)
    total = 100 * np.sum(distance, axis=1, where=np.isfinite(distance)) + np.sum(x < 0, axis=1)
    for low, high in _ordered_pairs(problem):
        total += x[:, low] > x[:, high]
    return np.asarray(total)


def _different(problem: Problem, found: Minima) -> Indices:
    """The first few that are not repeats and may yet be the lowest, the least strange of equals."""
    cost = found.cost + margin(problem, 0.0) / _SAME
    level = np.cumsum(np.diff(cost, prepend=cost[0]) > _SAME * cost)
    ceiling = cost[0] * (1 + min(_REACH / problem.objective.rows, 1))
    chosen: list[int] = []
    for each in np.lexsort((found.tie_break, level)):
        x, others = found.x[each], found.x[chosen]
        repeat = (np.abs(others - x) <= _NEAR * np.abs(x)).all(axis=1).any()
        if not chosen or not (repeat or cost[each] > ceiling):
            chosen.append(each)
    return np.array(chosen[:_MOST_FINISHED])
