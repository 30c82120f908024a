"""Sources of starts for a global fit, which has too many parameters to draw at once.

A few groups are searched alone for the shared parameters. With those held, each group is a small
search of its own. The whole is fitted after each of these steps. Of many groups, only a sample is
searched so, and the rest follow as a batch.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.inference.statistics import total_squares
from fitq.solver.monitor import Watch
from fitq.solver.objective.groups import SAMPLED
from fitq.solver.problem.groups import batches_of, by_groups, part_of
from fitq.solver.problem.problem import Problem
from fitq.solver.search.minima import VISIBLE, Minima, gains
from fitq.solver.search.multistart import GLANCE, THOROUGH, Effort, project, run
from fitq.solver.search.starts import guesses
from fitq.solver.search.symmetry import Symmetries

_PILOTS = 4
"""One group alone may be a blank, or too weak to fix the shared parameters."""
_MOST_DRAWN_TOGETHER = 12
"""With more nonlinear parameters than this, a draw of them all at once never lands near a fit."""
_WORST = 2

Search = Callable[..., tuple[Minima, Minima, Mask]]


def has_own_parameters(problem: Problem) -> bool:
    """Say whether the groups of a nonlinear model differ in their parameters."""
    first, *others = (block.parameters for block in problem.objective.blocks)
    return problem.groups > 1 and bool(problem.nonlinear.any()) and any(e != first for e in others)


def has_many_groups(problem: Problem) -> bool:
    """Say whether groups with parameters of their own are so many that a sample must do."""
    many = problem.groups > 2 * SAMPLED and problem.objective.blocks[0].parent is None
    return many and not problem.shared.all()


class GroupRounds:
    """`together` is a round that draws all parameters at once, and `search` is that of a group."""

    weight = 2.5

    def __init__(
        self,
        problem: Problem,
        random: np.random.Generator,
        watch: Watch,
        together: Callable[[Minima, int, Effort], Minima],
        search: Search,
    ) -> None:
        self.problem, self._random, self._watch = problem, random, watch
        self._together, self._search = together, search
        self._parts = [part_of(problem, [group]) for group in range(problem.groups)]
        self._shared = problem.shared
        self._rounds = 0

    def descend(self, starts: Minima, effort: Effort, lowest: float = np.inf) -> Minima:
        x = project(self.problem, starts.x, starts.curves, self._watch)[0]
        return run(self.problem, Minima.of_one(x), np.array([lowest]), effort, self._watch)

    def round(self, best: Minima, idle: int, effort: Effort) -> Minima:
        """Start from some pilot groups, or draw for the whole, and then search the groups.

        A glance searches only the groups that are fitted worst.
        """
        self._rounds += 1
        drawable = np.count_nonzero(self.problem.nonlinear) <= _MOST_DRAWN_TOGETHER
        if drawable and effort is THOROUGH and self._rounds % 2 == 0:
            ends = self._together(best, idle, GLANCE)
            ends = ends._replace(cost=self.problem.objective.cost(ends.x, ends.curves))
        else:
            ends = self.descend(self._pilots(), effort, best.cost[0])
        x = Minima.joined([best, ends]).lowest().x[0]
        start = self._regrouped(x, len(self._parts) if effort is THOROUGH else _PILOTS)
        if np.array_equal(start, x):
            return ends
        return Minima.joined([ends, self.descend(Minima.of_one(start[None]), effort)])

    def _pilots(self) -> Minima:
        """Give starts in which every group takes the values that one group fits alone."""
        problem, starts = self.problem, []
        for index in self._random.permutation(len(self._parts))[:_PILOTS]:
            pilot = self._parts[index][0]
            if not pilot.size:
                continue
            x = self._search(pilot, self._random, self._watch, GLANCE)[0].x
            x = Symmetries(pilot, guesses(pilot)[0]).tidy(x, pilot.curves)[0][0]
            values = dict(zip(pilot.objective.blocks[0].parameters, x, strict=True))
            start = np.ones(problem.size)
            for block in problem.objective.blocks:
                for name, place in block.parameters.items():
                    start[place] = values.get(name, 1.0)
            starts.append(start)
        starts.append(np.median(starts, axis=0) if starts else np.ones(problem.size))
        return Minima.of_one(problem.box.clip(np.array(starts)))

    def _regrouped(self, x: Floats, most: int) -> Floats:
        """Search the groups that `x` fits worst, each alone with the shared parameters held."""
        x, free = x.copy(), self.problem.nonlinear & ~self._shared
        parts = [(part, places) for part, places in self._parts if free[places].any()]
        costs = [part.objective.cost(x[places][None], part.curves)[0] for part, places in parts]
        for index in np.argsort([-c / p.counts[0] for c, (p, _) in zip(costs, parts, strict=True)])[
            :most
        ]:
            if self._watch.expired():
                break
            part, places = parts[index]
            held, own = self._shared[places], x[places]
            box = part.box.pinning(held[None], own[None])
            pinned = replace(part, box=box, given=np.where(held, own, np.nan))
            best = self._search(pinned, self._random, self._watch, GLANCE, own[None])[0]
            if best.cost[0] < costs[index] * (1 - 1 / part.counts[0]):
                x[places] = best.x[0]
        return x


class SampledRounds:
    """The rounds for many groups. Each searches a sample, and takes any news of that to all."""

    weight = 2.5

    def __init__(
        self, problem: Problem, random: np.random.Generator, watch: Watch, search: Search
    ) -> None:
        self.problem, self._random, self._watch, self._search = problem, random, watch, search

    def descend(self, starts: Minima, effort: Effort) -> Minima:
        x = project(self.problem, starts.x, starts.curves, self._watch)[0]
        return run(self.problem, Minima.of_one(x), np.array([np.inf]), effort, self._watch)

    def round(self, best: Minima, idle: int, effort: Effort) -> Minima:
        """Give `best` again if the sample has no lower minimum than the one near it."""
        sample, places = part_of(self.problem, self._chosen(best.x))
        found = self._search(sample, self._random, self._watch, effort)[0]
        if best.cost[0] < np.inf:
            near = sample.local_solve(best.x[:, places], best.curves, self._watch, 32, 1e-9).point
            if gains(sample, best.curves, near.cost, found.cost)[0] < 1:
                return best
        x = best.x[0].copy()
        x[places] = Symmetries(sample, guesses(sample)[0]).tidy(found.x, sample.curves)[0][0]
        ends = self.descend(Minima.of_one(self._regrouped(x, places, effort)[None]), effort)
        # The shared values were only the sample's, and a weak group may have needed better ones.
        x = self._regrouped(ends.x[0], places, GLANCE)
        return (
            ends if np.array_equal(x, ends.x[0]) else self.descend(Minima.of_one(x[None]), effort)
        )

    def _chosen(self, x: Floats) -> list[int]:
        """Choose the groups that `x` fits worst, and a strong one from each stretch of all.

        Neighbours, such as wavelengths, are often alike, and many may have no signal.
        """
        problem = self.problem
        residuals = problem.objective.residuals(x, problem.curves)[0, : problem.objective.rows]
        squares, rows = by_groups(
            problem, np.array([np.square(residuals), np.ones_like(residuals)])
        )
        chosen = np.argsort(squares / rows)[-_WORST:].tolist()
        for stretch in np.array_split(np.arange(problem.groups), SAMPLED - _WORST):
            few = self._random.choice(stretch, _PILOTS)
            ranges = [total_squares(part_of(problem, [group])[0])[0] for group in few]
            chosen.append(int(few[np.argmax(ranges)]))
        return list(chosen)

    def _regrouped(self, x: Floats, sampled: Indices, effort: Effort) -> Floats:
        """Search all groups as a batch, with the shared parameters held as they are in `x`."""
        problem, x = self.problem, x.copy()
        if not (problem.nonlinear & ~problem.shared).any():
            return x
        for batch, places in batches_of(problem, x):
            if self._watch.expired() or not batch.nonlinear.any():
                continue
            own, neighbours = x[places], x[places[np.isin(places[:, 0], sampled)]]
            best = self._search(batch, self._random, self._watch, effort, own, None, neighbours)[0]
            better = gains(batch, batch.curves, batch.objective.cost(own, batch.curves), best.cost)
            x[places[better > VISIBLE]] = best.x[better > VISIBLE]
        return x
