"""A batch of points in parameter space, each with the quadratic model of the cost around it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fitq.solver.arrays import MANY, Array, Floats, Indices, Mask, every, put, some, take
from fitq.solver.objective.groups import Arrow

FLAT = 1e-300
"""The norm given to a column of the Jacobian that is zero."""
SAFE = 1e280
"""Sums of squares beyond this, or below its inverse, have lost digits to over- or underflow."""


@dataclass(slots=True)
class Point:
    """JᵀJ and Jᵀr are kept for columns of J scaled to unit length, so units never overflow.

    A point at which the model is not finite has an infinite cost and a flat model.
    """

    x: Floats
    curves: Indices
    cost: Floats
    norms: Floats
    matrices: Floats
    """JᵀJ as (members, parameters, parameters), or by groups if there is an `arrow`."""
    scaled_gradient: Floats
    dense: Floats | None = None
    """[J r]ᵀ as (members, parameters + 1, rows), where J cannot be had again from x alone."""
    arrow: Arrow | None = None
    newton: tuple[Floats, Floats] | None = field(default=None, init=False)
    """The Gauss-Newton step and the fall that it promises, once they have been asked for."""

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def gram(self) -> Floats:
        """JᵀJ as (members, parameters, parameters)."""
        return self.matrices if self.arrow is None else self.arrow.whole(self.matrices)

    @property
    def gradient(self) -> Floats:
        return self.scaled_gradient * self.norms

    @property
    def is_unexplored(self) -> bool:
        """Whether the pass that was to give the derivatives ran out of time."""
        return bool(self.norms.size and self.norms[0, 0] == np.inf)

    def _arrays(self) -> list[Array]:
        model = self.cost, self.norms, self.matrices, self.scaled_gradient
        return [self.x, self.curves, *model, *(() if self.dense is None else (self.dense,))]

    def _like(self, arrays: list[Any]) -> "Point":
        point = Point(*arrays)
        point.arrow = self.arrow
        return point

    def laid_out(self, arrow: Arrow | None) -> "Point":
        """Give the same point with JᵀJ by these groups, or else whole."""
        if (arrow is None) == (self.arrow is None):
            return self
        return replace(self, matrices=arrow.split(self.gram) if arrow else self.gram, arrow=arrow)

    def take(self, rows: Indices) -> "Point":
        return self._like([take(array, rows) for array in self._arrays()])

    def undo(self, accepted: Mask, before: "Point") -> "Point":
        """Take back the members that are not accepted. This point may be overwritten, but its x."""
        if every(accepted):
            return self
        if not some(accepted):
            return before
        rejected = (~accepted).nonzero()[0]
        point = self._like([self.x.copy(order="K"), *self._arrays()[1:]])
        for mine, theirs in zip(
            point._arrays(), before.laid_out(self.arrow)._arrays(), strict=True
        ):
            if mine is not theirs:
                mine[rejected] = theirs[rejected]
        return point

    def where(self, mask: Mask, other: "Point") -> "Point":
        """Give this point where the mask is true, and the other elsewhere."""
        return self.copy().undo(mask, other)

    def put(self, rows: Indices, other: "Point") -> None:
        self.newton = None
        for mine, theirs in zip(self._arrays(), other.laid_out(self.arrow)._arrays(), strict=False):
            put(mine, rows, theirs)

    def copy(self) -> "Point":
        point = self._like([array.copy("K") for array in self._arrays()])
        point.newton = self.newton
        return point

    @classmethod
    def from_products(cls, x: Floats, curves: Indices, products: Floats) -> "Point":
        """From [J r]ᵀ[J r], laid out as (parameters + 1, parameters + 1, members)."""
        if len(x) == 1:  # NumPy is twice as quick where it need not broadcast.
            square = products[:, :, 0]
            lengths = np.sqrt(square.diagonal())[None]
            lengths[0, -1] = 1.0
            scaled = square / lengths.T.dot(lengths)
            cost = (0.5 * square[-1, -1])[None]
            return cls(x, curves, cost, lengths[:, :-1], scaled[None, :-1, :-1], scaled[-1:, :-1])
        if len(x) < MANY and products.flags.f_contiguous:
            lengths = np.sqrt(products.diagonal())
            lengths[:, -1] = 1.0
            scaled = products.T / (lengths[:, None] * lengths[:, :, None])
            cost = 0.5 * products[-1, -1]
            return cls(x, curves, cost, lengths[:, :-1], scaled[:, :-1, :-1], scaled[:, -1, :-1])
        norms = np.sqrt(products.diagonal()[:, :-1], order="F")
        scales = 1 / norms.T
        gram = products[:-1, :-1] * scales
        gram *= scales[:, None]
        gradient = products[-1, :-1] * scales
        return cls(x, curves, 0.5 * products[-1, -1], norms, gram.T, gradient.T)

    @classmethod
    def from_groups(cls, x: Floats, curves: Indices, products: Floats, arrow: Arrow) -> "Point":
        """From each group's [J r]ᵀ[J r], as (members, groups, width + 1, width + 1)."""
        norms = np.sqrt(arrow.summed(products.diagonal(0, 2, 3)[:, :, :-1]))
        scales = arrow.gathered(inverse := np.where(norms > 0, 1 / norms, 0.0))
        matrices = products[:, :, :-1, :-1] * scales[:, :, None] * scales[:, :, :, None]
        gradient = arrow.summed(products[:, :, -1, :-1]) * inverse
        cost = 0.5 * products[:, :, -1, -1].sum(axis=1)
        return cls(x, curves, cost, np.maximum(norms, FLAT), matrices, gradient, arrow=arrow)

    @classmethod
    def from_columns(cls, x: Floats, curves: Indices, columns: Floats) -> "Point":
        """From [J r]ᵀ or any rotation of it, whatever the size of its entries."""
        residuals = columns[:, -1]
        cost = 0.5 * np.vecdot(residuals, residuals)
        peaks = np.abs(columns[:, :-1]).max(axis=2, initial=FLAT)
        finite = np.isfinite(cost) & np.isfinite(peaks).all(axis=1)
        unit = np.where(finite[:, None, None], columns[:, :-1] / peaks[:, :, None], 0.0)
        lengths = np.sqrt(np.vecdot(unit, unit))
        live = lengths >= 1
        unit *= np.where(live, 1 / lengths, 0.0)[:, :, None]
        gram = unit @ unit.mT
        np.einsum("bii->bi", gram)[...] = 1.0
        scaled_gradient = np.matvec(unit, np.where(finite[:, None], residuals, 0.0))
        norms = np.where(live, peaks * lengths, FLAT)
        return cls(x, curves, np.where(finite, cost, np.inf), norms, gram, scaled_gradient)

    @classmethod
    def unexplored(
        cls, x: Floats, curves: Indices, cost: Floats, size: int, arrow: Arrow | None = None
    ) -> "Point":
        """Make points of whose derivatives nothing is known: they give no step and no gradient."""
        *groups, width = (size,) if arrow is None else arrow.columns.shape
        gram, norms = (
            np.tile(np.eye(width), (len(x), *groups, 1, 1)),
            np.full((len(x), size), np.inf),
        )
        return cls(x, curves, cost, norms, gram, np.zeros(norms.shape), arrow=arrow)

    def void(self, rows: Mask) -> None:
        """Mark members at which the model is not finite."""
        self.cost[rows] = np.inf
        self.norms[rows] = FLAT
        self.matrices[rows] = np.eye(self.matrices.shape[-1])
        self.scaled_gradient[rows] = 0.0
