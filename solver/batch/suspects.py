"""Which curves of a batch to search again, and in what order.

A batch knows what a single fit cannot: how closely curves of its kind are usually fitted. That
clears the many which look odd by luck, and shows up wrong fits whose residuals have no pattern.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from fitq.solver.arrays import Indices, Mask
from fitq.solver.inference.assessment import Assessment
from fitq.solver.inference.doubt import CLOSE, dimensions, is_simple
from fitq.solver.inference.findings import Strength
from fitq.solver.inference.fits import CONCERNS, VAGUE, Concern, verdict_numbers
from fitq.solver.problem.problem import Problem

_BY_LUCK = 0.1
"""If a larger share of the fits looks odd, that is no luck."""
_CHANCE = 0.02
"""That of noise alone giving any curve of the batch an unusual misfit."""
_FEWEST, _MOST = 4, 16
"""The curves of a first wave. Only a simple model with few urgent suspects has under the most."""
_UNSETTLED = VAGUE | CONCERNS(Concern.NOT_CONVERGED)


class Suspects(NamedTuple):
    curves: Indices
    """Those come first that are likeliest to be in a wrong minimum."""
    first_wave: int


def suspects_of(
    problem: Problem, found: Assessment, doubted: Mask, unguided: bool, *, hard: bool
) -> Suspects:
    """Choose among the `doubted` curves, and among all if there was no start.

    An `unguided` curve may be in a poor minimum with no sign of it, if the model is not a simple
    one or the batch has proved `hard`. Then even the trusted curves follow.
    """
    fits, simple = found.fits, is_simple(problem)
    if not (unguided or doubted.any()):
        return Suspects(problem.curves[:0], 0)
    # Each misfit as a multiple of the median, in the units of y and as a share of it.
    misfits = np.array([fits.rss / fits.count, fits.rss / fits.total])
    absolute, relative = misfits / np.sort(misfits, axis=1)[:, len(doubted) // 2, None]
    degrees = max(int(problem.counts.min()) - problem.size, 1)
    limit = special.chdtri(degrees, _CHANCE / len(doubted)) / special.chdtri(degrees, 0.5)

    # The median is sound if few are doubted, or if all began at the best of many shapes.
    typical = _few(doubted) or (simple and unguided)
    marked = doubted & ~(typical & (absolute <= limit) & (found.doubt < Strength.CERTAIN))
    unusual = ~(np.fmin(absolute, relative) <= limit)
    unusual &= _few(unusual)  # If there are many, the curves differ in their noise.
    wanted = marked = marked | (unusual & unguided)
    if unguided:
        far = ~(fits.rss < CLOSE * fits.total) & (not simple)
        wanted = marked | far | hard | (dimensions(problem) > 3)

    curves = np.flatnonzero(wanted)
    excess = np.nan_to_num(absolute * np.fmax(relative, 1e-3), nan=np.inf)
    curves = curves[np.lexsort((-excess[curves], ~marked[curves]))]
    # Hopeless curves, such as blanks, must not fill the waves that the good ones need.
    good = verdict_numbers(fits.concerns[curves]) == 0
    turns = np.where(good, np.cumsum(good), np.cumsum(~good))
    urgent = marked & (unusual | (fits.concerns & _UNSETTLED > 0))
    size = np.clip(np.count_nonzero(urgent), _FEWEST, _MOST) if simple else _MOST
    return Suspects(curves[np.argsort(turns, kind="stable")], int(size))


def _few(curves: Mask) -> bool:
    return bool(np.count_nonzero(curves) <= _BY_LUCK * len(curves))
