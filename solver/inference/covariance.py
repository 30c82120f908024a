"""The covariance of the parameters, kept as a factor so that no variance is a difference."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fitq.solver.arrays import MANY, Array, Floats, Indices, Mask, between
from fitq.solver.methods.linear import inflated, inverse_root, unit_columns
from fitq.solver.objective.groups import Arrow
from fitq.solver.objective.objective import Objective
from fitq.solver.objective.point import FLAT, Point

_MOST_INFLATION = 1e6
_NULL = 1e-12
"""A direction in which J, with columns of unit length, is this flat cannot be identified."""
_LEAK = 1e-6
_NULL_IN_GROUPS = 1e-13
"""The same for an eigenvalue of JᵀJ, which is all that a fit of many groups has to go by."""


class FoundNoise(NamedTuple):
    """One model of the noise, as the residuals of some curves show it.

    Its matrices are in the basis in which the textbook's covariance is the identity.
    """

    curves: Indices
    kinds: Indices | int
    """Each curve's `NoiseKind`."""
    root: Floats
    """R, where RRᵀ is the covariance."""
    terms: Floats | None
    """The standard errors of independent parts of that, as (curves, terms, size, size)."""
    deviations: Floats
    """The standard deviation of each row, as a multiple of the textbook's."""
    certain: Mask
    """Whether the evidence would do for a warning."""
    explains: Mask | bool
    """Whether this noise, and not a wrong model, accounts for any pattern in the residuals."""
    degrees: float = np.inf
    """Many groups have a `root` each, and in place of `terms` these degrees of freedom each."""


