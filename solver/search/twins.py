"""Starts from which a fit may reach its twin: other values that draw the very same curve.

Two rates of a chain can change places, with some other parameters making up for it. And a formula
can have a twin with negative values, as a circuit has one with negative resistances. Neither is
proved from the model. They are tried, so they are found in any kind of model.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some, spread
from fitq.solver.expression.cache import cached
from fitq.solver.formula.model import Formula
from fitq.solver.model import Model
from fitq.solver.model.interface import linear_parameters
from fitq.solver.model.waves import in_waves
from fitq.solver.monitor import Watch
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind
from fitq.solver.search.minima import Minima, contenders, gains, within_reach
from fitq.solver.search.multistart import GLANCE, SEARCHED_ROWS, THOROUGH, entrants, run, subsample
from fitq.solver.search.sources import Candidates

NEARLY_EQUAL = 1.3
"""Two starts whose ratio is under this do not say which parameter is the larger."""
_STEPS = 32
"""A volume may have to change a hundredfold to make up for an exchange of two rates."""
_TESTED = 4
"""The curves of a batch on which an exchange is tried before it is made on all."""
_MOST_EXCHANGED = 10
"""Only so many parameters are paired, since the pairs grow with their square."""


def may_have_twins(problem: Problem) -> bool:
    """The formulas of the catalogue have none that their conventions and bounds do not settle."""
    return problem.catalogue is None or bool(problem.objective.blocks[0].model.states)


def twins_of(problem: Problem, x: Floats, random: np.random.Generator, watch: Watch) -> Minima:
    """Give points near any twins of each curve's minimum `x`."""
    small = subsample(problem, SEARCHED_ROWS, random) if len(x) == 1 else problem
    fits = Minima.at(problem.curves, x, small.objective.cost(x, problem.curves))
    fits = fits.take(np.isfinite(fits.cost))
    found = exchanged(small, fits, pairs_of(problem), watch)[0]
    return Minima.joined([found, positive_twins(small, fits, random, watch)])


def exchanged(
    problem: Problem, fits: Minima, pairs: Sequence[Indices], watch: Watch
) -> tuple[Minima, Indices]:
    """Exchange each pair in each fit, hold it there, and fit the other parameters.

    Give the points that may fit as well, and the number of the pair that led to each. In a global
    fit, the first of a pair is made the larger in every group, and then the smaller.
    """
    moved = np.tile(fits.x, (len(pairs), 2, 1, 1))
    pinned = np.zeros((len(pairs), problem.size), dtype=bool)
    for number, pair in enumerate(pairs):
        ascending = np.sort(fits.x[:, pair], axis=1)
        moved[number][:, :, pair], pinned[number, pair] = (ascending, ascending[:, ::-1]), True
    numbers, _, members = tried = np.nonzero((moved != fits.x).any(axis=3))
    fits = fits.take(members)
    if not len(members):
        return fits, numbers
    x, cost = problem.projector.project(problem.box.clip(moved[tried]), fits.curves, problem.box)
    if some(problem.nonlinear & ~pinned) or not problem.noise.quadratic:
        box = problem.box.pinning(pinned[numbers], x)
        point = problem.local_solve(x, fits.curves, watch, _STEPS, 1e-4, box).point
        x, cost = point.x, point.cost
    ends = Minima.at(fits.curves, x, cost)
    alike = within_reach(problem, ends, fits.cost)
    return ends.take(alike), numbers[alike]


