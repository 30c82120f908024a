"""Signs that a fit may not be at the lowest minimum, which are too faint for a warning."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Mask, some
from fitq.solver.inference.covariance import Covariance
from fitq.solver.inference.findings import Finding, Strength, Tally
from fitq.solver.inference.fits import Concern
from fitq.solver.inference.patterns import chance_of_pattern
from fitq.solver.inference.statistics import total_squares, unsolved_equations
from fitq.solver.model.waves import evenly_sampled
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind

_SUSPICIOUS = 0.01
"""A pattern this unlikely is reason to search, though not yet to warn."""
_MOST_DIMENSIONS = 8
_FEW_DEGREES = 3
"""Times the square of the dimensions. With fewer degrees of freedom, rows are few."""
_FAINT = 6.0
"""A height or a width of fewer standard errors may be that of a feature of the noise."""
CLOSE = 0.02
"""The unexplained share below which a fit is close."""


def dimensions(problem: Problem) -> int:
    """Say how hard a model is to search: its nonlinear parameters, as one group has them.

    Waves, corners, states and equations with no data count as two more, for their many minima.
    """
    blocks = problem.objective.blocks
    rugged = any(b.model.angles or b.model.rugged or b.model.states for b in blocks)
    rugged |= problem.kind is ModelKind.SYSTEM
    count = np.count_nonzero(problem.nonlinear[list(blocks[0].parameters.values())])
    return min(int(count) + 2 * rugged, _MOST_DIMENSIONS)


def is_simple(problem: Problem) -> bool:
    """Say whether a model has so few dimensions that a glance finds its lowest minimum."""
    return dimensions(problem) <= 2


def has_few_rows(problem: Problem) -> Mask:
    """Mark the curves on whose rows a wrong minimum may leave no pattern."""
    return np.asarray(problem.counts - problem.size < _FEW_DEGREES * dimensions(problem) ** 2)


def terms(problem: Problem) -> list[Mask]:
    """Mark the parameters of each term of the model's sum that has a nonlinear one."""
    places, apart = (
        defaultdict[tuple[tuple[str, ...], int], list[int]](list),
        problem.objective.arrow is None,
    )
    for block in problem.objective.blocks:
        for term in block.model.terms:  # Many groups have one mask for the same term of all.
            places[term, block.group * apart] += [block.parameters[name] for name in term]
    found: dict[bytes, Mask] = {}
    for own in places.values():
        mask = np.zeros(problem.size, dtype=bool)
        mask[own] = True
        if (mask & problem.nonlinear).any():
            found[mask.tobytes()] = mask
    return list(found.values())


def signs_of_lower_minimum(
    problem: Problem, x: Floats, errors: Floats, rss: Floats, total: Floats, chance: Floats
) -> Iterator[Finding]:
    """Give the faint findings. `chance` is that of the pattern in the residuals."""
    degrees = problem.counts - problem.size
    misfit = (2 * rss > total) | (chance < _SUSPICIOUS)
    yield Finding(Concern.STRUCTURED_RESIDUALS, Strength.FAINT, misfit)
    if some(few := has_few_rows(problem)):
        # A wrong minimum of a system is seldom close, as that of a formula may be.
        close = CLOSE if problem.objective.blocks[0].model.states else CLOSE**2
        yield Finding(Concern.AMBIGUOUS, Strength.FAINT, few & ~(rss < close * total))
    blocks, least = problem.objective.blocks, np.full(len(x), _FAINT)
    if any(block.model.angles for block in blocks):
        # The wrong period leaves residuals like noise, and in uneven x it may still explain much.
        least += np.sqrt(degrees / (1.0 if evenly_sampled(blocks[0]) else CLOSE))
    if some(faint := ~(np.abs(x) > least[:, None] * errors)):
        faint &= np.any(terms(problem), axis=0)
        faint[:, [block.parameters[name] for block in blocks for name in block.model.phases]] = 0
        yield Finding(Concern.POORLY_DETERMINED, Strength.FAINT, np.any(faint, axis=1))


class Opinion(NamedTuple):
    """The fits that no other can beat, and those of the rest that give cause for doubt."""

    exact: Mask
    doubted: Mask


def opinion_of(problem: Problem, x: Floats) -> Opinion:
    """Run the checks that need no further fit on a minimum of each curve, as a search does."""
    if problem.kind is ModelKind.SYSTEM:
        unsolved = np.array([len(unsolved_equations(problem, x[0])) > 0])
        return Opinion(~unsolved, unsolved)
    objective, diagnosis = problem.objective, problem.diagnose(x)
    point = objective.linearise(x, problem.curves)
    finite = np.isfinite(point.cost)
    exact = finite & (point.cost <= 100 * objective.rounding(point))
    errors = Covariance.at(objective, point, diagnosis.variance).errors()
    chance = chance_of_pattern(problem, x, diagnosis.residuals)
    total = total_squares(problem)
    signs = signs_of_lower_minimum(problem, x, errors, 2 * point.cost, total, chance)
    return Opinion(exact, ~exact & (~finite | (Tally.of(signs, *x.shape).doubt > 0)))
