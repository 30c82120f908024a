"""Starts from which a fit may reach its twin: other values that draw the very same curve.

Two rates of a chain can change places, with some other parameters making up for it. And a formula
can have a twin with negative values, as a circuit has one with negative resistances. Neither is
proved from the model. They are tried, so they are found in any kind of model.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise
from math import isnan
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some, spread
from fitq.solver.expression.cache import cached
from fitq.solver.formula.model import Formula
from fitq.solver.model import Model
from fitq.solver.model.interface import linear_parameters
from fitq.solver.model.waves import in_waves
from fitq.solver.monitor import Watch
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.problem import Problem
from fitq.solver.search.multistart import (
    GLANCE,
    SEARCHED_ROWS,
    contenders,
    margin,
    multistart,
    subsample,
    within_reach,
)
from fitq.solver.search.sources import Candidates

_STEPS = 16
"""A volume may have to change a hundredfold to make up for an exchange of two rates."""
_TESTED = 4
"""The curves of a batch on which an exchange is tried before it is made on all."""


class Rivals(NamedTuple):
    """Points that may fit as well as the solutions of their curves."""

    curves: Indices
    x: Floats

    @classmethod
    def of_one(cls, x: Floats) -> "Rivals":
        return cls(np.zeros(len(x), dtype=np.intp), x)

    @classmethod
    def joined(cls, parts: Sequence["Rivals"]) -> "Rivals | None":
        return cls(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def may_have_twins(problem: Problem) -> bool:
    """The formulas of the catalogue have none that their conventions and bounds do not settle."""
    return problem.catalogue is None or bool(problem.objective.blocks[0].model.states)


def twins_of(problem: Problem, x: Floats, random: np.random.Generator, watch: Watch) -> Floats:
    """Give points near any twins of a single curve's minimum `x`."""
    small = subsample(problem, SEARCHED_ROWS, random)
    return np.vstack([exchanges_of(small, x, watch)[1], positive_twins(small, x, random, watch)])


def exchanges_of(problem: Problem, x: Floats, watch: Watch) -> tuple[list[Indices], Floats]:
    """Find the pairs that can change places at a single curve's minimum, and where that leads."""
    tried = [
        (order, moved)
        for pair in pairs_of(problem)
        for order in (pair, pair[::-1])
        if ((moved := _ordered(x[None], order)[0]) != x).any()
    ]
    if not tried:
        return [], np.empty((0, len(x)))
    pinned = np.array([_mask(problem, order) for order, _ in tried])
    starts = Rivals.of_one(np.array([moved for _, moved in tried]))
    ends, cost = _made_up_for(problem, starts, pinned, watch)
    alike = within_reach(problem, cost, problem.objective.cost(x[None], problem.curves))
    return [order for (order, _), kept in zip(tried, alike, strict=True) if kept], ends[alike]


def exchanged(problem: Problem, x: Floats, curves: Indices, pair: Indices, watch: Watch) -> Rivals:
    """Exchange a pair in each of these curves of a batch."""
    moved = x[curves]
    moved[:, pair] = moved[:, pair[::-1]]
    ends, _ = _made_up_for(problem, Rivals(curves, moved), _mask(problem, pair), watch)
    return Rivals(curves, ends)


def restoring_order(problem: Problem, x: Floats, cost: Floats, watch: Watch) -> Rivals | None:
    """Give the twins of fits in which a pair has ended in the opposite order to its starts."""
    model, *others = {block.model for block in problem.objective.blocks}
    if not others and has_no_exchange(model):
        return None
    given, entries = np.where(problem.nonlinear, problem.given, np.nan), x.T
    ranks = sorted((start, i) for i, start in enumerate(given.tolist()) if not isnan(start))
    if not any(some(entries[high] < entries[low]) for (_, low), (_, high) in pairwise(ranks)):
        return None
    parts = []
    for pair in pairs_of(problem):
        order = pair if np.sum(given[pair[0]] - given[pair[1]]) > 0 else pair[::-1]
        swapped = np.logical_or.reduce(x.T[order[0]] < x.T[order[1]])
        curves = np.flatnonzero(swapped & np.isfinite(cost))
        if len(curves) and (given[order[0]] > given[order[1]]).all():
            few, pinned = curves[spread(len(curves), _TESTED)], _mask(problem, pair)
            trial = _made_up_for(problem, Rivals(few, _ordered(x[few], order)), pinned, watch)[1]
            if some(np.abs(trial - cost[few]) <= 1e3 * margin(problem, cost[few], few)):
                starts = Rivals(curves, _ordered(x[curves], order))
                parts.append(Rivals(curves, _made_up_for(problem, starts, pinned, watch)[0]))
    return Rivals.joined(parts)


