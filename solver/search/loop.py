"""The search for one curve's best minimum."""

from collections.abc import Sequence

import numpy as np

from fitq.solver.arrays import Floats, Mask
from fitq.solver.inference.doubt import unconvincing
from fitq.solver.monitor import Watch
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.problem import Problem
from fitq.solver.search.multistart import (
    SEARCHED_ROWS,
    SURVEY,
    THOROUGH,
    Effort,
    Minima,
    advance,
    distinct,
    leaders,
    margin,
    multistart,
    subsample,
)
from fitq.solver.search.sources import Candidates, terms
from fitq.solver.search.starts import completed, guesses
from fitq.solver.search.systems import explore_system

# A first round is a multistart from fresh draws. Each later one rebuilds part of the best point so
# far: one term of the sum, or a coordinate or two. It goes on for longer while the residuals still
# show a pattern.

_CHECKED_ROWS = 20_000
"""The rows on which minima are told apart. A faint feature of a long record needs so many."""
_ROUND_NUMBERS = (1.0, 0.0, -1.0, 0.1, 10.0)
"""Equations have no data to draw from, and their roots are mostly of ordinary size."""
_RIVAL = 1.3
"""A minimum this much higher on a subsample may yet be the lowest on all rows."""
_MOST_ROUNDS = 40
_MOST_TERMS_A_ROUND = 6
"""With more, each term of a spectrum of many peaks would get too few draws."""


def explore(
    problem: Problem,
    random: np.random.Generator,
    watch: Watch,
    effort: Effort = THOROUGH,
    seeds: Sequence[Floats] = (),
) -> Minima:
    """Give the best minimum found, and then its rivals. `seeds` run however they rank."""
    if problem.objective.blocks[0].model.states and problem.nonlinear.any():
        return explore_system(problem, random, watch, effort, [*seeds, *suggested_starts(problem)])
    candidates = Candidates(problem, random, watch)
    small = subsample(problem, SEARCHED_ROWS, random)
    large = problem if small is problem else subsample(problem, _CHECKED_ROWS, random)

    def run(pools: Sequence[Floats], sure: Sequence[Floats] = ()) -> Minima:
        ends = multistart(small, pools, sure, effort, random, watch)
        if small is problem:
            return ends
        ends = ends.take(distinct(small, ends, 4))
        ends = advance(
            large, ends.take(np.flatnonzero(ends.cost <= _RIVAL * ends.cost[0])), watch, 20, 1e-8
        )
        return ends.lowest_first()

    if not problem.nonlinear.any():
        return run([completed(problem, problem.given[None])])
    suggested = suggested_starts(problem)
    if suggested and _guess_may_suffice(problem, effort):
        found = run([], [*seeds, *suggested])
        if watch.expired() or (np.isfinite(found.cost[0]) and not unconvincing(large, found.x[0])):
            return leaders(large, found)
    nothing = np.full(problem.size, np.nan)
    pool = candidates.draw(effort.draws, nothing)
    pools = [pool]
    if len(set(np.isnan(problem.given[problem.nonlinear]))) > 1:
        pools.append(candidates.draw(effort.draws // 2, problem.given))
    found = run(pools, [*seeds, *suggested])
    parts, idle = terms(problem), 0
    for _ in range(_MOST_ROUNDS if effort.patience else 0):
        best = found.cost[0]
        if watch.expired() or idle >= _patience(large, found, len(parts)) * effort.patience:
            break
        if np.isinf(best) or idle % 3 == 2:
            pools = [candidates.draw(effort.draws, nothing)]
        else:
            base = found.x[0]
            pools = [candidates.vary(effort.draws // 3, base, pool)]
            if len(parts) > 1:
                pools += candidates.redraw(effort.draws // 2, base, _some(parts, random))
            else:
                pools.append(candidates.draw(effort.draws // 2, nothing))
        found = found.followed_by(run(pools)).lowest_first()
        visible = 0.02 * found.cost[0] / large.objective.rows + 100 * margin(large, found.cost[0])
        idle = 0 if found.cost[0] < best - visible else idle + 1
    return leaders(large, found)


def suggested_starts(problem: Problem) -> list[Floats]:
    """The starts that the user or the catalogue suggests, and for equations some round numbers."""
    starts = guesses(problem)
    usable = ~np.isnan(starts[:, problem.nonlinear]).all(axis=1)
    found = list(completed(problem, starts[usable]))
    if problem.kind is ModelKind.SYSTEM:
        rounded = np.where(
            np.isnan(problem.given), np.array(_ROUND_NUMBERS)[:, None], problem.given
        )
        found += list(problem.box.clip(rounded))
    return found


def _guess_may_suffice(problem: Problem, effort: Effort) -> bool:
    """A root is a root. With few nonlinear parameters, so is a guess that fits convincingly."""
    if problem.kind is ModelKind.SYSTEM:
        return True
    if effort is SURVEY:  # Few guesses would, and they can run beside the draws.
        return False
    unguided = np.isnan(problem.given[problem.nonlinear]).all()
    few = np.count_nonzero(problem.nonlinear) <= 3 or effort is not THOROUGH
    return bool(unguided and few and not problem.robust)


def _some(parts: Sequence[Mask], random: np.random.Generator) -> list[Mask]:
    """Single terms, and one pair: two peaks that share a hump must move together."""
    chosen = [parts[index] for index in random.permutation(len(parts))[:_MOST_TERMS_A_ROUND]]
    return [*chosen, chosen[0] | chosen[1]] if len(parts) > 2 else chosen


def _patience(problem: Problem, found: Minima, parts: int) -> float:
    """How many rounds with no gain it takes to believe in the best minimum."""
    best = found.cost[0]
    if not np.isfinite(best):
        return 6
    doubt = unconvincing(problem, found.x[0])
    if doubt is None:
        return 0
    unknown = problem.size - len(problem.linear)
    agreeing = np.count_nonzero(found.cost <= best + 10 * margin(problem, best))
    rounds = (unknown > 2) + (parts > 2) + (agreeing < 3) + 2 * problem.rugged
    return float(rounds + doubt * min(1 + unknown, 8))
