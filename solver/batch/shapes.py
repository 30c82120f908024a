"""Starts for a batch that has none. Its curves are alike, so a few lead the way for all."""

from collections.abc import Callable
from functools import cached_property
from threading import RLock
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, spread, take
from fitq.solver.inference.doubt import is_simple, opinion_of
from fitq.solver.inference.statistics import total_squares
from fitq.solver.methods.linear import basis_by_reflections
from fitq.solver.model.block import Block
from fitq.solver.monitor import Watch
from fitq.solver.noise import NORMAL
from fitq.solver.objective.objective import Objective
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind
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
        if problem.starts is not None:
            starts = np.where(np.isnan(problem.starts), starts, problem.starts)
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


_GRID = 256
CLOSE = 0.02
"""A shape that leaves less than this share of a curve unexplained has put it in the right basin."""
_FIRST_TRIED = 32
_SCORES_AT_ONCE = 50_000


def ranked(problem: Problem, shapes: Floats, curves: Indices, count: int, watch: Watch) -> Floats:
    """The best starts as (curves, count, parameters), from every shape tried on every curve."""
    pool, costs = project(
        problem, np.tile(shapes, (len(curves), 1)), curves.repeat(len(shapes)), watch
    )
    order = np.argsort(costs.reshape(len(curves), -1), axis=1, kind="stable")[:, :count]
    return np.take_along_axis(pool.reshape(len(curves), len(shapes), -1), order[:, :, None], axis=1)


def on_one_grid(problem: Problem) -> bool:
    """Whether the curves share their rows, or cover ranges alike enough to be interpolated."""
    block, *others = problem.objective.blocks
    variables = list(block.variables.values())
    if (
        problem.kind is not ModelKind.CURVE
        or others
        or any(len(c) > 1 for c in block.context.values())
    ):
        return False
    if all(len(column) == 1 for column in variables):
        return True
    low, high = variables[0].min(axis=1), variables[0].max(axis=1)
    return len(variables) == 1 and bool(np.median(high - low) > 0.7 * (high.max() - low.min()))


def matched(problem: Problem, shapes: Floats, spare: Callable[[], Floats], watch: Watch) -> Floats:
    """Give each curve a start. On one grid, a matrix product scores all shapes on all curves.

    A few of the shapes suit most curves. The others try them all, and the `spare` ones too.
    """
    grid, responses = _gridded(problem.objective.blocks[0])
    best, explained = _best(problem, grid, responses, shapes[spread(len(shapes), _FIRST_TRIED)])
    left = np.vecdot(responses, responses) - explained
    unmatched = np.flatnonzero(~(left < CLOSE * NORMAL.null_deviance(responses, None)))
    if len(unmatched):
        everything = np.vstack([shapes, spare()])
        best[unmatched] = _best(problem, grid, responses[unmatched], everything)[0]
    return project(problem, best, problem.curves, watch)[0]


def _best(
    problem: Problem, grid: Block, responses: Floats, shapes: Floats
) -> tuple[Floats, Floats]:
    """Give the best shape for each response, and how much of its sum of squares that explains."""
    base = shapes.copy()
    base[:, problem.linear] = 0.0
    objective = Objective([grid], problem.size, by=problem.linear.tolist())
    columns = objective.dense(base, np.zeros(len(base), dtype=np.intp))
    finite = np.isfinite(np.vecdot(columns, columns)).all(axis=1)
    if not finite.any():
        return np.tile(shapes[0], (len(responses), 1)), np.zeros(len(responses))
    shapes, columns = shapes[finite], columns[finite]
    # With Q a basis of the linear terms and f the rest: ‖y‖² less ‖y − f‖² − ‖Qᵀ(y − f)‖².
    terms, rest = columns[:, :-1], columns[:, -1]
    basis = basis_by_reflections(terms).mT
    rest = rest - np.matvec(basis, np.vecmat(rest, basis))
    flat = np.ascontiguousarray(basis.transpose(1, 2, 0)).reshape(grid.size, -1)
    best, most = np.empty(len(responses), dtype=np.intp), np.empty(len(responses))
    step = max(1, _SCORES_AT_ONCE // max(flat.shape[1], len(shapes)))
    for first in range(0, len(responses), step):
        chosen = slice(first, first + step)
        part = responses[chosen]
        along = (part @ flat).reshape(len(part), basis.shape[2], len(shapes))
        explained = np.einsum("cls,cls->cs", along, along)
        if rest.any():
            explained += 2 * part @ rest.T - np.vecdot(rest, rest)
        best[chosen] = explained.argmax(axis=1)
        most[chosen] = explained[np.arange(len(part)), best[chosen]]
    return take(shapes, best), most


def _gridded(block: Block) -> tuple[Block, Floats]:
    """The model alone on common rows, and each curve's response there. Weights are ignored."""
    assert block.response is not None
    if all(len(column) == 1 for column in block.variables.values()):
        rows = np.unique(np.linspace(0, block.size - 1, 4 * _GRID).round().astype(np.intp))
        variables = {name: column[:, rows] for name, column in block.variables.items()}
        responses = block.response if len(rows) == block.size else block.response[:, rows]
        return block.placed(variables), responses
    ((name, x),) = block.variables.items()
    y = block.response
    if (x[:, 1:] < x[:, :-1]).any():
        order = np.argsort(x, axis=1)
        x, y = np.take_along_axis(x, order, axis=1), np.take_along_axis(y, order, axis=1)
    grid = np.quantile(x[:: max(1, len(x) // 32)], np.linspace(0, 1, min(block.size, _GRID)))
    # The curves are laid end to end, so that one interpolation serves all.
    low, span, shifts = x.min(), np.ptp(x), 2.0 * np.arange(len(x))[:, None]
    wanted = (np.clip(grid, x[:, :1], x[:, -1:]) - low) / span + shifts
    responses = np.interp(wanted, ((x - low) / span + shifts).ravel(), y.ravel())
    return block.placed({name: grid[None]}), responses
