"""A quick opinion of a minimum, by which a search decides how long to go on."""

from solver.arrays import Floats, Mask
from solver.inference.dispersion import total_squares, unsolved_equations
from solver.inference.structure import chance_of_pattern
from solver.methods.linear import ill_conditioned, invert
from solver.problem.binding import Kind
from solver.problem.problem import Problem

SUSPICIOUS = 0.01
"""A pattern this unlikely is reason to search, though not yet to warn."""


def plain_and_close(problem: Problem, rss: Floats, total: Floats) -> Mask:
    """A simple model that explains nearly everything seldom has a better minimum elsewhere."""
    simple = problem.size - len(problem.linear) <= 3 and problem.groups == 1
    return rss < (0.02 if simple else 0.0) * total


def unconvincing(problem: Problem, x: Floats) -> bool | None:
    """Whether a better minimum seems likely, or `None` if there can be none."""
    if problem.kind is Kind.SYSTEM:
        return True if len(unsolved_equations(problem, x)) else None
    objective, curves = problem.objective, problem.curves
    point = objective.linearise(x[None], curves)
    if point.cost[0] <= 100 * objective.rounding(point)[0]:
        return None
    return bool(
        4 * point.cost[0] > total_squares(problem)[0]
        or problem.counts[0] < 2 * problem.size + 4
        or ill_conditioned(invert(point.gram), 1e13) is not None
        or chance_of_pattern(problem, point.x, problem.diagnose(point.x).residuals)[0] < SUSPICIOUS
    )
