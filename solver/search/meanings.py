"""Whether two solutions mean different things, and which of two equal ones to report."""

from functools import cached_property

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.model.waves import in_waves
from fitq.solver.problem.problem import Problem
from fitq.solver.search.symmetry import catalogue_ranks

_APART = 3.0
"""A value within this many standard errors is one that the reported interval all but covers."""
_TURNS = np.array([np.pi / 2, 90.0])
"""An ellipse or a tilted peak is the same after a right angle, with its axes exchanged."""
_WHOLES = np.array([1.0, 100.0])
"""When the two parts of a mixture are renumbered, a share becomes the rest of one of these."""
_WHOLE_TERMS = 4
"""If so many parameters trade values, whole terms have changed places, and not just two rates."""
_OTHER_SIGN = 25.0
"""A value of the wrong sign is as far from a start as one that is 150 times too large."""


class Meanings:
    """Compares points `x` and `z` row by row, with a row for each curve of the problem."""

    def __init__(self, problem: Problem, errors: Floats) -> None:
        self._problem = problem
        self._errors = errors
        self._near = 0.02 * errors
        self._waves = in_waves(problem.objective.blocks, problem.size)

    @cached_property
    def _names(self) -> Indices:
        """The alphabetical rank of each parameter's name, which is the same in all groups."""
        blocks = self._problem.objective.blocks
        named = {place: name for block in blocks for name, place in block.parameters.items()}
        names = [named.get(place, "").casefold() for place in range(self._problem.size)]
        return np.unique(names, return_inverse=True)[1]

    def differing(self, x: Floats, z: Floats) -> Mask:
        """Mark the parameters that differ in size. A sign alone, as of a width, means nothing."""
        return np.asarray(np.abs(np.abs(z) - np.abs(x)) > _APART * self._errors + 1e-6 * np.abs(x))

    def distinct(self, x: Floats, z: Floats) -> Mask:
        """Only a nonlinear parameter tells solutions apart, since the linear ones follow."""
        return np.asarray((self.differing(x, z) & self._problem.nonlinear).any(axis=1))

    def leaning(self, x: Floats, z: Floats, twins: Mask) -> Floats:
        """Give 1 where something speaks for `z`, and -1 where for `x`.

        That is a start, or between twins the catalogue's convention, or else positive values.
        """
        given = np.where(self.differing(x, z) | (x * z < 0), self._problem.given, np.nan)
        # The order of two starts decides for their pair, so that a batch keeps to one branch.
        traded = self._traded(x, z) & ~np.isnan(given)
        given[~traded & (traded.sum(axis=1, keepdims=True) > 1)] = np.nan
        sizes = np.abs(x) + np.abs(z)
        nearer = np.nansum(_distance(x, given, sizes) - _distance(z, given, sizes), axis=1)
        signs = np.count_nonzero(x < 0, axis=1) - np.count_nonzero(z < 0, axis=1)
        signs[(self.differing(x, z) & self._waves).any(axis=1)] = 0  # The slowest alias stays.
        for low, high in catalogue_ranks(self._problem):
            signs += x.shape[1] * ((x[:, low] > x[:, high]) * 1 - (z[:, low] > z[:, high]))
        return np.asarray(np.sign(np.where(np.abs(nearer) > 1e-3, nearer, signs * twins)))

    def comes_first(self, x: Floats, z: Floats) -> Mask:
        """Choose between twins by a rule that every curve of a batch follows alike.

        Of the parameters that trade values, the first in the alphabet is the larger: ka, not ke.
        """
        differing = self.differing(x, z) & self._problem.nonlinear
        priority = np.where(differing, self._traded(x, z) * len(self._names) - self._names, -np.inf)
        chosen = priority == priority.max(axis=1, keepdims=True)
        return np.asarray((np.sign(z - x) * (chosen & differing)).sum(axis=1) > 0)

    def relabelled(self, x: Floats, z: Floats) -> Mask:
        """Mark the twins that only number like terms otherwise, turn an angle or mirror an axis."""
        problem, traded = self._problem, self._traded(x, z)
        moved = np.abs(z - x) > self._near
        names = (traded @ (self._names[:, None] == np.arange(len(self._names)))).sum(axis=1)
        shares = _among(x + z, _WHOLES, self._near) & moved
        found = (names >= _WHOLE_TERMS) | ((names > 0) & shares.any(axis=1))
        negated = np.abs(z + x) <= self._near
        found |= (moved & problem.nonlinear & (self._waves | negated | self._turned(x, z))).any(
            axis=1
        )
        if len(unsure := np.flatnonzero(~found & (names == 2))):
            found[unsure] = self._separable(x[unsure], z[unsure], traded[unsure], unsure)
        return np.asarray(found)

    def _traded(self, x: Floats, z: Floats) -> Mask:
        """Mark the parameters that have in `z` the size that another has in `x`."""
        gaps = np.abs(np.abs(z)[:, :, None] - np.abs(x)[:, None, :])
        matches = gaps <= self._near[:, None, :]
        return np.asarray(matches.any(axis=2) & ~matches.diagonal(0, 1, 2))

    def _turned(self, x: Floats, z: Floats) -> Mask:
        """Mark what has moved by some right angles, or by some halves of one that has not."""
        kept = self._problem.nonlinear & (np.abs(z - x) <= self._near)
        periods = np.where(kept, np.abs(x) / 2, np.nan)
        steps = np.hstack([np.tile(_TURNS, (len(x), 1)), periods])[:, None, :]
        counts = np.abs(z - x)[:, :, None] / steps
        whole = (np.abs(counts - counts.round()) < 1e-5) & (counts > 0.5) & (counts < 1000)
        return np.asarray(whole.any(axis=2))

    def _separable(self, x: Floats, z: Floats, traded: Mask, curves: Indices) -> Mask:
        """Say whether the two that traded values act in terms, or in factors, of their own.

        Take the curves with neither, either and both changed. Terms give f₀₀ + f₁₁ = f₁₀ + f₀₁,
        and factors give (f₀₀ − c)(f₁₁ − c) = (f₁₀ − c)(f₀₁ − c) for some constant c.
        """
        first = traded & (self._names == np.where(traded, self._names, -1).max(axis=1)[:, None])
        change = 0.3 * (z - x)
        points = [x + change * mask for mask in (False, first, traded & ~first, traded)]
        blocks = self._problem.objective.blocks
        f00, f10, f01, f11 = (np.hstack([b.fitted(p, curves) for b in blocks]) for p in points)
        sums, products = f00 + f11 - f10 - f01, f00 * f11 - f10 * f01
        left = products - sums * (np.vecdot(products, sums) / np.vecdot(sums, sums))[:, None]
        effects = np.abs(f10 - f00).max(axis=1), np.abs(f01 - f00).max(axis=1)
        terms = np.abs(sums).max(axis=1) < 1e-4 * np.minimum(*effects)
        return np.asarray(terms | (np.abs(left).max(axis=1) < 1e-4 * effects[0] * effects[1]))


def _distance(x: Floats, given: Floats, sizes: Floats) -> Floats:
    """Square the logarithm of each ratio, which keeps the order of two starts however far off."""
    apart = np.where(x * given > 0, np.square(np.log(np.abs(x / given))), _OTHER_SIGN)
    return np.where(given == 0, np.square(x / sizes), np.where(np.isnan(given), np.nan, apart))


def _among(values: Floats, choices: Floats, tolerance: Floats) -> Mask:
    return np.asarray((np.abs(values[:, :, None] - choices) <= tolerance[:, :, None]).any(axis=2))
