"""A least-squares problem: blocks of residuals that share one vector of parameters.

A curve is one block. A global fit has a block for each group, and a system one for each equation.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from solver.arrays import EPSILON, Floats, Indices, between
from solver.objective.block import Block, Tile
from solver.objective.loss import Loss
from solver.objective.point import Point

_SAFE = 1e280
"""Sums of squares beyond this, or below its inverse, have lost digits to over- or underflow."""
_ROUNDING = 0.5 * (2 * EPSILON) ** 2


class Objective:
    """Every method takes the members' parameters `x` and the `curves` whose data they use.

    Derivatives are by the parameters at the positions `by`, which default to all of them.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        size: int,
        *,
        by: Sequence[int] | None = None,
        loss: tuple[Loss, Floats] | None = None,
    ) -> None:
        """`loss` comes with a scale for each curve."""
        self.blocks = blocks
        self.size = size
        self.loss = loss
        self.rows = sum(block.size for block in blocks)
        self._by = range(size) if by is None else by
        self._guarded = False
        column = {index: place for place, index in enumerate(self._by)}
        self._names: list[tuple[str, ...]] = []
        self._columns: list[list[int]] = []
        for block in blocks:
            used = sorted((column[i], name) for name, i in block.parameters.items() if i in column)
            self._names.append(tuple(name for _, name in used))
            self._columns.append([*(place for place, _ in used), len(self._by)])

    def restricted(self, by: Sequence[int]) -> "Objective":
        return Objective(self.blocks, self.size, by=by, loss=self.loss)

    def with_loss(self, loss: tuple[Loss, Floats] | None) -> "Objective":
        return Objective(self.blocks, self.size, loss=loss)

    def on_rows(self, rows: Indices) -> "Objective":
        """Some of the rows, which are counted through all blocks."""
        blocks = []
        for block, span in zip(self.blocks, self.spans, strict=True):
            inside = rows[(rows >= span.start) & (rows < span.stop)]
            if len(inside):
                blocks.append(block.select(slice(None), inside - span.start))
        return Objective(blocks, self.size, loss=self.loss)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each block's rows stand among all."""
        spans = [slice(0, 0)]
        for block in self.blocks:
            spans.append(slice(spans[-1].stop, spans[-1].stop + block.size))
        return spans[1:]

    @cached_property
    def _energy(self) -> Floats:
        total = np.zeros(1)
        for block in self.blocks:
            if (response := block.response) is not None:
                weighted = response if block.root_weight is None else response * block.root_weight
                total = total + np.vecdot(weighted, weighted)
        return total

    def energy(self, curves: Indices) -> Floats:
        """The weighted sum of squares of the response."""
        return self._energy if len(self._energy) == 1 else self._energy[curves]

    def noise(self, point: Point) -> Floats:
        """The cost that comes of rounding the response and the parameters."""
        effects = point.norms * point.x
        noise: Floats = _ROUNDING * (
            self.energy(point.curves) + np.add.reduce(effects * effects, axis=1)
        )
        return noise

    def cost(self, x: Floats, curves: Indices) -> Floats:
        """Half the sum of squares, or infinity where the model is not finite."""
        total = np.zeros(len(x))
        for block in self.blocks:
            for tile in self._tiles(block, x, curves, ()):
                total[tile.members] += np.vecdot(tile.values[0], tile.values[0])
        return np.fmin(0.5 * total, np.inf)

    def residuals(self, x: Floats, curves: Indices) -> Floats:
        residuals = np.empty((len(x), self.rows))
        for block, span in zip(self.blocks, self.spans, strict=True):
            for tile in self._tiles(block, x, curves, ()):
                residuals[:, span][tile.members, tile.rows] = tile.values[0]
        return residuals

    def linearise(self, x: Floats, curves: Indices) -> Point:
        """The cost and its quadratic model, from one pass that never holds all of J."""
        products = self._products(x, curves)
        point = Point.from_products(x, curves, products)
        squares = products.diagonal()
        if between(squares, 1 / _SAFE, _SAFE):
            return point
        squares = squares[:, :-1]
        finite = np.isfinite(point.cost)
        if not self._guarded and np.isnan(squares[finite]).any():
            self._guarded = True
            return self.linearise(x, curves)
        unsafe = np.flatnonzero(finite & ~((squares > 1 / _SAFE) & (squares < _SAFE)).all(axis=1))
        if len(unsafe):
            at = x[unsafe], curves[unsafe]
            point.put(unsafe, Point.from_columns(*at, self.triangle(*at)))
        point.void(np.flatnonzero(~finite))
        return point

    def triangle(self, x: Floats, curves: Indices) -> Floats:
        """Rᵀ, where QR = [J r]: as small as JᵀJ, but with the condition number of J."""
        width = len(self._by) + 1
        reduced = np.zeros((len(x), width, width))
        for members, _, columns in self.pieces(x, curves):
            stacked = np.concatenate([reduced[members], columns], axis=2)
            reduced[members] = np.asarray(np.linalg.qr(stacked.mT, mode="r")).mT
        return reduced

    def dense(self, x: Floats, curves: Indices) -> Floats:
        """[J r]ᵀ as (members, derivatives + 1, rows)."""
        whole = np.empty((len(x), len(self._by) + 1, self.rows))
        for members, rows, columns in self.pieces(x, curves):
            whole[members, :, rows] = columns
        return whole

    def pieces(self, x: Floats, curves: Indices) -> Iterator[tuple[slice, slice, Floats]]:
        """[J r]ᵀ a tile at a time, with the members and rows that each covers."""
        for block, span, names, places in zip(
            self.blocks, self.spans, self._names, self._columns, strict=True
        ):
            for members, rows, values, factors in self._tiles(block, x, curves, names):
                columns = np.zeros((values.shape[1], len(self._by) + 1, values.shape[2]))
                for place, column, factor in zip(places, values, [*factors, 1.0], strict=True):
                    columns[:, place] = column * factor
                if not np.isfinite(columns).all():
                    self._mend(
                        block.select(slice(None), rows), x[members], curves[members], columns
                    )
                first = span.start + rows.start
                yield members, slice(first, first + values.shape[2]), columns

    def _mend(self, block: Block, x: Floats, curves: Indices, columns: Floats) -> None:
        """Replace derivatives that are not finite, as that of √a at 0, by one-sided differences."""
        alone = Objective([block], self.size, loss=self.loss)
        for place, index in enumerate(self._by):
            column = columns[:, place]
            for direction in (1e-8, -1e-8):
                if (broken := ~np.isfinite(column)).any():
                    step = direction * np.where(x[:, index] == 0, 1.0, np.abs(x[:, index]))
                    moved = x.copy()
                    moved[:, index] += step
                    change = alone.residuals(moved, curves) - columns[:, -1]
                    np.copyto(column, change / step[:, None], where=broken)
            column[~np.isfinite(column)] = 0.0

    def _products(self, x: Floats, curves: Indices) -> Floats:
        width = len(self._by) + 1
        total = None
        for block, names, places in zip(self.blocks, self._names, self._columns, strict=True):
            products = np.zeros((len(places), len(places), len(x)))
            factors = np.empty((len(places), len(x)))
            factors[-1] = 1.0
            for tile in self._tiles(block, x, curves, names):
                _accumulate(tile.values, products[:, :, tile.members])
                if len(x) == 1:
                    factors[:-1, 0] = tile.factors
                else:
                    for place, factor in enumerate(tile.factors):
                        factors[place, tile.members, None] = factor
            products *= factors[:, None]
            products *= factors
            if len(self.blocks) == 1 and len(places) == width:
                return products
            if total is None:
                total = np.zeros((width, width, len(x)))
            total[np.ix_(places, places)] += products
        assert total is not None
        return total

    def _tiles(
        self, block: Block, x: Floats, curves: Indices, names: tuple[str, ...]
    ) -> Iterator[Tile]:
        tiles = block.tiles(x, curves, names, self._guarded and bool(names))
        return tiles if self.loss is None else _softened(tiles, curves, *self.loss)


def _softened(tiles: Iterator[Tile], curves: Indices, loss: Loss, scale: Floats) -> Iterator[Tile]:
    for tile in tiles:
        of_residuals, of_slopes = loss.factors(tile.values[-1], scale[curves[tile.members], None])
        tile.values[-1] *= of_residuals
        tile.values[:-1] *= of_slopes
        yield tile


def _accumulate(values: Floats, products: Floats) -> None:
    """Add the dot product of each pair of columns. Which way is quickest depends on the shape."""
    width = len(values)
    if width > 10 or values[0].size < 4000:
        members = values.transpose(1, 0, 2)
        products += (members @ members.mT).T
        return
    for first in range(width):
        products[first, first:] += np.vecdot(values[first], values[first:])
        products[first + 1 :, first] = products[first, first + 1 :]