class Covariance(NamedTuple):
    """(JᵀJ)⁻¹ = D⁻¹ F Fᵀ D⁻¹, where D holds the `norms` of J's columns and F is the `factor`.

    The columns of `null` span the directions that the data do not see, which F leaves out.

    If there is an `arrow`, each row of those two has only the columns of its own group.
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
    found: tuple[FoundNoise, ...] = ()
    """The noise that `factor` allows for. Of several that have the same curve, the last holds."""
    textbook: Floats | None = None
    """The factor as it was before that."""
    extra: Floats | None = None
    """More columns of the factor, for an error that the residuals cannot show."""
    vagueness: Floats | None = None
    """What the scales of a scaled noise add to the inverse of the degrees of freedom."""
    arrow: Arrow | None = None

    @classmethod
    def at(cls, objective: Objective, point: Point, variance: Floats) -> "Covariance":
        if objective.arrow is not None:
            return cls._of_groups(objective.arrow, point, variance, objective.accuracy)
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

    @classmethod
    def _of_groups(
        cls, arrow: Arrow, point: Point, variance: Floats, accuracy: float
    ) -> "Covariance":
        """Factorise each group's own block D, and the Schur complement S of all.

        The shared columns of F are then [I; −D⁻¹B]·S^(−1/2), and a group's own are D^(−1/2).
        """
        matrices, cut = np.nan_to_num(point.matrices[0]), arrow.shared
        least = max(_NULL_IN_GROUPS, (10 * accuracy) ** 2)
        own = _inverse_root_and_null(matrices[:, cut:, cut:], least)
        reduced = own[0].mT @ matrices[:, cut:, :cut]
        complement = (matrices[:, :cut, :cut] - reduced.mT @ reduced).sum(axis=0)
        shared = _inverse_root_and_null(complement, least)
        following, width = -own[0] @ reduced, matrices.shape[2]
        factor, null = (
            arrow.joined(
                np.pad(common.T, ((0, width - cut), (0, 0))),
                np.dstack([following @ common, each]).transpose(2, 0, 1),
            ).T[None]
            for common, each in zip(shared, own, strict=True)
        )
        leak, finished = max(_LEAK, accuracy**0.5), not point.is_unexplored
        variance = variance if finished else variance * np.nan
        return cls(
            point.norms, factor, null if null.any() else None, variance, leak, finished, arrow=arrow
        )

    def among(self, places: Indices | list[int]) -> "Covariance":
        """Give the covariance of some of the parameters, whose factor is dense in any case."""
        arrow, vagueness = self.arrow, self.vagueness

        def rows(matrix: Floats | None, narrow: bool = True) -> Any:
            if matrix is None or arrow is None or not narrow or groups.max() == 0:
                return None if matrix is None else matrix[:, places]
            common, own = np.split(matrix[0, places], [arrow.shared], axis=1)
            apart = own[:, None] * (groups[:, None] == np.unique(groups))[:, :, None]
            return np.hstack([common, apart.reshape(len(own), -1)])[None]

        if arrow is not None:
            owners = arrow.owners[places]
            groups = np.where(owners < 0, 0, owners.max() - owners)
            if owners.max() >= 0 and self.found:
                vagueness = np.zeros(1) if vagueness is None else vagueness
                vagueness = vagueness + 1 / self.found[-1].degrees
        return self._replace(
            norms=self.norms[:, places],
            factor=rows(self.factor),
            null=rows(self.null),
            textbook=rows(self.textbook),
            extra=rows(self.extra, narrow=False),
            vagueness=vagueness,
            arrow=None,
        )

    def times(self, matrices: Floats, transposed: bool = False) -> Floats:
        """Multiply the textbook's F, or its transpose, by each curve's matrix."""
        factor = self.classical.factor
        if (arrow := self.arrow) is None:
            return (factor.mT if transposed else factor) @ matrices
        slots, cut = np.arange(factor.shape[2]), arrow.shared
        columns = slots + (slots >= cut) * (len(slots) - cut) * np.maximum(arrow.owners, 0)[:, None]
        rows = np.arange(arrow.size).repeat(len(slots))
        whole = sparse.csr_array((factor.ravel(), (rows, columns.ravel())))
        return np.asarray((whole.T if transposed else whole) @ matrices[0])[None]

    def allowing_for(self, found: Sequence[FoundNoise]) -> "Covariance":
        """Give the covariance of the same values under the noise that was found."""
        if not found:
            return self
        factor = self.factor.copy()
        for noise in found:
            if self.arrow is None:
                factor[noise.curves] = self.factor[noise.curves] @ noise.root
            else:
                factor = np.vecmat(self.factor, noise.root[:, self.arrow.owners])
        return self._replace(factor=factor, found=tuple(found), textbook=self.factor)

    @property
    def classical(self) -> "Covariance":
        """The covariance under the noise as it was stated."""
        if self.textbook is None:
            return self
        return self._replace(factor=self.textbook, found=(), textbook=None)

    def of_noise(self, field: str, otherwise: int) -> Array:
        """Give a field of the `FoundNoise` that holds for each curve."""
        values = np.full(len(self.norms), otherwise)
        for noise in self.found:
            values[noise.curves] = getattr(noise, field)
        return values

    def deviations(self, rows: int) -> Floats:
        """Give the standard deviation of each row, as a multiple of the textbook's."""
        values = np.ones((len(self.norms), rows))
        for noise in self.found:
            values[noise.curves] = noise.deviations
        return values

    def degrees(self, gradients: Floats) -> Floats:
        """Give the degrees of freedom with which the noise found is known, for each quantity.

        They are Satterthwaite's, and infinite where none was found. `gradients` are as in
        `propagated`.
        """
        degrees = np.full(gradients.shape[:2], np.inf)
        for curves, _, root, terms, *_ in self.found:
            if terms is None:
                continue
            scaled = gradients[curves] / self.norms[curves, None, :]
            scaled /= np.abs(scaled).max(axis=2, keepdims=True, initial=FLAT)
            along = scaled @ self.classical.factor[curves]
            parts = np.vecdot(along[:, None] @ terms, along[:, None])
            whole = np.square(along @ root).sum(axis=2)
            degrees[curves] = np.fmax(2 * np.square(whole) / np.square(parts).sum(axis=1), 1.0)
        return degrees if self.vagueness is None else 1 / (1 / degrees + self.vagueness[:, None])

    @property
    def _whole(self) -> Floats:
        return self.factor if self.extra is None else np.dstack([self.factor, self.extra])

    @property
    def unidentified(self) -> Mask:
        if self.null is None:
            return np.zeros(self.norms.shape, dtype=bool)
        return np.asarray(np.vecdot(self.null, self.null) > self.leak**2)

    def errors(self) -> Floats:
        """The standard error of each parameter, or NaN."""
        errors: Floats = np.sqrt(_row_squares(self._whole) * self.variance[:, None]) / self.norms
        return errors if self.null is None else np.where(self.unidentified, np.nan, errors)

    def propagated(self, gradients: Floats) -> Floats:
        """Standard errors of quantities with these (curves, quantities, parameters) gradients.

        A product such as a·exp(b) has one even where neither of its parameters does.
        """
        scaled = gradients / self.norms[:, None, :]
        size = np.abs(scaled).max(axis=2, keepdims=True, initial=FLAT)
        along = (scaled / size) @ self._whole
        errors: Floats = np.sqrt(np.vecdot(along, along) * self.variance[:, None]) * size[:, :, 0]
        if self.null is not None:
            errors[np.abs((scaled / size) @ self.null).max(axis=2) > self.leak] = np.nan
        return errors

    def matrix(self) -> Floats:
        """Give the covariance of a single curve's parameters."""
        root: Floats = self._whole[0] / self.norms.T * np.sqrt(self.variance[0])
        if self.null is not None:
            root[self.unidentified[0]] = np.nan
        return np.asarray(root.dot(root.T))

    def directions(self, curves: Indices, places: Indices) -> Floats:
        """Say how all parameters best follow a change of one standard error in each of these.

        Of many groups, that must be a shared one.
        """
        own = self.factor[curves, places]
        factor = self.factor if len(self.factor) == 1 else self.factor[curves]
        together = np.matvec(factor, own) / self.norms[curves]
        return np.asarray(together * np.sqrt(self.variance[curves] / np.vecdot(own, own))[:, None])


def _inverse_root_and_null(matrices: Floats, least: float) -> tuple[Floats, Floats]:
    """Give F, where FFᵀ is the pseudo-inverse of each matrix, and the directions that it omits."""
    values, axes = np.linalg.eigh(matrices)
    seen = (values > least)[..., None, :]
    return np.where(seen, axes / np.sqrt(values[..., None, :]), 0.0), np.where(seen, 0.0, axes)


def _row_squares(factor: Floats) -> Floats:
    """Give the diagonal of FFᵀ."""
    if len(factor) < MANY:
        return np.asarray(np.vecdot(factor, factor))
    return np.asarray(np.einsum("bij,bij->bi", factor, factor))
