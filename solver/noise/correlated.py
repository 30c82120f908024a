"""Normal noise with a known covariance matrix: generalised least squares.

With Σ = D·C·D for standard deviations D and correlations C = L·Lᵀ, a block is weighted by D as
usual, and then multiplied by L⁻¹, which leaves its residuals independent.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg

from fitq.solver.arrays import Floats, Indices
from fitq.solver.model.block import Block, Tile
from fitq.solver.noise.interface import FittedData
from fitq.solver.noise.normal import Normal

ROW = "\0label row"
"""The label of a block that gives each row's place in the matrix."""
_CELLS = 1 << 17


class Correlated(Normal):
    """The noise of the rows of one `block`. Raises `LinAlgError` unless it is positive definite."""

    independent = False

    def __init__(self, covariance: Floats, block: Block) -> None:
        deviations = np.sqrt(np.diag(covariance))
        self._correlation = covariance / deviations / deviations[:, None]
        self._factor = self._factor_of(block)

    def _factor_of(self, block: Block) -> Floats:
        if self not in block.memory.factors:
            rows = block.labels[ROW][0].astype(np.intp)
            block.memory.factors[self] = np.linalg.cholesky(self._correlation[np.ix_(rows, rows)])
        return block.memory.factors[self]

    def tiles(
        self, block: Block, x: Floats, curves: Indices, by: tuple[str, ...], guarded: bool
    ) -> Iterator[Tile]:
        factor = self._factor if block.size == len(self._factor) else self._factor_of(block)
        height = _CELLS // (block.size * (len(by) + 1)) + 1
        for first in range(0, len(x), height):
            members = slice(first, min(first + height, len(x)))
            whole = np.empty((len(by) + 1, members.stop - first, block.size))
            for tile in super().tiles(block, x[members], curves[members], by, guarded):
                for slot, scale in enumerate([*tile.factors, 1.0]):
                    whole[slot, tile.members, tile.rows] = tile.values[slot] * scale
            yield Tile(members, slice(0, block.size), _whitened(factor, whole), [1.0] * len(by))

    def null_deviance(self, response: Floats, root_weight: Floats | None) -> Floats:
        weight = np.ones((1, response.shape[1])) if root_weight is None else root_weight
        if response.shape[1] != len(self._factor):  # Some of the rows are only a guide.
            return super().null_deviance(response, root_weight)
        y, constant = (_whitened(self._factor, each) for each in (response * weight, weight))
        centred = y - constant * (np.vecdot(y, constant) / np.vecdot(constant, constant))[:, None]
        return np.asarray(np.vecdot(centred, centred))

    def log_likelihood(self, fitted: FittedData, rss: float, known_variance: bool) -> float:
        independent = super().log_likelihood(fitted, rss, known_variance)
        return independent - float(np.log(np.diag(self._factor)).sum())

    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        """Resample the whitened residuals, and give the change their correlations back."""
        (block,), (drawn,) = fitted.blocks, super().simulate(fitted, variance, count, random)
        measured, weight = np.asarray(block.response), np.asarray(block.root_weight)
        shifts = (np.asarray(drawn.response) - measured) * weight @ self._factor.T
        return [replace(block, response=measured + shifts / weight)]


def _whitened(factor: Floats, values: Floats) -> Floats:
    columns = values.reshape(-1, len(factor)).T
    solved = linalg.solve_triangular(factor, columns, lower=True, check_finite=False)
    return np.asarray(solved.T.reshape(values.shape))