def _ordered(x: Floats, pair: Indices) -> Floats:
    """Give the first of the pair the larger of their values, in every group."""
    moved = x.copy()
    moved[:, pair[0]], moved[:, pair[1]] = x[:, pair].max(axis=1), x[:, pair].min(axis=1)
    return moved


def _mask(problem: Problem, positions: Indices) -> Mask:
    mask = np.zeros(problem.size, dtype=bool)
    mask[positions] = True
    return mask


def _made_up_for(
    problem: Problem, starts: Rivals, pinned: Mask, watch: Watch
) -> tuple[Floats, Floats]:
    """Hold the `pinned` nonlinear parameters and fit the rest. Give the points and their costs."""
    x = problem.projector.project(problem.box.clip(starts.x), starts.curves, problem.box)[0]
    if some(problem.nonlinear & ~pinned) or not problem.noise.quadratic:
        box = problem.box.pinning(pinned, x)
        point = problem.local_solve(x, starts.curves, watch, _STEPS, 1e-4, box).point
        return point.x, point.cost
    return x, problem.objective.cost(x, starts.curves)


def positive_twins(
    problem: Problem, x: Floats, random: np.random.Generator, watch: Watch
) -> Floats:
    """Search again with positive values for the nonlinear parameters that are negative in `x`."""
    negative = (x < 0) & problem.nonlinear & ~(problem.given < 0) & (problem.box.upper[0] > 0)
    negative &= ~in_waves(problem.objective.blocks, problem.size)
    if not some(negative) or problem.kind is not ModelKind.CURVE:
        return np.empty((0, len(x)))
    known = np.where(negative | ~problem.nonlinear, np.nan, x)
    pool = np.vstack([x, Candidates(problem, random, watch).draw(GLANCE.draws, known)])
    pool = problem.box.clip(np.where(negative, np.abs(pool), pool))
    ends = multistart(problem, [pool[1:]], [pool[0]], GLANCE, random, watch)
    ends = ends.take(np.argsort(np.count_nonzero(ends.x[:, negative] < 0, axis=1), kind="stable"))
    lowest = problem.objective.cost(x[None], problem.curves)
    ends = ends.take(np.flatnonzero(within_reach(problem, ends.cost, lowest)))
    return ends.x[contenders(problem, ends.x)]


_MOST_EXCHANGED = 10
"""Only so many parameters are paired, since the pairs grow with their square."""
_SPARE_ROWS = 6
_ALIKE = 1e-6


def pairs_of(problem: Problem) -> list[Indices]:
    """Give each pair of nonlinear parameters as (2, groups) positions.

    Phases and the parameters of like terms are left out, since `Symmetries` sees to those.
    """
    blocks = problem.objective.blocks
    groups = list({block.group: block.parameters for block in blocks}.values())
    apart = {name for block in blocks for name in block.model.phases}
    if problem.groups == 1:
        apart.update(*(term for family in blocks[0].model.interchangeable for term in family))
    names = [
        name
        for name, place in groups[0].items()
        if problem.nonlinear[place] and name not in apart and all(name in each for each in groups)
    ]
    found = []
    for first, second in combinations(names[:_MOST_EXCHANGED], 2):
        pair = np.array(sorted({(each[first], each[second]) for each in groups})).T
        if len(set(pair.ravel().tolist())) == pair.size:  # Both are shared, or neither is.
            found.append(pair)
    return found


@cached
def has_no_exchange(model: Model) -> bool:
    """Say whether a formula has just two nonlinear parameters, which surely cannot change places.

    An exchange holds at any values, so it is enough that the linear parameters fail to make up for
    it at some. That spares each fit of such a model a test on its own data.
    """
    linear = linear_parameters((model,))
    pair = [name for name in model.parameters if name not in linear]
    if type(model) is not Formula or len(pair) != 2 or not model.variables:
        return False
    random, shape = np.random.default_rng(0), (len(model.parameters) + _SPARE_ROWS,)
    rows = {name: random.uniform(0.5, 2, shape) for name in model.variables}
    point = {name: np.float64(random.uniform(0.5, 2)) for name in model.parameters}
    exchanged = point | {pair[0]: point[pair[1]], pair[1]: point[pair[0]]}
    points = [point, exchanged, *(exchanged | {name: 2 * point[name]} for name in sorted(linear))]
    curves = np.array([np.broadcast_to(model.values(each, rows), shape) for each in points])
    if not np.isfinite(curves).all():
        return False
    gap, terms = curves[0] - curves[1], (curves[2:] - curves[1]).T
    left = gap - terms @ np.linalg.lstsq(terms, gap)[0]
    return bool(np.linalg.norm(left) > _ALIKE * np.linalg.norm(curves[0]))
