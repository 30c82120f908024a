"""On an even grid, a wave that turns over half a cycle a row fits just as a slower one does."""

import numpy as np

from fitq.solver.arrays import Floats, Mask
from fitq.solver.model.waves import evenly_sampled, phase_advance
from fitq.solver.problem.problem import Problem


def aliased(problem: Problem, x: Floats) -> Mask:
    """Points to pass over. Bounds that keep a parameter from zero may ask for just such a wave."""
    box, blocks = problem.box, problem.objective.blocks
    quick = phase_advance(blocks, x) > np.pi
    bounded = (((box.lower > 0) | (box.upper < 0)) & problem.nonlinear).any()
    return quick & (quick.any() and not bounded and evenly_sampled(blocks[0]))
