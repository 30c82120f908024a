"""Which curves of a batch to search again, and in what order.

A batch knows what a single fit cannot: how closely curves of its kind are usually fitted. That
clears the many which look odd by luck, and shows up wrong fits whose residuals have no pattern.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fitq.solver.arrays import Array, Floats, Indices, Mask
from fitq.solver.inference.assessment import Assessment
from fitq.solver.inference.doubt import CLOSE, dimensions
from fitq.solver.inference.findings import Strength
from fitq.solver.inference.fits import CONCERNS, Concern, verdict_numbers
from fitq.solver.problem.problem import Problem

_FEWEST_TRUSTED = 32
"""Fewer fits than this do not show what is usual."""
_UNUSUAL = 1.5
"""A misfit is unusual if it is this many times that which 99% of the trusted fits stay under."""
_BY_LUCK = 0.1
"""If a larger share of the fits looks odd, that is no luck."""
_CHANCE = 0.02
_MISFIT = CONCERNS(Concern.NOT_CONVERGED | Concern.STRUCTURED_RESIDUALS | Concern.OVERDISPERSED)


@dataclass(frozen=True)
class Suspects:
    """`unguided` says that there was no start, so that a curve alone would have had a search."""

    problem: Problem
    found: Assessment
    unguided: bool

    def to_retry(self, doubted: Mask) -> Indices:
        """Give the curves to start again from what fits the others, the worst first."""
        fits, doubt = self.found.fits, self.found.doubt
        if doubted.any() and np.count_nonzero(doubted) <= _BY_LUCK * len(doubted):
            usual = self._usual(fits.count) & self._usual(fits.total)
            doubted = doubted & ~(usual & (doubt < Strength.CERTAIN))
        curves = np.flatnonzero(doubted)
        unexplained = np.nan_to_num(fits.rss / fits.total, nan=np.inf)[curves]
        return curves[np.lexsort((-unexplained, doubt[curves] < Strength.CERTAIN))]

    def to_search(self, doubted: Mask, *, hard: bool) -> Indices:
        """Give the curves to search alone, those first that are likeliest to be wrong and good.

        With no start, any curve may be in a poor minimum if the model is not a plain one, or if
        the batch has proved `hard`. Then even the trusted curves follow, the worst fitted first.
        """
        fits = self.found.fits
        unusual = doubted & ~self._usual(fits.count) if doubted.any() else doubted
        excess = np.nan_to_num(self._excess(), nan=np.inf)
        if self.unguided or doubted.any():
            unusual = unusual | (self._beyond_chance(excess) & (doubted | self.unguided))
        wanted = unusual
        if self.unguided:
            wanted = (
                wanted | hard | (dimensions(self.problem) > 3) | ~(fits.rss < CLOSE * fits.total)
            )
        curves = np.flatnonzero(wanted)
        if not len(curves):
            return curves
        good = verdict_numbers(fits.concerns[curves]) == 0
        # Hopeless curves, such as blanks, must not use up the patience that good ones need.
        order = np.lexsort((-excess[curves], ~unusual[curves]))
        place = np.where(good[order], np.cumsum(good[order]), np.cumsum(~good[order]))
        return curves[order[np.argsort(place, kind="stable")]]

    def _excess(self) -> Floats:
        """Give each misfit as a multiple of the median, in the units of y or as a share of it."""
        fits = self.found.fits
        misfits = np.array([fits.rss / fits.count, fits.rss / fits.total])
        middle = np.sort(misfits, axis=1)[:, len(fits.rss) // 2, None]
        return np.asarray(np.fmin.reduce(misfits / middle, axis=0))

    def _beyond_chance(self, excess: Floats) -> Mask:
        """Mark the few misfits that noise like the others' would not give to any of the curves."""
        degrees = max(int(self.problem.counts.min()) - self.problem.size, 1)
        limit = special.chdtri(degrees, _CHANCE / len(excess)) / special.chdtri(degrees, 0.5)
        beyond = excess > limit
        # If there are many, the curves differ in their noise, and that says nothing.
        return np.asarray(beyond & (np.count_nonzero(beyond) <= _BY_LUCK * len(excess)))

    def _usual(self, measure: Array) -> Mask:
        """Mark the converged fits with no glaring pattern whose rss, by this measure, is usual."""
        found = self.found
        trusted, misfit = found.doubt == Strength.NONE, found.fits.rss / measure
        if np.count_nonzero(trusted) < _FEWEST_TRUSTED:
            return np.zeros(len(trusted), dtype=bool)
        amiss = (found.fits.concerns & _MISFIT > 0) & (found.doubt == Strength.CERTAIN)
        sample = misfit[trusted]
        rank = int(0.99 * len(sample))
        return np.asarray(~(misfit > _UNUSUAL * np.partition(sample, rank)[rank]) & ~amiss)
