"""Sources of starts for a system of differential equations.

Each round draws points that suit the data's units, and takes the best of them along one route: a
list of surrogate problems, each of which begins where the last ended.
"""

from dataclasses import replace
from functools import cached_property
from itertools import cycle
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.methods.box import Box
from fitq.solver.monitor import Watch
from fitq.solver.ode.draws import Draws
from fitq.solver.ode.integrator import Accuracy
from fitq.solver.ode.model import FINE
from fitq.solver.ode.surrogates import ROUGH, can_be_pulled, model_in, surrogate, thinned
from fitq.solver.problem.problem import Problem
from fitq.solver.search.minima import Minima
from fitq.solver.search.multistart import (
    Effort,
    entrants,
    from_logarithms,
    in_logarithms,
    is_at,
    is_hopeful,
    logarithms,
)


class Stage(NamedTuple):
    """Some steps on the earliest `share` of the rows, which `pull` the states toward them."""

    steps: int
    share: float = 1.0
    pull: float = 0.0
    accuracy: Accuracy = ROUGH


_DIRECT = (Stage(6),) * 3
_PULLED = (Stage(8, pull=0.6), Stage(8, pull=0.6), Stage(6, pull=0.25), Stage(6, pull=0.08))
_GROWING = tuple(Stage(7, share) for share in (1 / 8, 1 / 8, 1 / 4, 1 / 2, 3 / 4))
_LAST = Stage(12, accuracy=FINE)
"""Every route ends with this."""
_VALLEY = Stage(30, accuracy=FINE)
_STRIDE = 4.0
"""The most that a stage may change a logarithm. A rate that runs off to zero never comes back."""
_MOSTLY = 0.8
"""A parameter counts as positive if this share of its draws are."""
_FEWEST_RUNNERS = 4
_MOST_DRAWS = 256
"""The draws suit the data's units so well that more would gain little."""
_HOPE = 5.0
"""A runner that ends with this many times the lowest cost is not taken further."""


class SystemRounds:
    """The rounds of a search for one curve, or for one global fit."""

    weight = 2.5

    def __init__(self, problem: Problem, random: np.random.Generator, watch: Watch) -> None:
        self._whole, self._random, self._watch = problem, random, watch
        self._plain = problem if problem.robust else problem.approximation
        self._blocks = thinned(self._plain.objective.blocks)
        self._surrogates: dict[Stage, Problem] = {}
        self.problem = self._surrogate(_LAST)
        paths = [_DIRECT, *[_PULLED] * can_be_pulled(self._blocks), _GROWING]
        self._rounds = 0
        self._routes = cycle([(path, logs) for logs in (True, False) for path in paths])

    def descend(self, starts: Minima, effort: Effort) -> Minima:
        return self._follow((_VALLEY,), starts.x, False)

    def round(self, best: Minima, idle: int, effort: Effort) -> Minima:
        """Take fresh draws along the next route: first in logarithms, and later without."""
        compiled = model_in(self._blocks[0]).system.integrator.is_compiled
        count = min(effort.draws, _MOST_DRAWS) // (1 if compiled else 4)
        pool, self._rounds = self._draw(count), self._rounds + 1
        if rebuilding := self._rounds % 2 == 1 and self._rounds > 1 and best.cost[0] < np.inf:
            # Part of the best point is kept, since many values can seldom all be drawn well.
            redrawn = self._random.random(pool.shape) < self._random.uniform(0.1, 0.6, (count, 1))
            pool = np.where(redrawn, pool, best.x)
        path, logarithmic = (_DIRECT, True) if rebuilding else next(self._routes)
        ends = self._follow((*path, _LAST), pool, logarithmic, count // 10)
        for _ in range(3 * effort.laps):
            before, lowest = ends.cost[:1], np.minimum(ends.cost[:1], best.cost)
            hopeful = ends.cost <= _HOPE * lowest
            if not hopeful[0] or np.count_nonzero(is_at(self.problem, ends, lowest)) >= 3:
                break
            # Runners that are strung out along one valley meet at its end.
            ends = self._follow((_VALLEY,), ends.x[hopeful], logarithmic)
            if not is_hopeful(self.problem, ends.take(slice(1)), before, lowest)[0]:
                break
        return ends.take(~(is_at(self.problem, ends, best.cost) & rebuilding))

    def _draw(self, count: int) -> Floats:
        """Draw points, half of which keep the given starts if only some were given."""
        box, given = self._whole.box, self._whole.given
        pool = np.tile(np.where(box.lower == box.upper, box.lower, np.nan), (count, 1))
        halves = np.array_split(pool, len(set(np.isnan(given))))
        for half in halves[1:]:
            half[:] = np.where(np.isnan(given), half, given)
        for half in halves:
            for places, draws in self._draws:
                bounds = {name: (box.lower[0, i], box.upper[0, i]) for name, i in places.items()}
                held = {name: half[:, i] for name, i in places.items() if not np.isnan(half[0, i])}
                for name, values in draws.draw(bounds, held, len(half)).items():
                    half[:, places[name]] = values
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

    def _follow(
        self, stages: tuple[Stage, ...], pool: Floats, logarithmic: bool, runners: int = 0
    ) -> Minima:
        """Take some `runners` of the pool, or else all, through the stages, fewer after each."""
        positive = (np.mean(pool > 0, axis=0) > _MOSTLY) & logarithmic
        logged = self._whole.nonlinear & (positive | (self._whole.box.lower[0] > 0))
        problems = [in_logarithms(self._surrogate(stage), logged) for stage in stages]
        ends, watch = Minima.of_one(logarithms(problems[0], logged, pool)), self._watch
        reach = np.where(logged, _STRIDE, np.inf)
        if runners:
            ends = entrants(
                problems[0], ends.curves[:1], [ends.x[None]], runners, self._random, watch
            )
        for stage, problem in zip(stages, problems, strict=True):
            near = Box(problem.box.clip(ends.x - reach), problem.box.clip(ends.x + reach))
            point = problem.local_solve(ends.x, ends.curves, watch, stage.steps, 1e-6, near).point
            ends = Minima(ends.curves, point.x, point.cost, ends.x)
            most = max(len(ends.x) * 2 // 3, _FEWEST_RUNNERS)
            ends = ends.take(np.argsort(ends.cost, kind="stable")[:most])
        return from_logarithms(self._whole, logged, ends)

    def _surrogate(self, stage: Stage) -> Problem:
        if (key := stage._replace(steps=0)) not in self._surrogates:
            blocks = surrogate(self._blocks, stage.share, stage.pull, stage.accuracy)
            objective = self._plain.objective.with_blocks(blocks)
            counts = np.array([objective.rows])
            self._surrogates[key] = replace(self._plain, objective=objective, counts=counts)
        return self._surrogates[key]
