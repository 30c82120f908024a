"""The search: rounds of starts, until there is evidence enough for each curve's best minimum.

The evidence is the number of independent starts that have reached the minimum, and a little for
each that has failed to beat it. That needs no pattern in the residuals. How much is needed grows
with the square of the model's dimensions, and is far more while the fit gives cause for doubt.
"""

from typing import NamedTuple, Protocol

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some
from fitq.solver.inference.doubt import CLOSE, dimensions, has_few_rows, opinion_of
from fitq.solver.inference.statistics import total_squares
from fitq.solver.monitor import Watch
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind
from fitq.solver.search.groups import (
    GroupRounds,
    SampledRounds,
    has_many_groups,
    has_own_parameters,
)
from fitq.solver.search.minima import VISIBLE, Minima, best_and_rivals, by_luck, gains
from fitq.solver.search.multistart import GLANCE, SEARCHED_ROWS, THOROUGH, Effort, is_at
from fitq.solver.search.sources import FormulaRounds
from fitq.solver.search.starts import completed, suggested_starts
from fitq.solver.search.systems import SystemRounds

_FEWEST = 3.0
"""The least evidence that ends a thorough search."""
_IF_CLEAN, _IF_DOUBTED, _IF_HIDDEN = 0.25, 2.0, 6.0
"""The evidence that is needed, as multiples of the square of the dimensions. The last is for a
loose fit of a wave to few rows, whose residuals could not show that it is wrong."""
_MISS = 0.2
"""What a start that fails to beat the minimum adds to the evidence for it."""
_RARE = 0.05
"""A minimum that a smaller share of the starts have reached may well have a lower one beside it."""
_MOST_ROUNDS = 60


class Outcome(NamedTuple):
    """The best minimum of each curve, and any rivals that may fit as well."""

    best: Minima
    rivals: Minima
    unconfirmed: Mask
    """The curves whose minimum neither the residuals nor the search's starts can vouch for."""


class Rounds(Protocol):
    """The sources of starts for one kind of problem."""

    problem: Problem
    """That on which the minima are compared, which has fewer rows if the data are very long."""
    weight: float
    """The evidence in a start that reaches the minimum. It is more where few of many are run."""

    def descend(self, starts: Minima, effort: Effort) -> Minima:
        """Run these starts to their minima."""

    def round(self, best: Minima, idle: int, effort: Effort) -> Minima:
        """Try new starts on the curves of `best`, which have stood for `idle` rounds."""


def search(
    problem: Problem,
    random: np.random.Generator,
    watch: Watch,
    effort: Effort = THOROUGH,
    fitted: Floats | None = None,
    trusted: Mask | None = None,
    neighbours: Floats | None = None,
) -> Outcome:
    """Search all the curves of a problem together.

    `fitted` has a point that each curve has reached already. One that is `trusted` gets only a
    glance, unless that finds a far better one. `neighbours` are points that fit other curves.
    """
    count, states = len(problem.counts), problem.objective.blocks[0].model.states
    trusted = np.zeros(count, dtype=bool) if trusted is None else trusted
    if count > 1 and (states or problem.objective.rows > 2 * SEARCHED_ROWS):
        parts, unconfirmed = [], np.zeros(count, dtype=bool)
        for curve in problem.curves:
            own = None if fitted is None else fitted[[curve]], trusted[[curve]], neighbours
            alone = search(problem.curve(curve), random, watch, effort, *own)
            parts.append([each._replace(curves=each.curves + curve) for each in alone[:2]])
            unconfirmed[curve] = alone.unconfirmed[0]
        best, rivals = map(Minima.joined, zip(*parts, strict=True))
        return Outcome(best, rivals, unconfirmed)
    rounds: Rounds
    if has_many_groups(problem):
        rounds = SampledRounds(problem, random, watch, search)
    else:
        if states:
            rounds = SystemRounds(problem, random, watch)
        else:
            rounds = FormulaRounds(problem, random, watch, neighbours)
        if has_own_parameters(problem):
            rounds = GroupRounds(problem, random, watch, rounds.round, search)
    found, evidence = _first_minima(rounds, problem, fitted, effort)
    found = _explored(rounds, found, evidence, trusted, effort, watch)
    best, rivals = best_and_rivals(rounds.problem, found)
    unconfirmed = _could_hide(rounds.problem, best.cost) & ~trusted & (effort is THOROUGH)
    if some(unconfirmed):
        starts = np.bincount(found.curves)
        unconfirmed &= _hits(rounds.problem, found, best.cost) < _RARE * starts
    if rounds.problem.noise is not problem.noise:
        best = best._replace(x=problem.local_solve(best.x, best.curves, watch, 32, 1e-9).point.x)
    best = best._replace(cost=problem.objective.cost(best.x, best.curves))
    return Outcome(best, rivals, unconfirmed)


