"""One round of a search: rank many starts, run some for a few steps, and finish the best.

The starts of all curves go through the iteration loop together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.expression.graph import node, parameter
from fitq.solver.formula.model import Formula
from fitq.solver.inference.doubt import terms
from fitq.solver.methods.box import Box
from fitq.solver.methods.linear import ill_conditioned, invert, solve
from fitq.solver.methods.stopping import Ending
from fitq.solver.model.block import Block
from fitq.solver.model.waves import evenly_sampled, phase_advance
from fitq.solver.monitor import Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.ode.logarithmic import Logarithmic
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind
from fitq.solver.search.minima import VISIBLE, Minima, distinct, gains

SEARCHED_ROWS = 400
_STANDING_OUT = 0.25
"""This share of rows is added for spikes, which a needle in a long record would otherwise lose."""
_HOPE = 20.0
"""A finalist goes on if this many laps at its pace would make it the best, as in a long valley."""
_FAR_OFF = 10.0
"""An implicit fit whose parameters are this many ranges from the data has run away from them."""
_RANKED_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Effort:
    """How hard a search tries on each curve."""

    draws: int
    """The points that a round draws and ranks."""
    runners: int
    """Those of them that are run for a few steps. One in eight is then finished."""
    caution: float
    """This scales the evidence that it takes to end the search."""
    steps: int = 16
    """The steps of a short run, after which a runner that will matter is usually in its basin."""
    laps: int = 6
    """The most further runs of the finalists. A long, curved valley needs several."""


THOROUGH = Effort(640, 40, 1.0)
GLANCE = Effort(128, 12, 0.05, steps=10, laps=2)
"""For a fit that is probably right already, or that is one of many."""
SURVEY = Effort(192, 12, 0.0, steps=10, laps=1)
"""For each model of the whole catalogue, most of which do not suit the data."""


def project(problem: Problem, pool: Floats, curves: Indices, watch: Watch) -> tuple[Floats, Floats]:
    """Each point with its linear parameters solved for, and its cost."""
    pool, costs = pool.copy("F"), np.full(len(pool), np.inf)
    objective = problem.objective
    step = max(1, _RANKED_AT_ONCE // (problem.size * max(problem.size, objective.rows // 16)))
    for first in range(0, len(pool), step):
        part = slice(first, first + step)
        pool[part], costs[part] = problem.projector.project(pool[part], curves[part], problem.box)
        if watch.expired():
            break
    return pool, costs


def entrants(
    problem: Problem,
    curves: Indices,
    pools: Sequence[Floats],
    count: int,
    random: np.random.Generator,
    watch: Watch,
) -> Minima:
    """Choose about `count` runners a curve from pools of shape (curves, draws, parameters).

    Each pool sends its share. The best starts often share one basin, so a third are picked from
    further down, and a third are the best of those whose terms add up instead of cancelling.
    """
    pool = np.concatenate(pools, axis=1)
    owners = curves.repeat(pool.shape[1])
    drawn = Minima.at(owners, *project(problem, pool.reshape(-1, problem.size), owners, watch))
    amplitudes = np.array(terms(problem), dtype=bool).reshape(-1, problem.size) & ~problem.nonlinear
    if not amplitudes.any(axis=1).all() and problem.catalogue is None and not watch.expired():
        drawn = _solved_for_divisors(problem, drawn)
    signs = np.sign(drawn.x[:, amplitudes.any(axis=0)])
    cancelling = (signs != signs[:, :1]).any(axis=1)
    places = np.arange(len(owners)).reshape(len(curves), -1)
    third, chosen = max(-(-count // (3 * len(pools))), 2), []
    for own in np.split(places, np.cumsum([each.shape[1] for each in pools[:-1]], dtype=int), 1):
        order = np.take_along_axis(own, np.argsort(drawn.cost[own], axis=1, kind="stable"), 1)
        rest = order[:, min(third, own.shape[1] - 1) :]
        finite = np.isfinite(drawn.cost[rest]).sum(axis=1, keepdims=True)
        picks = (finite * random.random(third) ** 2).astype(np.intp)
        tame = np.argsort(cancelling[rest], axis=1, kind="stable")[:, :third]
        chosen += [order[:, :third], np.take_along_axis(rest, np.hstack([tame, picks]), axis=1)]
    runners = np.unique(np.hstack(chosen))
    return drawn.take(runners[np.argsort(drawn.cost[runners], kind="stable")])


def _solved_for_divisors(problem: Problem, points: Minima) -> Minima:
    """Solve for the parameters that only divide a term, as a volume does, with the linear ones.

    The model is linear in their reciprocals. Otherwise a start of the right shape would rank low
    for being of the wrong size.
    """
    if not len(divisors := _divisors(problem, points.take(points.cost.argmin(0, keepdims=True)))):
        return points
    places, x = np.union1d(problem.linear, divisors), points.x
    objective = problem.objective.restricted(places.tolist())
    point = objective.linearise(x, points.curves)
    moved = x.copy()
    moved[:, places] += solve(point, lambda at: objective.r_factor(at.x, at.curves)).change
    moved[:, divisors] = x[:, divisors] / (2 - moved[:, divisors] / x[:, divisors])
    moved = problem.box.clip(moved)
    after = problem.objective.cost(moved, points.curves)
    x = np.where((after < points.cost)[:, None], moved, x)
    return Minima.at(points.curves, x, np.minimum(after, points.cost))


def _divisors(problem: Problem, point: Minima) -> Indices:
    """Find the parameters whose half and whose third change the residuals by equal steps."""
    places = np.flatnonzero(problem.nonlinear)
    x = np.tile(point.x, (3, len(places), 1))
    x[:, np.arange(len(places)), places] /= np.array([[1], [2], [3]])
    x = x.reshape(-1, problem.size)
    residuals = problem.objective.residuals(x, point.curves.repeat(len(x)))
    first, second = np.diff(residuals.reshape(3, len(places), residuals.shape[1]), axis=0)
    equal = np.abs(second - first).max(axis=1) < 1e-5 * np.abs(first).max(axis=1)
    return np.asarray(places[equal])


def run(problem: Problem, starts: Minima, lowest: Floats, effort: Effort, watch: Watch) -> Minima:
    """Give every start a short run, and finish the best few of each curve.

    `lowest` has the least cost that is known for each curve of the problem. A finalist is dropped
    once it has come back to that, or at its pace will never beat it.
    """
    descent = problem.local_solve(starts.x, starts.curves, watch, effort.steps, 1e-7)
    ends = starts._replace(x=descent.point.x.copy(), cost=descent.point.cost.copy())
    x, cost, lowest = ends.x, ends.cost, lowest.copy()
    cost[_aliased(problem, ends) | _escaped(problem, ends)] = np.inf
    going = distinct(problem, ends, max(effort.runners // 8, 1))
    going = going[np.isfinite(cost[going]) & ~is_at(problem, ends.take(going), lowest)]
    for lap in range(effort.laps):
        if not len(going):
            break
        curves, steps = ends.curves[going], effort.steps * (2 if lap else 1)
        descent = problem.local_solve(x[going], curves, watch, steps, 1e-10)
        x[going], cost[going] = descent.point.x, descent.point.cost
        np.minimum.at(lowest, curves, cost[going])
        hopeful = is_hopeful(problem, ends.take(going), descent.first_cost, lowest)
        going = going[hopeful & (descent.endings == Ending.MAX_ITERATIONS)]
    cost[_escaped(problem, ends)] = np.inf
    return ends


def is_hopeful(problem: Problem, points: Minima, before: Floats, lowest: Floats) -> Mask:
    """Mark the points that at the pace of their last lap will visibly gain, and beat `lowest`."""
    ahead = points.cost - _HOPE * (before - points.cost)
    visible = gains(problem, points.curves, points.cost, np.maximum(ahead, 0)) > VISIBLE
    return np.asarray(visible & (ahead < lowest[points.curves]))


def is_at(problem: Problem, points: Minima, lowest: Floats) -> Mask:
    """Mark the points that have reached the `lowest` cost of their curve, and gone no lower."""
    known, curves = lowest[points.curves], points.curves
    above = gains(problem, curves, points.cost, known)
    below = gains(problem, curves, known, points.cost)
    return np.asarray((above < VISIBLE) & (below == 0) & (known < np.inf))


def _aliased(problem: Problem, points: Minima) -> Mask:
    """Mark waves that turn over half a cycle a row on an even grid, and so fit as slower ones do.

    Bounds or a start may ask for just such a wave.
    """
    box, blocks = problem.box, problem.objective.blocks
    quick = phase_advance(blocks, points.x) > np.pi
    if not quick.any() or quick.all() or not evenly_sampled(blocks[0]):
        return np.zeros_like(quick)
    return quick & ~(((box.lower > 0) | (box.upper < 0)) & problem.nonlinear).any()


def _escaped(problem: Problem, points: Minima) -> Mask:
    """Mark implicit fits that shrink their residuals by leaving the data, as a far ellipse does."""
    escaped = np.zeros(len(points.x), dtype=bool)
    if problem.kind is ModelKind.IMPLICIT and problem.objective.arrow is None:
        columns = list(problem.objective.blocks[0].variables.values())
        landmarks = np.array([0.0, *(column.mean() for column in columns)])
        distance = np.abs(points.x[:, problem.nonlinear, None] - landmarks).min(axis=2)
        far = distance.max(axis=1, initial=0) > _FAR_OFF * max(map(np.ptp, columns))
        point = problem.objective.linearise(points.x, points.curves)
        if (flat := ill_conditioned(invert(point.gram), 1e5)) is not None:
            escaped[flat] = far[flat]
    return escaped & ~escaped.all()


def in_logarithms(problem: Problem, logged: Mask) -> Problem:
    """Give the problem in the logarithms of some parameters, which then move by factors."""

    def changed(block: Block) -> Block:
        names = frozenset(name for name, index in block.parameters.items() if logged[index])
        if isinstance(block.model, Formula):  # It then keeps its compiled steps.
            swaps = {name: node("exp", parameter(name)) for name in names}
            return replace(block, model=block.model.substituted(swaps))
        return replace(block, model=Logarithmic(block.model, names), compiler=None)

    if not logged.any():
        return problem
    old, limits = problem.objective, np.array([problem.box.lower, problem.box.upper])
    limits[:, :, logged] = np.log(np.maximum(limits[:, :, logged], 0))
    blocks, priors = ([changed(block) for block in each] for each in (old.blocks, old.priors))
    objective = Objective(blocks, old.size, old.noise, priors)
    return replace(problem, objective=objective, box=Box(*limits))


def logarithms(problem: Problem, logged: Mask, x: Floats) -> Floats:
    """Give points as those of a problem that is `in_logarithms`, with their signs dropped."""
    return problem.box.clip(np.where(logged, np.log(np.abs(x)), x)) if logged.any() else x


def from_logarithms(problem: Problem, logged: Mask, points: Minima) -> Minima:
    x, start = (problem.box.clip(np.where(logged, np.exp(e), e)) for e in (points.x, points.start))
    return points._replace(x=x, start=start)


def subsample(problem: Problem, most: int, random: np.random.Generator) -> Problem:
    """Give about `most` rows that stand for a long curve, or else the problem as it is."""
    objective = problem.objective
    if objective.rows <= 2 * most or not all(b.model.independent_rows for b in objective.blocks):
        return problem
    if objective.arrow is not None:  # Its rows are many because its groups are.
        return problem
    each = max(most // len(objective.blocks), 4 * len(objective.blocks[0].parameters), 20)
    rows = np.concatenate(
        [
            span.start + _rows(block, each, random)
            for block, span in zip(objective.blocks, objective.spans, strict=True)
        ]
    )
    return replace(problem, objective=objective.on_rows(rows), counts=np.array([len(rows)]))


def _rows(block: Block, count: int, random: np.random.Generator) -> Indices:
    """Take a random row from each stretch, as even steps would alias a wave, and any spikes."""
    if block.size <= count:
        return np.arange(block.size)
    order = np.argsort(next(iter(block.variables.values()))[0], kind="stable")
    chosen = ((np.arange(count) + random.random(count)) * (block.size / count)).astype(np.intp)
    # A quick decay may be over within the first stretch.
    chosen = np.append(chosen, np.geomspace(1, block.size / count, 12).astype(np.intp) - 1)
    if block.response is not None:
        y = block.response[0, order]
        left = y - np.interp(np.arange(block.size), np.sort(chosen), y[np.sort(chosen)])
        smooth = np.abs(np.convolve(left, np.ones(5), "same"))
        spikes = np.flatnonzero(smooth > 8 * np.median(smooth))
        extra = random.choice(spikes, min(len(spikes), int(_STANDING_OUT * count)), replace=False)
        chosen = np.append(chosen, extra)
    return np.unique(order[np.minimum(chosen, block.size - 1)])
