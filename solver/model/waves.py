"""How quickly the waves of some blocks' models turn, beside the spacing of their rows."""

from collections.abc import Sequence

import numpy as np

from fitq.solver.arrays import Floats, Mask, spread
from fitq.solver.model.block import Block
from fitq.solver.spectrum import is_even

CHANCES_A_CYCLE = 8
"""At uneven x the search tries waves far faster than the rows, and each is another chance."""
_ROWS = 32


def evenly_sampled(block: Block) -> bool:
    """Say whether the first curve has one variable, on a grid that makes aliases of quick waves."""
    if len(block.variables) != 1:
        return False
    (column,) = block.variables.values()
    gaps = np.diff(np.unique(column[0]))
    return len(gaps) > 0 and is_even(gaps)


def in_waves(blocks: Sequence[Block], size: int) -> Mask:
    """Mark the parameters that set the frequency or the phase of a wave."""
    mask = np.zeros(size, dtype=bool)
    for block in blocks:
        mask[[block.parameters[n] for angle in block.model.angles for n in angle.parameters]] = True
    return mask


def phase_advance(blocks: Sequence[Block], x: Floats) -> Floats:
    """Give the most that any wave turns between the nearest rows, for each point."""
    most = np.zeros(len(x))
    for block in blocks:
        if block.model.angles:
            _, order = np.unique(next(iter(block.variables.values()))[0], return_index=True)
            firsts = spread(max(len(order) - 1, 1), _ROWS)
            rows = order[np.minimum([firsts, firsts + 1], len(order) - 1)].ravel()
            for angle in _angles(block.select(slice(1), rows), x):
                steps = np.abs(angle[:, len(firsts) :] - angle[:, : len(firsts)])
                most = np.fmax(most, steps.min(axis=1))
    return most


def cycles(blocks: Sequence[Block], x: Floats) -> Floats:
    """Give about the most cycles that any wave makes over the rows, for each point."""
    most = np.zeros(len(x))
    for block in blocks:
        if block.model.angles:
            for angle in _angles(block.select(slice(1), spread(block.size, _ROWS)), x):
                most = np.fmax(most, np.ptp(angle, axis=1) / (2 * np.pi))
    return most


def _angles(block: Block, x: Floats) -> list[Floats]:
    named = block.named(x)
    return [angle.values(named, block.variables, block.context) for angle in block.model.angles]
