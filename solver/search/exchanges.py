"""Which pairs of parameters might change places and leave a model's curve as it is."""

from itertools import combinations

import numpy as np

from fitq.solver.arrays import Indices
from fitq.solver.expression.cache import cached
from fitq.solver.formula.model import Formula
from fitq.solver.model import Model
from fitq.solver.model.interface import linear_parameters
from fitq.solver.problem.problem import Problem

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