def _first_minima(
    rounds: Rounds, problem: Problem, fitted: Floats | None, effort: Effort
) -> tuple[Minima, Floats]:
    """Give the points that are known or suggested, and the evidence that each curve has in them.

    The catalogue's guess for a simple model is enough, if it leaves no doubt.
    """
    curves, equations = problem.curves, problem.kind is ModelKind.SYSTEM
    evidence, unguided = np.zeros(len(curves)), problem.unstarted[problem.nonlinear]
    if fitted is None:
        found = Minima.at(curves, completed(problem, np.tile(problem.given, (len(curves), 1))))
        if not problem.nonlinear.any():
            return rounds.descend(found, effort), evidence + np.inf
    else:
        found = Minima.at(curves, fitted, rounds.problem.objective.cost(fitted, curves))
        found = found if rounds.problem is problem else rounds.descend(found, effort)
        if not (equations or (problem.catalogue and unguided.any())):
            return found, evidence
    if not len((starts := suggested_starts(problem)).x):
        return found, evidence
    simple = unguided.all() and dimensions(problem) <= 3 and not problem.robust
    if equations or (simple and fitted is None):
        evidence += _FEWEST - 1
    return Minima.joined([found, rounds.descend(starts, effort)]), evidence


def _explored(
    rounds: Rounds, found: Minima, evidence: Floats, trusted: Mask, effort: Effort, watch: Watch
) -> Minima:
    """Add rounds to what has been `found` until every curve is settled."""
    problem, best = rounds.problem, found.lowest()
    first, curves = best.cost, problem.curves
    misses, idle = np.zeros(len(first)), np.zeros(len(first), dtype=np.intp)
    for number in range(_MOST_ROUNDS):
        if number or evidence.any():
            total = evidence + rounds.weight * _hits(problem, found, best.cost) + _MISS * misses
            if number:
                total /= np.where(trusted, min(GLANCE.caution, effort.caution), effort.caution)
            curves = _unsettled(problem, best, curves, total)
        if not len(curves) or watch.expired():
            break
        brief = trusted[curves].all() or (len(first) > 1 and not number)
        own = GLANCE if brief and effort is THOROUGH else effort
        ends = rounds.round(best.take(curves), int(idle[curves].min()), own)
        found, before = Minima.joined([found, ends]), best.cost
        best = found.lowest()
        beaten = gains(problem, problem.curves, before, best.cost) > VISIBLE
        idle, misses = (idle + 1) * ~beaten, (misses + own.runners) * ~beaten
        evidence = evidence * ~beaten
        trusted = trusted & (gains(problem, problem.curves, first, best.cost) < by_luck(problem))
    return found


def _hits(problem: Problem, found: Minima, lowest: Floats) -> Floats:
    """Count the starts that have reached each curve's lowest cost."""
    return np.asarray(np.bincount(found.curves, is_at(problem, found, lowest)), dtype=float)


def _could_hide(problem: Problem, cost: Floats) -> Mask:
    """Mark the loose fits of a wave to few rows, where a wrong minimum looks like a right one."""
    if not any(block.model.angles for block in problem.objective.blocks):
        return np.zeros(len(cost), dtype=bool)
    return has_few_rows(problem) & (4 * cost > CLOSE * total_squares(problem))


def _unsettled(problem: Problem, best: Minima, curves: Indices, evidence: Floats) -> Indices:
    """Give those of the curves whose best minimum lacks the evidence that it needs."""
    size = dimensions(problem) ** 2
    most = size * np.where(_could_hide(problem, best.cost), _IF_HIDDEN, _IF_DOUBTED) + 2 * _FEWEST
    curves = np.intersect1d(curves, np.flatnonzero(evidence < most))
    if not len(curves):
        return curves
    own = problem if len(curves) == len(problem.counts) else problem.select(curves)
    opinion = opinion_of(own, best.x[curves])
    clean = ~opinion.doubted & (evidence[curves] >= max(size * _IF_CLEAN, _FEWEST))
    clean &= not problem.rugged  # A corner has a minimum between every two rows.
    return np.asarray(curves[~(opinion.exact | clean)])
