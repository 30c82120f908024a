"""Starts for a batch that has none. Its curves are alike, so a few lead the way for all."""

from functools import cached_property
from threading import Lock

import numpy as np

from solver.arrays import Floats, Indices, spread
from solver.batch.matching import matched, on_one_grid, ranked
from solver.monitor import Watch
from solver.problem.problem import Problem
from solver.search.candidates import Candidates, completed, guesses
from solver.search.explore import GLANCE, explore
from solver.search.multistart import project
from solver.search.symmetry import Symmetries

_LEADERS = 64
_DRAWS = 96
_DRAWN_FROM = 4
_TRIES = 3
_MOST_OFF_GRID = 24


class Shapes:
    """Values that fit some curves of the batch, or might. Chunks share them, in any order."""

    def __init__(self, problem: Problem, random: np.random.Generator, watch: Watch) -> None:
        self._random = random
        self._watch = watch
        self._first = problem
        self._lock = Lock()
        self._found: tuple[Floats, Floats] | None = None
        self._pilot = problem.curve(len(problem.counts) // 2)

    @cached_property
    def reference(self) -> Floats:
        """The start whose labelling every curve follows."""
        return np.asarray(guesses(self._pilot)[0])

    @property
    def _known(self) -> tuple[Floats, Floats]:
        with self._lock:
            self._found = self._found or self._search()
            return self._found

    def _search(self) -> tuple[Floats, Floats]:
        """Give the minima of some leading curves, and draws that may suit curves unlike those."""
        problem = self._first
        leaders = spread(len(problem.counts), _LEADERS)
        drawn = self._draw(problem, leaders, self._random)
        found = explore(self._pilot, self._random, self._watch, GLANCE).x
        ends = self._multistart(problem, np.vstack([found, drawn]), leaders)[0]
        return Symmetries(problem, self.reference).tidy(ends, leaders)[0], drawn

    def starts(self, problem: Problem) -> Floats:
        fitted, drawn = self._known
        if on_one_grid(problem):
            starts = matched(problem, np.vstack([fitted, drawn]), self._watch)
        else:
            shapes = fitted[spread(len(fitted), _MOST_OFF_GRID)]
            starts = ranked(problem, shapes, problem.curves, 1, self._watch)[:, 0]
        return Symmetries(problem, self.reference).tidy(starts, problem.curves)[0]

    def retry(
        self, problem: Problem, curves: Indices, known: Floats, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """For each of these curves, the best point found and its cost.

        `known` are points that fit other curves.
        """
        return self._multistart(
            problem, np.vstack([known, self._draw(problem, curves, random)]), curves
        )

    def _draw(self, problem: Problem, curves: Indices, random: np.random.Generator) -> Floats:
        pools = []
        for index in curves[spread(len(curves), _DRAWN_FROM)]:
            candidates = Candidates(problem.curve(int(index)), random, self._watch)
            pools.append(
                candidates.draw(
                    _DRAWS // min(len(curves), _DRAWN_FROM), np.full(problem.size, np.nan)
                )
            )
        return np.vstack(pools)

    def _multistart(
        self, problem: Problem, shapes: Floats, curves: Indices
    ) -> tuple[Floats, Floats]:
        """Where each curve's best few starts lead, and the cost there."""
        starts = ranked(problem, shapes, curves, _TRIES, self._watch)
        if problem.catalogue is not None:
            own = completed(problem, np.array([guesses(problem.curve(int(c)))[0] for c in curves]))
            starts = np.hstack([starts, project(problem, own, curves, self._watch)[0][:, None]])
        tries = starts.shape[1]
        starts = starts.reshape(-1, problem.size)
        point = problem.local_solve(starts, curves.repeat(tries), self._watch, 20, 1e-6).point
        winners = point.cost.reshape(-1, tries).argmin(axis=1) + tries * np.arange(len(curves))
        return point.x[winners], point.cost[winners]