def twins_of_started(problem: Problem, fits: Minima, watch: Watch) -> Minima | None:
    """Give the twins of fits from a start, where the start does not speak for the fit."""
    model, *others = {block.model for block in problem.objective.blocks}
    if not others and has_no_exchange(model):
        return None
    given = np.where(problem.nonlinear, problem.given, np.nan)
    order = np.argsort(given)[: np.count_nonzero(~np.isnan(given))]
    if not some(_unspoken(given, fits.x, order[1:], order[:-1])):
        return None
    found = []
    for pair in pairs_of(problem):
        wanted = _unspoken(given, fits.x, *pair).any(axis=1) & np.isfinite(fits.cost)
        if len(members := np.flatnonzero(wanted)):
            few = fits.take(members[spread(len(members), _TESTED)])
            ends = exchanged(problem, few, [pair], watch)[0]
            if some(gains(problem, ends.curves, ends.cost, fits.cost[ends.curves]) < 1):
                found.append(exchanged(problem, fits.take(members), [pair], watch)[0])
    return Minima.joined(found) if found else None


def _unspoken(given: Floats, x: Floats, first: Indices, second: Indices) -> Mask:
    """Mark the pairs whose starts are nearly equal, or that have ended in the opposite order."""
    lead, least = given[first] - given[second], np.fmin(abs(given[first]), abs(given[second]))
    reversed_order = lead * (x[:, first] - x[:, second]) < 0
    return np.asarray(reversed_order | (np.abs(lead) <= (NEARLY_EQUAL - 1) * least))


def positive_twins(
    problem: Problem, fits: Minima, random: np.random.Generator, watch: Watch
) -> Minima:
    """Search again with positive values for the nonlinear parameters that are negative."""
    negative = (fits.x < 0) & problem.nonlinear & ~(problem.given < 0) & (problem.box.upper > 0)
    negative &= ~in_waves(problem.objective.blocks, problem.size)
    wanted = np.flatnonzero(negative.any(axis=1) & (problem.kind is ModelKind.CURVE))
    lowest, fits, negative = fits.by_curve(problem), fits.take(wanted), negative[wanted]
    if not len(negative):
        return fits
    first = problem if len(lowest) == 1 else problem.curve(fits.curves[0])
    mirrored = problem.box.clip(np.where(negative, np.abs(fits.x), fits.x))
    if problem.objective.arrow is not None:  # No draw would suit all of so many groups.
        x, cost = problem.projector.project(mirrored, fits.curves, problem.box)
        ends = Minima.at(fits.curves, x, cost)
        return ends.take(within_reach(problem, ends, fits.cost))
    redrawn = negative | ~problem.nonlinear
    drawn = Candidates(first, random, watch).draw(
        GLANCE.draws, np.where(redrawn, np.nan, fits.x)[0]
    )
    pool = np.where(redrawn[:, None], drawn, fits.x[:, None])
    pool = problem.box.clip(np.where(negative[:, None], np.abs(pool), pool))
    starts = entrants(
        problem, fits.curves, [mirrored[:, None], pool], THOROUGH.runners // 2, random, watch
    )
    ends = run(problem, starts, lowest + np.inf, THOROUGH, watch)
    ends = ends.take(within_reach(problem, ends, lowest[ends.curves]))
    negatives = np.count_nonzero(ends.x[:, problem.nonlinear] < 0, axis=1)
    return contenders(problem, ends.take(np.lexsort((ends.cost, negatives))))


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
    random, shape = np.random.default_rng(0), (2 * len(model.parameters) + 2,)
    rows = {name: random.uniform(0.5, 2, shape) for name in model.variables}
    point = {name: np.float64(random.uniform(0.5, 2)) for name in model.parameters}
    exchanged = point | {pair[0]: point[pair[1]], pair[1]: point[pair[0]]}
    points = [point, exchanged, *(exchanged | {name: 2 * point[name]} for name in sorted(linear))]
    curves = np.array([np.broadcast_to(model.values(each, rows), shape) for each in points])
    if not np.isfinite(curves).all():
        return False
    gap, terms = curves[0] - curves[1], (curves[2:] - curves[1]).T
    left = gap - terms @ np.linalg.lstsq(terms, gap)[0]
    return bool(np.linalg.norm(left) > 1e-6 * np.linalg.norm(curves[0]))
