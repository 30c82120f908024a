"""Starts for a batch that has none. Its curves are alike, so a few lead the way for all."""

from functools import cached_property
from threading import RLock
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, spread
from fitq.solver.batch.matching import CLOSE, matched, on_one_grid, ranked
from fitq.solver.inference.doubt import is_simple, opinion_of
from fitq.solver.inference.statistics import total_squares
from fitq.solver.monitor import Watch
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.problem import Problem
from fitq.solver.search.alternatives import branches
from fitq.solver.search.loop import search
from fitq.solver.search.minima import Minima
from fitq.solver.search.multistart import GLANCE, project
from fitq.solver.search.sources import Candidates
from fitq.solver.search.starts import completed, guesses
from fitq.solver.search.symmetry import Symmetries
from fitq.solver.search.twins import exchanged

_LEADERS = 64
"""So many shapes put a start near a peak that may stand anywhere on the axis."""
_DRAWS = 96
_DRAWN_FROM = 4
_TRIES = 3
_MOST_OFF_GRID = 24
"""Curves that share no grid must each be evaluated for every shape, so they try fewer."""
_MOST_SIGNS = 4
_TIME_FOR_FITS = 0.5
"""The search of one curve leaves this share of the time for fitting them all."""
_STEPS, _PRECISION = 20, 1e-6
_UNLIKE = 4.0
"""A leader that is left with this many times the usual misfit may be in another basin."""


class _Lead(NamedTuple):
    """What a search of some leading curves has found."""

    fitted: Floats
    """The minimum of each."""
    found: Floats
    """The minimum of the pilot curve, and its rivals."""
    clearest: Problem
    """The leading curve that is best explained, which stands at `place` among them."""
    place: int


