"""A quick opinion of a minimum, by which a search decides how long to go on."""

from enum import IntEnum

import numpy as np

from fitq.solver.arrays import Floats, Mask
from fitq.solver.inference.dispersion import total_squares, unsolved_equations
from fitq.solver.inference.structure import chance_of_pattern
from fitq.solver.methods.linear import ill_conditioned, invert
from fitq.solver.model.waves import evenly_sampled
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.problem import Problem

SUSPICIOUS = 0.01
"""A pattern this unlikely is reason to search, though not yet to warn."""
_CLOSE = 0.02
"""The unexplained share of the total below which a fit is close."""


class Suspicion(IntEnum):
    NONE = 0
    ODD = 1
    """A better minimum may exist, though chance alone makes some fits look like this."""
    AMISS = 2


def plain_and_close(problem: Problem, rss: Floats, total: Floats) -> Mask:
    """A simple model that explains nearly everything seldom has a better minimum elsewhere."""
    simple = problem.size - len(problem.linear) <= 3 and problem.groups == 1
    return rss < (_CLOSE if simple and not problem.rugged else 0.0) * total


def may_hide_a_period(problem: Problem, rss: Floats, total: Floats) -> Mask:
    """In uneven data the wrong period explains much, and leaves residuals that look like noise."""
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
        or may_hide_a_period(problem, 2 * point.cost, total)[0]
        or problem.counts[0] < 2 * problem.size + 4
        or ill_conditioned(invert(point.gram), 1e13) is not None
        or chance_of_pattern(problem, point.x, problem.diagnose(point.x).residuals)[0] < SUSPICIOUS
    )
