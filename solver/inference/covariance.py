"""The covariance of the parameters, kept as a factor so that no variance is a difference."""

from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import MANY, Floats, Mask, between
from fitq.solver.methods.linear import inflated, inverse_root, unit_columns
from fitq.solver.objective.objective import Objective
from fitq.solver.objective.point import FLAT, Point

_MOST_INFLATION = 1e6
_NULL = 1e-12
"""A direction in which J, with columns of unit length, is this flat cannot be identified."""
_LEAK = 1e-6


class Covariance(NamedTuple):
    """(JᵀJ)⁻¹ = D⁻¹ F Fᵀ D⁻¹, where D holds the `norms` of J's columns and F is the `factor`.

    The columns of `null` span the directions that the data do not see, which F leaves out.
    """

    norms: Floats
    factor: Floats
    null: Floats | None
    variance: Floats
    """The variance of a residual of unit weight."""
    leak: float = _LEAK
    """A quantity that changes by this share along a null direction cannot be identified."""
    finished: bool = True
    """False if the time ran out before J could be looked at. There are then no errors."""

    @classmethod
    def at(cls, objective: Objective, point: Point, variance: Floats) -> "Covariance":
        factor = inverse_root(point.gram)
        if point.is_unexplored:
            return cls(point.norms, factor, None, variance * np.nan, finished=False)
        if not between(point.norms, FLAT, np.inf):
            factor[(point.norms <= FLAT).any(axis=1)] = np.inf
        if (ill := inflated(_row_squares(factor), _MOST_INFLATION)) is None:
            return cls(point.norms, factor, None, variance)
        null = np.zeros_like(factor)
        columns = objective.r_factor(point.x[ill], point.curves[ill])
        if np.isnan(columns).all():
            factor[ill] = np.nan
            return cls(point.norms, factor, None, variance, finished=False)
        _, singular, right = np.linalg.svd(unit_columns(columns, point.norms[ill]))
        seen = (singular > max(_NULL, 10 * objective.accuracy))[:, None, :]
        factor[ill] = np.where(seen, right.mT / singular[:, None, :], 0.0)
        null[ill] = np.where(seen, 0.0, right.mT)
        leak = max(_LEAK, objective.accuracy**0.5)
        return cls(point.norms, factor, None if seen.all() else null, variance, leak)

    @property
    def unidentified(self) -> Mask:
        if self.null is None:
            return np.zeros(self.norms.shape, dtype=bool)
        return np.asarray(np.vecdot(self.null, self.null) > self.leak**2)

    def errors(self) -> Floats:
        """The standard error of each parameter, or NaN."""
        errors: Floats = np.sqrt(_row_squares(self.factor) * self.variance[:, None]) / self.norms
        return errors if self.null is None else np.where(self.unidentified, np.nan, errors)

    def propagated(self, gradients: Floats) -> Floats:
        """Standard errors of quantities with these (curves, quantities, parameters) gradients.

        A product such as a·exp(b) has one even where neither of its parameters does.
        """
        scaled = gradients / self.norms[:, None, :]
        size = np.abs(scaled).max(axis=2, keepdims=True, initial=FLAT)
        along = (scaled / size) @ self.factor
        errors: Floats = np.sqrt(np.vecdot(along, along) * self.variance[:, None]) * size[:, :, 0]
        if self.null is not None:
            errors[np.abs((scaled / size) @ self.null).max(axis=2) > self.leak] = np.nan
        return errors

    def matrix(self) -> Floats:
        """Give the covariance of a single curve's parameters."""
        root: Floats = self.factor[0] / self.norms.T * np.sqrt(self.variance[0])
        if self.null is not None:
            root[self.unidentified[0]] = np.nan
        return np.asarray(root.dot(root.T))

    def directions(self) -> Floats:
        """Row j: how all parameters best follow a change of one standard error in the j-th."""
        lengths = np.sqrt(_row_squares(self.factor))
        together = self.factor @ self.factor.mT / lengths[:, :, None]
        return np.asarray(together * np.sqrt(self.variance)[:, None, None] / self.norms[:, None, :])


def _row_squares(factor: Floats) -> Floats:
    """Give the diagonal of FFᵀ."""
    if len(factor) < MANY:
        return np.asarray(np.vecdot(factor, factor))
    return np.asarray(np.einsum("bij,bij->bi", factor, factor))
