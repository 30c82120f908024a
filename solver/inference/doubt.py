"""Signs that a fit may not be at the lowest minimum, which are too faint for a warning."""

from collections.abc import Iterator

import numpy as np

from fitq.solver.arrays import Floats, Mask, some
from fitq.solver.inference.findings import Finding, Strength
from fitq.solver.inference.fits import Concern
from fitq.solver.inference.patterns import chance_of_pattern
from fitq.solver.inference.statistics import total_squares, unsolved_equations
from fitq.solver.methods.linear import ill_conditioned, invert
from fitq.solver.model.waves import evenly_sampled
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.problem import Problem

Suspicion = Strength
_SUSPICIOUS = 0.01
"""A pattern this unlikely is reason to search, though not yet to warn."""
_FEW_DEGREES = 12
"""So few residuals cannot show a pattern, however poor the fit."""
_CLOSE = 0.02
"""The unexplained share of the total below which a fit is close."""


def signs_of_lower_minimum(
    problem: Problem, rss: Floats, total: Floats, chance: Floats
) -> Iterator[Finding]:
    """Give the faint findings, from the rss and the `chance` of the residuals' pattern."""
    yield Finding(Concern.STRUCTURED_RESIDUALS, Strength.FAINT, 2 * rss > total)
    if some(suspicious := chance < _SUSPICIOUS):
        suspicious &= ~plain_and_close(problem, rss, total)
        yield Finding(Concern.STRUCTURED_RESIDUALS, Strength.FAINT, suspicious)
    if some(few := problem.counts - problem.size < _FEW_DEGREES):
        yield Finding(Concern.AMBIGUOUS, Strength.FAINT, few & ~(rss < 1e-3 * total))
    yield Finding(Concern.AMBIGUOUS, Strength.FAINT, _may_hide_a_period(problem, rss, total))


def plain_and_close(problem: Problem, rss: Floats, total: Floats) -> Mask:
    """Mark close fits of a simple model, which seldom have a lower minimum elsewhere."""
    simple = problem.size - len(problem.linear) <= 3 and problem.groups == 1
    return rss < (_CLOSE if simple and not problem.rugged else 0.0) * total


def _may_hide_a_period(problem: Problem, rss: Floats, total: Floats) -> Mask:
    """Mark loose fits of a wave to uneven x, where a wrong period leaves no pattern."""
    blocks = problem.objective.blocks
    if not any(block.model.angles for block in blocks) or evenly_sampled(blocks[0]):
        return np.zeros(len(rss), dtype=bool)
    return rss > _CLOSE * total


def unconvincing(problem: Problem, x: Floats) -> bool | None:
    """Whether a better minimum seems likely, or `None` if there can be none."""
    if problem.kind is ModelKind.SYSTEM:
        return True if len(unsolved_equations(problem, x)) else None
    objective, curves = problem.objective, problem.curves
    point = objective.linearise(x[None], curves)
    if point.cost[0] <= 100 * objective.rounding(point)[0]:
        return None
    total = total_squares(problem)
    return bool(
        4 * point.cost[0] > total[0]
        or _may_hide_a_period(problem, 2 * point.cost, total)[0]
        or problem.counts[0] < 2 * problem.size + 4
        or ill_conditioned(invert(point.gram), 1e13) is not None
        or chance_of_pattern(problem, point.x, problem.diagnose(point.x).residuals)[0] < _SUSPICIOUS
    )
