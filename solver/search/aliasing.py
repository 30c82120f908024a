"""A wave that turns more than half a cycle between rows fits just as a slower one does."""

from functools import lru_cache

import numpy as np

from solver.arrays import Floats, Mask, spread
from solver.expression.graph import Node, walk
from solver.expression.program import evaluate
from solver.problem.problem import Problem

_ROWS = 32


@lru_cache(maxsize=256)
def _angles(root: Node) -> list[Node]:
    waves = (each for each in walk([root]) if each.op in ("sin", "cos", "tan"))
    return [wave.args[0] for wave in waves if wave.varies and wave.parameters]


def turns(problem: Problem, x: Floats) -> Floats:
    """The most that any of the model's waves turns between near rows, for each point."""
    most = np.zeros(len(x))
    for block in problem.objective.blocks:
        if angles := _angles(block.root):
            _, order = np.unique(next(iter(block.variables.values()))[0], return_index=True)
            firsts = spread(max(len(order) - 1, 1), _ROWS)
            rows = order[np.minimum([firsts, firsts + 1], len(order) - 1)].ravel()
            values = {name: x[:, [index]] for name, index in block.parameters.items()}
            for angle in evaluate(
                angles, values, {n: v[:, rows] for n, v in block.variables.items()}
            ):
                steps = np.abs(angle[:, len(firsts) :] - angle[:, : len(firsts)])
                most = np.fmax(most, steps.min(axis=1))
    return most


def aliased(problem: Problem, x: Floats) -> Mask:
    """Points to pass over. Bounds that keep a parameter from zero may ask for just such a wave."""
    box, variables = problem.box, problem.objective.blocks[0].variables
    if len(variables) != 1 or (((box.lower > 0) | (box.upper < 0)) & problem.nonlinear).any():
        return np.zeros(len(x), dtype=bool)
    return turns(problem, x) > np.pi
