"""A wave that turns more than half a cycle between rows fits just as a slower one does."""

import numpy as np

from solver.arrays import Floats, Mask, spread
from solver.problem.problem import Problem

_ROWS = 32


def phase_advance(problem: Problem, x: Floats) -> Floats:
    """The most that any of the model's waves turns between near rows, for each point."""
    most = np.zeros(len(x))
    for block in problem.objective.blocks:
        if angles := block.model.angles:
            _, order = np.unique(next(iter(block.variables.values()))[0], return_index=True)
            firsts = spread(max(len(order) - 1, 1), _ROWS)
            rows = order[np.minimum([firsts, firsts + 1], len(order) - 1)].ravel()
            pairs = block.select(slice(1), rows)
            for model in angles:
                angle = model.values(block.named(x), pairs.variables, pairs.context)
                steps = np.abs(angle[:, len(firsts) :] - angle[:, : len(firsts)])
                most = np.fmax(most, steps.min(axis=1))
    return most


def aliased(problem: Problem, x: Floats) -> Mask:
    """Points to pass over. Bounds that keep a parameter from zero may ask for just such a wave."""
    box, variables = problem.box, problem.objective.blocks[0].variables
    if len(variables) != 1 or (((box.lower > 0) | (box.upper < 0)) & problem.nonlinear).any():
        return np.zeros(len(x), dtype=bool)
    return phase_advance(problem, x) > np.pi
