"""Ways from a random point to a minimum of a system, through surrogate problems."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices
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
from fitq.solver.search.multistart import Minima, project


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
