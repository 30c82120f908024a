"""The search for the parameters of a system of differential equations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.inference.doubt import unconvincing
from fitq.solver.methods.box import Box
from fitq.solver.model import Block
from fitq.solver.monitor import Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.ode.draws import Draws
from fitq.solver.ode.integrator import Accuracy
from fitq.solver.ode.logarithmic import Logarithmic
from fitq.solver.ode.model import FINE
from fitq.solver.ode.surrogates import ROUGH, can_be_pulled, model_in, surrogate, thinned
from fitq.solver.problem.problem import Problem
from fitq.solver.search.multistart import Effort, Minima, finish, leaders, margin, project


class Stage(NamedTuple):
    """Some steps on the earliest `share` of the rows, which `pull` the states toward them."""

    steps: int
    share: float = 1.0
    pull: float = 0.0
    accuracy: Accuracy = ROUGH


class Route(NamedTuple):
    stages: tuple[Stage, ...]
    logarithmic: bool
    """Whether parameters that are drawn positive stay so, and move by factors."""


DIRECT = (Stage(6),) * 3
PULLED = (Stage(8, pull=0.6), Stage(8, pull=0.6), Stage(6, pull=0.25), Stage(6, pull=0.08))
GROWING = tuple(Stage(7, share) for share in (1 / 8, 1 / 8, 1 / 4, 1 / 2, 3 / 4))
LAST = Stage(12, accuracy=FINE)
"""Every route ends with this."""

_STRIDE = 4.0
"""The most that a stage may change a logarithm. A rate that runs off to zero never comes back."""
_MOSTLY = 0.8
"""A parameter counts as positive if this share of its draws are."""
_FEWEST_RUNNERS = 4


class Routes:
    def __init__(self, problem: Problem, random: np.random.Generator, watch: Watch) -> None:
        self._problem, self._random, self._watch = problem, random, watch
        self._blocks = thinned(problem.objective.blocks)
        self.can_be_pulled = can_be_pulled(self._blocks)
        self.are_compiled = model_in(self._blocks[0]).system.integrator.is_compiled
        self._surrogates: dict[Stage, Problem] = {}

    def draw(self, count: int) -> Floats:
        """Where only some starts were given, half of the points keep them."""
        given = self._problem.given
        if np.isnan(given).all() or not np.isnan(given).any():
            return self._draw(count, given * np.nan)
        return np.vstack([self._draw(count // 2, each) for each in (given, given * np.nan)])

    def _draw(self, count: int, known: Floats) -> Floats:
        box = self._problem.box
        pool = np.tile(np.where(box.lower[0] == box.upper[0], box.lower[0], known), (count, 1))
        for places, draws in self._draws:
            bounds = {name: (box.lower[0, i], box.upper[0, i]) for name, i in places.items()}
            held = {name: pool[:, i] for name, i in places.items() if not np.isnan(pool[0, i])}
            for name, values in draws.draw(bounds, held, count).items():
                pool[:, places[name]] = values
        return box.clip(pool)

    @cached_property
    def _draws(self) -> list[tuple[dict[str, int], Draws]]:
        """For each group, the positions of its parameters and the means to draw them."""
        found = []
        for group in dict.fromkeys(block.group for block in self._blocks):
            blocks = [block for block in self._blocks if block.group == group]
            responses = [(model_in(block).root, block.summary()) for block in blocks]
            draws = Draws(model_in(blocks[0]).dynamics, responses, self._random)
            found.append((dict(blocks[0].parameters), draws))
        return found

    def follow(self, route: Route, pool: Floats, runners: int) -> Minima:
        """Take the best of the pool along the route. Fewer go on after each stage."""
        logged = self._problem.nonlinear & (np.mean(pool > 0, axis=0) > _MOSTLY) & route.logarithmic
        reach = np.where(logged, _STRIDE, np.inf)
        stages = (*route.stages, LAST)
        problems = [_in_logarithms(self.surrogate(each), np.flatnonzero(logged)) for each in stages]
        x = problems[0].box.clip(np.where(logged, np.log(np.abs(pool)), pool))
        x, costs = project(problems[0], x, np.zeros(len(x), dtype=np.intp), self._watch)
        x = x[self._entrants(costs, runners)]
        for stage, problem in zip(stages, problems, strict=True):
            near = Box(problem.box.clip(x - reach), problem.box.clip(x + reach))
            curves = np.zeros(len(x), dtype=np.intp)
            point = problem.local_solve(x, curves, self._watch, stage.steps, 1e-6, near).point
            order = np.argsort(point.cost, kind="stable")[: max(len(x) * 2 // 3, _FEWEST_RUNNERS)]
            start, x, costs = x[order], point.x[order], point.cost[order]
        x, start = (self._problem.box.clip(np.where(logged, np.exp(e), e)) for e in (x, start))
        return Minima.at(x, costs, start)

    def surrogate(self, stage: Stage) -> Problem:
        if (key := stage._replace(steps=0)) not in self._surrogates:
            blocks = surrogate(self._blocks, stage.share, stage.pull, stage.accuracy)
            objective = self._problem.objective.with_blocks(blocks)
            counts = np.array([objective.rows])
            self._surrogates[key] = replace(self._problem, objective=objective, counts=counts)
        return self._surrogates[key]

    def _entrants(self, costs: Floats, count: int) -> Indices:
        """The best starts often share one basin, so half are picked from further down."""
        order = np.argsort(costs, kind="stable")[: max(np.count_nonzero(np.isfinite(costs)), 1)]
        if len(order) <= count:
            return order
        rest = order[count // 2 :]
        picks = (len(rest) * self._random.random(count // 2) ** 2).astype(np.intp)
        return np.concatenate([order[: count // 2], rest[np.unique(picks)]])


def _in_logarithms(problem: Problem, logged: Indices) -> Problem:
    def changed(block: Block) -> Block:
        names = frozenset(name for name, index in block.parameters.items() if index in logged)
        return replace(block, model=Logarithmic(block.model, names))

    if not len(logged):
        return problem
    old, limits = problem.objective, np.array([problem.box.lower, problem.box.upper])
    limits[:, :, logged] = np.log(np.maximum(limits[:, :, logged], 0))
    blocks, priors = ([changed(block) for block in each] for each in (old.blocks, old.priors))
    return replace(
        problem, objective=Objective(blocks, old.size, old.noise, priors), box=Box(*limits)
    )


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
