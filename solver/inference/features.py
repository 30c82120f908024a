"""Whether a model has found anything, or only what a search would find in pure noise."""

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Mask, some
from fitq.solver.inference.dispersion import total_squares
from fitq.solver.model.waves import cycles
from fitq.solver.problem.problem import Problem

_CHANCE = 0.05
_PLAIN = 1e4
"""A signal of this many variances needs no closer look."""


def featureless(problem: Problem, x: Floats, rss: Floats, total: Floats, variance: Floats) -> Mask:
    """Mark the fits that beat a constant by no more than luck would.

    A search tries many features, such as a peak at each row or a wave at each frequency. The best
    of those must pass an F test, at a level that allows for their number.
    """
    signal = abs(total - rss)
    if problem.robust and problem.objective.blocks[0].response is not None:
        signal = total_squares(problem, x)  # The outliers would swamp the difference.
    if not some(weak := signal <= _PLAIN * variance):
        return weak
    ratio, counts, size = signal[weak] / variance[weak], problem.counts[weak], problem.size
    degrees, terms = np.maximum(counts - size, 1), max(size - 1, 1)
    trials = np.fmax(degrees, cycles(problem.objective.blocks, x)[weak])
    lucky = trials * special.fdtrc(terms, degrees, ratio / terms) > _CHANCE
    weak[weak] = lucky | ~(ratio > 2 * (np.log(counts) + size))
    return weak
