"""Sources of starts for a formula or a function: fresh draws, and changes to the best point."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fitq.solver.arrays import Floats, Mask, every, spread
from fitq.solver.inference.doubt import terms
from fitq.solver.model.summary import DataSummary
from fitq.solver.model.waves import in_waves
from fitq.solver.monitor import Watch
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind
from fitq.solver.search.minima import Minima, ranked
from fitq.solver.search.multistart import (
    SEARCHED_ROWS,
    THOROUGH,
    Effort,
    entrants,
    from_logarithms,
    in_logarithms,
    is_at,
    logarithms,
    project,
    run,
    subsample,
)
from fitq.solver.search.phases import tuned
from fitq.solver.search.starts import completed

_CHECKED_ROWS = 20_000
"""The rows on which minima are told apart. A faint feature of a long record needs so many."""
_MOST_CHECKED, _RIVAL = 4, 1.5
"""So many minima of the rough problem are checked, if at most this many times the lowest."""
_MOST_TERMS = 6
"""With more in a round, each term of a spectrum of many peaks would get too few draws."""
_DRAWN_FROM = 4
"""The curves of a batch whose draws all share in the first round."""


class Candidates:
    """Draws points for one curve, from all its rows so that narrow and quick features are seen."""

    def __init__(self, problem: Problem, random: np.random.Generator, watch: Watch) -> None:
        self._problem, self._random, self._watch = problem, random, watch

    @cached_property
    def _summaries(self) -> list[DataSummary]:
        return [block.summary() for block in self._problem.objective.blocks]

    def draw(
        self, count: int, known: Floats, summaries: Sequence[DataSummary] | None = None
    ) -> Floats:
        """Draw `count` points that agree with `known` wherever it is not NaN."""
        problem, box = self._problem, self._problem.box
        pool = np.tile(known, (count, 1))
        blocks = problem.objective.blocks
        for block, summary in zip(blocks, summaries or self._summaries, strict=True):
            places = {name: block.parameters[name] for name in block.model.parameters}
            bounds = {name: (box.lower[0, i], box.upper[0, i]) for name, i in places.items()}
            fixed = {name: pool[:, i] for name, i in places.items() if not np.isnan(pool[0, i])}
            if len(fixed) < len(places) and not self._watch.expired():
                values = block.model.draw(summary, bounds, fixed, count, self._random)
                for name, index in places.items():
                    pool[:, index] = values[name]
        return box.clip(completed(problem, pool))

    def fresh(self, count: int) -> list[Floats]:
        """Give a pool of draws, and one that keeps the given starts if only some were given."""
        given = self._problem.given
        pools = [self.draw(count, given * np.nan)]
        if len(set(np.isnan(given[self._problem.nonlinear]))) > 1:
            pools.append(self.draw(count // 2, given))
        return pools

    def redrawn(self, count: int, x: Floats, masks: Sequence[Mask]) -> list[Floats]:
        """Give a pool for each mask, which keeps the rest of `x` and aims at its residuals."""
        objective = self._problem.objective
        residuals = objective.residuals(x[None], self._problem.curves)[0]
        summaries = [
            block.summary(residuals[span])
            for block, span in zip(objective.blocks, objective.spans, strict=True)
        ]
        each = max(count // len(masks), 1)
        return [self.draw(each, np.where(mask, np.nan, x), summaries) for mask in masks]

    def varied(self, x: Floats, pool: Floats) -> Floats:
        """Move a coordinate or two of `x` all or part of the way to each point of the pool."""
        random, count, movable = self._random, len(pool), np.flatnonzero(self._problem.nonlinear)
        shares = np.minimum(10.0 ** random.uniform(-2.5, 1.5, (count, 1)), 1.0)
        moved = np.zeros(pool.shape, dtype=bool)
        moved[np.arange(count), random.choice(movable, count)] = True
        moved[np.arange(count // 2), random.choice(movable, count // 2)] = True
        return np.where(moved, x + shares * (pool - x), x)


class FormulaRounds:
    """The rounds of a search for any number of curves, or for one if it is long.

    Starts are ranked and run on a rough problem, which has fewer rows and plain least squares.
    """

    def __init__(
        self,
        problem: Problem,
        random: np.random.Generator,
        watch: Watch,
        neighbours: Floats | None = None,
    ) -> None:
        self._whole, self._random, self._watch = problem, random, watch
        self._neighbours = [] if neighbours is None or not len(neighbours) else [neighbours]
        self.problem = subsample(problem, _CHECKED_ROWS, random)
        plain = problem if problem.noise.plain.quadratic else problem.approximation
        self._rough = subsample(plain, SEARCHED_ROWS, random)
        self._drawers: dict[int, Candidates] = {}
        self._rounds = self._fresh_rounds = 0
        self._rebuilding = False
        self.weight = float(problem.kind is not ModelKind.SYSTEM)  # Only a root settles equations.

    def descend(self, starts: Minima, effort: Effort) -> Minima:
        lowest = np.full(len(self.problem.counts), np.inf)
        x = project(self.problem, starts.x, starts.curves, self._watch)[0]
        return run(self.problem, Minima.at(starts.curves, x), lowest, effort, self._watch)

    def round(self, best: Minima, idle: int, effort: Effort) -> Minima:
        """Draw afresh, and then rebuild the best point for as long as that helps."""
        self._rounds += 1
        if self._rounds == 1:
            return self._race(best, self._shared(best, effort.draws), effort)
        self._rebuilding = not (self._rebuilding and idle) and every(best.cost < np.inf)
        if not self._rebuilding:
            self._fresh_rounds += 1
            pools = [self._fresh(curve, effort.draws) for curve in best.curves]
            logarithmic = effort is THOROUGH and self._fresh_rounds % 3 > 0
            return self._race(best, _stacked(pools), effort, logarithmic)
        masks = self._some_terms()
        pools = [self._rebuilt(*each, masks, effort.draws) for each in zip(*best[:2], strict=True)]
        ends = self._race(best, _stacked(pools), effort)
        # A start that was made from the best point says nothing by coming back to it.
        return ends.take(~is_at(self.problem, ends, best.by_curve(self.problem)))

    def _drawer(self, curve: int) -> Candidates:
        if curve not in self._drawers:
            alone = self._whole if len(self._whole.counts) == 1 else self._whole.curve(curve)
            self._drawers[curve] = Candidates(alone, self._random, self._watch)
        return self._drawers[curve]

    def _shared(self, best: Minima, count: int) -> list[Floats]:
        """Give every curve the neighbours' minima, and the draws of a few of the curves.

        A curve that has been fitted draws for what its fit leaves, such as a weak line on a trend.
        """
        few = best.take(spread(len(best.x), _DRAWN_FROM))
        count, pools = count // len(few.x), []
        for curve, x, cost, _ in zip(*few, strict=True):
            drawer = self._drawer(curve)
            if cost < np.inf:
                pools += drawer.redrawn(count, x, [np.ones(len(x), dtype=bool)])
            else:
                pools += drawer.fresh(count)
        pools = [*([np.vstack(pools)] if len(few.x) > 1 else pools), *self._neighbours]
        return [np.broadcast_to(pool, (len(best.x), *pool.shape)) for pool in pools]

    def _fresh(self, curve: int, count: int) -> list[Floats]:
        pools = self._drawer(curve).fresh(count)
        return [*pools, *tuned(self._rough, curve, pools[-1], self._random)]

    def _rebuilt(self, curve: int, x: Floats, masks: list[Mask], count: int) -> list[Floats]:
        drawer = self._drawer(curve)
        drawn = drawer.draw(count, x * np.nan)
        pools = [drawer.varied(x, drawn[: count // 3]), *drawer.redrawn(count // 2, x, masks)]
        return [*pools, *tuned(self._rough, curve, drawn, self._random, x)]

    def _some_terms(self) -> list[Mask]:
        """Choose single terms, and one pair: two peaks that share a hump must move together."""
        parts = terms(self.problem)
        chosen = [parts[index] for index in self._random.permutation(len(parts))[:_MOST_TERMS]]
        return [*chosen, chosen[0] | chosen[1]] if len(parts) > 2 else chosen

    def _race(
        self, best: Minima, pools: list[Floats], effort: Effort, logarithmic: bool = False
    ) -> Minima:
        """Run the best of the pools. In logarithms, values stay positive and move by factors."""
        rough, watch = self._rough, self._watch
        if rough is not self.problem:
            best = best._replace(cost=rough.objective.cost(best.x, best.curves))
        logged = rough.nonlinear & logarithmic
        if logarithmic:
            logged &= (rough.box.upper[0] > 0) & ~in_waves(rough.objective.blocks, rough.size)
            effort = replace(effort, steps=3 * effort.steps)
            # Draws that suit the data with any signs may be far off once they are all positive.
            pools = [*pools, pools[0] * self._random.lognormal(0, 3, pools[0].shape) ** logged]
        inner = in_logarithms(rough, logged)
        pools = [logarithms(inner, logged, pool) for pool in pools]
        starts = entrants(inner, best.curves, pools, effort.runners, self._random, watch)
        ends = from_logarithms(
            rough, logged, run(inner, starts, best.by_curve(rough), effort, watch)
        )
        return ends if rough is self.problem else self._checked(ends, best)

    def _checked(self, ends: Minima, best: Minima) -> Minima:
        """Take the lowest few minima of the rough problem on to those of the true one."""
        ranks, leaders = ranked(self._rough, ends)
        near = ends.cost <= _RIVAL * Minima.joined([best, ends]).by_curve(self._rough)[ends.curves]
        chosen, repeats = np.unique(leaders[(ranks < _MOST_CHECKED) & near], return_inverse=True)
        if not len((ends := ends.take(chosen)).x):
            return ends
        if self.problem.noise.counted:  # A rough minimum may predict a negative count.
            ends = ends._replace(x=project(self.problem, ends.x, ends.curves, self._watch)[0])
        point = self.problem.local_solve(ends.x, ends.curves, self._watch, 32, 1e-9).point
        return ends._replace(x=point.x, cost=point.cost).take(repeats)


def _stacked(pools: list[list[Floats]]) -> list[Floats]:
    """Join the pools of several curves, kind by kind."""
    return [np.array(kind) for kind in zip(*pools, strict=True)]