class Shapes:
    """Values that fit some curves of the batch, or might. Chunks share them, in any order."""

    def __init__(self, problem: Problem, random: np.random.Generator, watch: Watch) -> None:
        self._random = random
        self._watch = watch
        self._first = problem
        self._lock = RLock()
        self._for_draws = random.spawn(1)[0]
        self._spare: Floats | None = None
        self._lead: _Lead | None = None
        self._known_branches: tuple[list[Indices], Floats] | None = None
        self._simple = is_simple(problem)
        self._pilot = problem.curve(len(problem.counts) // 2)

    @cached_property
    def reference(self) -> Floats:
        """The start whose labelling every curve follows."""
        return np.asarray(guesses(self._pilot)[0])

    def _search(self) -> _Lead:
        with self._lock:
            if self._lead is None:
                problem, watch = self._first, self._watch.leaving(_TIME_FOR_FITS)
                leaders = spread(len(problem.counts), _LEADERS)
                found = Minima.joined(search(self._pilot, self._random, watch, GLANCE)[:2]).x
                totals = total_squares(problem.select(leaders))
                ends, cost = self._followed(found[0], leaders)
                if len(lost := _astray(cost / totals)):
                    known = np.vstack([found[:1], np.delete(ends, lost, axis=0)])
                    shapes = np.vstack([known[spread(len(known), _MOST_OFF_GRID)], self._drawn()])
                    ends[lost], cost[lost] = self._multistart(problem, shapes, leaders[lost])
                ends = Symmetries(problem, self.reference).tidy(ends, leaders)[0]
                clearest = int(np.argmin(np.nan_to_num(cost / totals, nan=np.inf)))
                self._lead = _Lead(ends, found, problem.curve(leaders[clearest]), clearest)
            return self._lead

    def _followed(self, x: Floats, curves: Indices) -> tuple[Floats, Floats]:
        """Give where these curves go from the pilot's minimum, if that is beyond doubt."""
        problem, starts = self._first, np.tile(x, (len(curves), 1))
        if not self._simple and opinion_of(self._pilot, x[None]).doubted[0]:
            return starts, np.full(len(curves), np.inf)
        starts = project(problem, starts, curves, self._watch)[0]
        point = problem.local_solve(starts, curves, self._watch, _STEPS, _PRECISION).point
        return point.x.copy(), point.cost.copy()

    def _drawn(self) -> Floats:
        """Draw shapes that may suit curves unlike the leaders, whichever chunk asks first."""
        with self._lock:
            if self._spare is None:
                leaders = spread(len(self._first.counts), _LEADERS)
                self._spare = self._draw(self._first, leaders, self._for_draws)
            return self._spare

    def rivals(self, problem: Problem, plan: Plan, x: Floats) -> Minima | None:
        """Give each curve the counterparts of the other solutions that the clearest curve has."""
        (pairs, others), curves = self._branches(plan), problem.curves
        if pairs:
            fits = Minima.at(curves, x, problem.objective.cost(x, curves))
            return exchanged(problem, fits, pairs, self._watch)[0]
        parts = []
        for other in others:
            starts = project(problem, np.tile(other, (len(x), 1)), curves, self._watch)[0]
            parts.append(Minima.at(curves, starts))
        return Minima.joined(parts) if parts else None

    def _branches(self, plan: Plan) -> tuple[list[Indices], Floats]:
        lead = self._search()
        with self._lock:
            if self._known_branches is None:
                curve, x = lead.clearest, lead.fitted[lead.place]
                starts = np.vstack([lead.found[1:], _other_signs(curve, x, lead.fitted)])
                self._known_branches = branches(
                    curve, plan, x, starts, self.reference, self._random, self._watch
                )
            return self._known_branches

    def starts(self, problem: Problem) -> Floats:
        fitted = self._search().fitted
        if on_one_grid(problem):
            starts = matched(problem, fitted, self._drawn, self._watch)
        else:
            shapes = fitted[spread(len(fitted), _MOST_OFF_GRID)]
            starts = ranked(problem, shapes, problem.curves, 1, self._watch)[:, 0]
        return Symmetries(problem, self.reference).tidy(starts, problem.curves)[0]

    def _draw(self, problem: Problem, curves: Indices, random: np.random.Generator) -> Floats:
        few = curves[spread(len(curves), _DRAWN_FROM // 2 if self._simple else _DRAWN_FROM)]
        drawers = (Candidates(problem.curve(int(curve)), random, self._watch) for curve in few)
        unknown = np.full(problem.size, np.nan)
        return np.vstack([each.draw(_DRAWS // len(few), unknown) for each in drawers])

    def _multistart(
        self, problem: Problem, shapes: Floats, curves: Indices
    ) -> tuple[Floats, Floats]:
        """Where each curve's best few starts lead, and the cost there."""
        starts = ranked(problem, shapes, curves, _TRIES, self._watch)
        if problem.catalogue is not None and not self._simple:
            own = completed(problem, np.array([guesses(problem.curve(int(c)))[0] for c in curves]))
            starts = np.hstack([starts, project(problem, own, curves, self._watch)[0][:, None]])
        tries = starts.shape[1]
        starts = starts.reshape(-1, problem.size)
        owners = curves.repeat(tries)
        point = problem.local_solve(starts, owners, self._watch, _STEPS, _PRECISION).point
        winners = point.cost.reshape(-1, tries).argmin(axis=1) + tries * np.arange(len(curves))
        return point.x[winners], point.cost[winners]


def _astray(misfits: Floats) -> Indices:
    """Give the leaders that may be in another basin, from their costs as shares of the totals."""
    usual = np.sort(misfits)[len(misfits) // 2]
    return np.flatnonzero(~((2 * misfits < CLOSE) & (misfits <= _UNLIKE * usual)))


def _other_signs(problem: Problem, x: Floats, fitted: Floats) -> Floats:
    """Give a few of the `fitted` points whose signs differ from those of `x`, as a twin's would."""
    signs = fitted[:, problem.nonlinear] < 0
    firsts = np.unique(signs, axis=0, return_index=True)[1]
    other = (signs[firsts] != (x[problem.nonlinear] < 0)).any(axis=1)
    return np.asarray(fitted[firsts[other][:_MOST_SIGNS]])
