"""One block's share of an objective, worked out by NumPy in tiles or by one compiled kernel."""

from collections.abc import Iterator, Mapping

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.compiled.compiler import Compiler, Fused
from fitq.solver.model import Block, Evaluator, Tile
from fitq.solver.monitor import Watch, current_watch
from fitq.solver.noise import NORMAL, Noise

_FEW_CELLS = 4000
"""So few cells are evaluated in one piece, and multiplied by BLAS."""
_LONG_PASS = 1e8
"""A pass with fewer products takes some hundredths of a second, and is always finished."""
_GRACE = 0.5
"""The seconds past the limit that may go to a cost alone, so that a result has its rss."""


class OutOfTimeError(Exception):
    """A long pass was given up."""


class BlockCost:
    """One block's term of the cost, with its derivatives.

    `column` gives the column of [J r] for each position among the parameters that has one.
    """

    fused: Fused | None = None

    def __init__(self, block: Block, noise: Noise, first: int, column: Mapping[int, int]) -> None:
        self.block = block
        self.noise = noise
        self.span = slice(first, first + block.size)
        places = ((block.parameters[name], name) for name in block.model.parameters)
        used = sorted((column[index], name) for index, name in places if index in column)
        self.by = tuple(name for _, name in used)
        self.columns = [*(place for place, _ in used), len(column)]
        """The columns of [J r] that this term fills."""
        data = block.response, block.root_weight, *block.variables.values(), *block.context.values()
        shared = all(each is None or len(each) == 1 for each in data)
        self._direct = shared and noise is NORMAL and not (block.compiler or block.bins)
        self._evaluators: dict[bool, Evaluator] = {}

    def timed_tiles(self, x: Floats, curves: Indices, guarded: bool) -> Iterator[Tile]:
        """Yield [J r]. A long pass raises `OutOfTimeError` once the job's time is up."""
        return self._timed(self.tiles(x, curves, guarded), len(x), 0.0)

    def _timed(self, tiles: Iterator[Tile], members: int, grace: float) -> Iterator[Tile]:
        products = members * self.block.size * (len(self.block.model.parameters) + 1) ** 2
        if products < _LONG_PASS or (watch := current_watch()) is None:
            return tiles
        return _while_in_time(tiles, Watch(watch.monitor, watch.deadline + grace))

    def tiles(self, x: Floats, curves: Indices, guarded: bool) -> Iterator[Tile]:
        return self.noise.tiles(self.block, x, curves, self.by, guarded and bool(self.by))

    def deviance(self, x: Floats, curves: Indices) -> Floats:
        total, tiles = np.zeros(len(x)), self.noise.tiles(self.block, x, curves, (), False)
        for tile in self._timed(tiles, len(x), _GRACE):
            total[tile.members] += _deviance(tile)
        return total

    def residuals(self, x: Floats, curves: Indices) -> Floats:
        """Compute the (members, rows) residuals whose squares sum to the deviance."""
        found = np.empty((len(x), self.block.size))
        for tile in self.noise.tiles(self.block, x, curves, (), False):
            own = tile.values[0]
            if tile.deviance is not None:
                own = np.copysign(np.sqrt(tile.deviance), own)
            found[tile.members, tile.rows] = own
        return found

    def products(self, x: Floats, curves: Indices, guarded: bool) -> Floats:
        """Compute [J r]ᵀ[J r] as (width, width, members), with the deviance in place of rᵀr."""
        if (values := self.columns_of_few(x, guarded)) is not None:
            return _products_by_blas(values)
        width = len(self.columns)
        products = np.zeros((width, width, len(x)))
        factors = np.empty((width, len(x)))
        factors[-1] = 1.0
        for tile in self.timed_tiles(x, curves, guarded):
            own = products[:, :, tile.members]
            deviance = None if tile.deviance is None else own[-1, -1] + _deviance(tile)
            _accumulate(tile.values, own)
            if deviance is not None:
                own[-1, -1] = deviance
            if len(x) == 1:
                factors[:-1, 0] = tile.factors
            else:
                for place, factor in enumerate(tile.factors):
                    factors[place, tile.members, None] = factor
        products *= factors[:, None]
        products *= factors
        return products

    def columns_of_few(self, x: Floats, guarded: bool) -> Floats | None:
        """Give [J r] as (width, members, rows), if it is small and plainly weighted.

        This does without tiles, whose bookkeeping would take as long as a small fit's arithmetic.
        """
        block = self.block
        if not self._direct or len(x) * block.size > _FEW_CELLS:
            return None
        if (evaluator := self._evaluators.get(guarded)) is None:
            evaluator = self._evaluators[guarded] = block.model.evaluator(self.by, guarded)
        space = np.empty((evaluator.slots, len(x), block.size))
        points = x[0] if len(x) == 1 else x.T[:, :, None]
        parameters = {name: points[index] for name, index in block.parameters.items()}
        factors = evaluator.run(parameters, block.variables, block.context, space)
        values, residuals = space[: len(self.columns)], space[len(self.by)]
        if block.response is not None:
            residuals -= block.response
        for place, factor in enumerate(factors):
            if not (isinstance(factor, float) and factor == 1):
                column = values[place]
                column *= np.asarray(factor)
        if block.root_weight is not None:
            values *= block.root_weight
        return values


