"""Sources of starting points: random draws that suit the data, and changes to a good point."""

from collections.abc import Sequence

import numpy as np

from fitq.solver.arrays import Floats, Mask
from fitq.solver.model.summary import DataSummary
from fitq.solver.monitor import Watch
from fitq.solver.problem.problem import Problem
from fitq.solver.search.starts import completed


def terms(problem: Problem) -> list[Mask]:
    """The parameters of each term of the model's sum that has a nonlinear one."""
    found: dict[bytes, Mask] = {}
    for block in problem.objective.blocks:
        for term in block.model.terms:
            mask = np.zeros(problem.size, dtype=bool)
            mask[[block.parameters[name] for name in term]] = True
            if (mask & problem.nonlinear).any():
                found[mask.tobytes()] = mask
    return list(found.values())


class Candidates:
    """Draws from the whole of the data, so that narrow and quick features are seen."""

    def __init__(self, problem: Problem, random: np.random.Generator, watch: Watch) -> None:
        self._watch = watch
        self.problem = problem
        self.random = random
        self._summaries = [block.summary() for block in problem.objective.blocks]

    def draw(
        self, count: int, known: Floats, summaries: Sequence[DataSummary] | None = None
    ) -> Floats:
        """`count` points that agree with `known` wherever it is not NaN."""
        problem, box = self.problem, self.problem.box
        pool = np.tile(known, (count, 1))
        for block, summary in zip(
            problem.objective.blocks, summaries or self._summaries, strict=True
        ):
            if self._watch.expired():
                return completed(problem, pool[:1])
            places = {name: block.parameters[name] for name in block.model.parameters}
            bounds = {name: (box.lower[0, i], box.upper[0, i]) for name, i in places.items()}
            fixed = {name: pool[:, i] for name, i in places.items() if not np.isnan(pool[0, i])}
            if len(fixed) == len(places):
                continue
            values = block.model.draw(summary, bounds, fixed, count, self.random)
            for name, index in places.items():
                pool[:, index] = values[name]
        return box.clip(completed(problem, pool))

    def redraw(self, count: int, x: Floats, masks: Sequence[Mask]) -> list[Floats]:
        """For each mask, points that keep the rest of `x` and aim at its residuals."""
        objective = self.problem.objective
        residuals = objective.residuals(x[None], self.problem.curves)[0]
        summaries = [
            block.summary(residuals[span])
            for block, span in zip(objective.blocks, objective.spans, strict=True)
        ]
        each = max(count // len(masks), 1)
        return [self.draw(each, np.where(mask, np.nan, x), summaries) for mask in masks]

    def vary(self, count: int, x: Floats, pool: Floats) -> Floats:
        """Points that move a coordinate or two of `x` all or part of the way to one of the pool."""
        random, movable = self.random, np.flatnonzero(self.problem.nonlinear)
        others = pool[random.integers(len(pool), size=count)]
        shares = np.minimum(10.0 ** random.uniform(-2.5, 1.5, (count, 1)), 1.0)
        moved = np.zeros(others.shape, dtype=bool)
        moved[np.arange(count), random.choice(movable, count)] = True
        moved[np.arange(count // 2), random.choice(movable, count // 2)] = True
        return np.where(moved, x + shares * (others - x), x)
