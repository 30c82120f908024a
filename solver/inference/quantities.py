"""Values and gradients of everything that a result reports, given the free parameters."""

from functools import lru_cache

import numpy as np

from solver.arrays import Floats
from solver.expression.derivatives import gradient
from solver.expression.graph import PARAMETER, Node
from solver.expression.program import evaluate
from solver.inference.covariance import Covariance
from solver.objective.formula import simplified
from solver.problem.layout import Layout


def quantities(layout: Layout) -> list[Node]:
    return [*layout.parameters.values(), *layout.derived.values()]


def values_at(layout: Layout, x: Floats) -> Floats:
    roots = quantities(layout)
    if len(roots) == len(layout.names):
        return x.copy()
    values = np.empty((len(x), len(roots)))
    for index, value in enumerate(evaluate(roots, dict(zip(layout.names, x.T, strict=True)), {})):
        values[:, index] = value
    return values


def errors_at(layout: Layout, x: Floats, covariance: Covariance, errors: Floats) -> Floats:
    """By the delta method, given the `errors` of the free parameters. A constant has none."""
    roots = quantities(layout)
    if len(roots) == len(layout.names):
        return errors.copy()
    position = {name: index for index, name in enumerate(layout.names)}
    point = dict(zip(layout.names, x.T, strict=True))
    found = np.full((len(x), len(roots)), np.nan)
    for index, root in enumerate(roots):
        if root.op == PARAMETER:
            found[:, index] = errors[:, position[root.value]]
        elif root.parameters:
            slopes = np.zeros((len(x), 1, len(position)))
            names, derivatives = _gradient(root)
            for name, slope in zip(names, evaluate(derivatives, point, {}), strict=True):
                slopes[:, 0, position[name]] = slope
            found[:, index] = covariance.propagated(slopes)[:, 0]
    return found


@lru_cache(maxsize=1024)
def _gradient(root: Node) -> tuple[list[str], list[Node]]:
    names = sorted(root.parameters)
    return names, gradient(simplified(root), names)