class _FusedCost(BlockCost):
    """One kernel gives the derivatives by all parameters, and those that are wanted are picked."""

    def __init__(
        self, fused: Fused, block: Block, noise: Noise, first: int, column: Mapping[int, int]
    ) -> None:
        super().__init__(block, noise, first, column)
        self.fused = self._fused = fused
        names = fused.names
        picked = [*map(names.index, self.by), len(names)]
        self._picked = None if self.by == names else np.array(picked)

    def tiles(self, x: Floats, curves: Indices, guarded: bool) -> Iterator[Tile]:
        height, width = self.block.tile_shape(len(self.block.model.parameters) + 1, len(x))
        for first in range(0, len(x), height):
            members = slice(first, first + height)
            for start in range(0, self.block.size, width):
                rows = slice(start, start + width)
                values = self._fused.columns(x[members], curves[members], rows)
                picked = values if self._picked is None else values[self._picked]
                yield Tile(members, rows, picked, [1.0] * len(self.by))

    def deviance(self, x: Floats, curves: Indices) -> Floats:
        return self._fused.deviance(x, curves)

    def products(self, x: Floats, curves: Indices, guarded: bool) -> Floats:
        products = self._fused.products(x, curves)
        return products if self._picked is None else products[self._picked[:, None], self._picked]


def cost_of(block: Block, noise: Noise, first: int, column: Mapping[int, int]) -> BlockCost:
    """Make the term for a block whose rows begin at `first` among all."""
    if isinstance(block.compiler, Compiler) and (fused := block.compiler.fuse(block, noise)):
        return _FusedCost(fused, block, noise, first, column)
    return BlockCost(block, noise, first, column)


def _while_in_time(tiles: Iterator[Tile], watch: Watch) -> Iterator[Tile]:
    for tile in tiles:
        if watch.expired():
            raise OutOfTimeError
        yield tile


def _deviance(tile: Tile) -> Floats:
    if tile.deviance is None:
        return np.asarray(np.vecdot(tile.values[-1], tile.values[-1]))
    return np.asarray(np.add.reduce(tile.deviance, axis=1))


def _products_by_blas(values: Floats) -> Floats:
    if values.shape[1] == 1:
        columns = values[:, 0]
        products: Floats = columns.dot(columns.T)[:, :, None]
        return products
    members = values.transpose(1, 0, 2)
    return (members @ members.mT).T


def _accumulate(values: Floats, products: Floats) -> None:
    """Add the dot product of each pair of columns. Which way is quickest depends on the shape."""
    width = len(values)
    if width > 10 or values[0].size < _FEW_CELLS:
        products += _products_by_blas(values)
        return
    for first in range(width):
        products[first, first:] += np.vecdot(values[first], values[first:])
        products[first + 1 :, first] = products[first, first + 1 :]
