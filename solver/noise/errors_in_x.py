"""Normal noise in x as well as in y: orthogonal distance regression.

Each row has a shift δ of its x, and adds (e/σ)² + (δ/σₓ)² to the sum, where e is the residual at
the shifted place. The shifts are solved for inside each evaluation, a row at a time, so that JᵀJ
does not grow with the rows. At the best shift, the row acts as one with the variance σ² + (f'·σₓ)²,
where f' is the slope there. A shift never carries a row across a dose, since the order of a sample
and a dose is known even where their times are not.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fitq.solver.arrays import Floats, Indices, some
from fitq.solver.model.block import Block, Tile, cut
from fitq.solver.noise.interface import FittedData
from fitq.solver.noise.normal import Normal

_CELLS = 16_384
_MOST_STEPS = 40
_SETTLED = 1e-9
"""The shifts are solved to this share of σₓ. The cost is then right to the square of that."""
_SLOPE_STEP = 1e-3
"""The slope is a central difference over this share of σₓ, so that any kind of model has one."""


@dataclass(frozen=True, eq=False)
class ErrorsInX(Normal):
    """Normal noise in the response and in one `variable`, whose errors are a block's `sigma_x`."""

    variable: str
    quadratic = False

    def tiles(
        self, block: Block, x: Floats, curves: Indices, by: tuple[str, ...], guarded: bool
    ) -> Iterator[Tile]:
        width = min(block.size, _CELLS) if block.model.independent_rows else block.size
        height = max(_CELLS // width, 1)
        for first in range(0, len(x), height):
            members = slice(first, min(first + height, len(x)))
            for start in range(0, block.size, width):
                rows = slice(start, start + width)
                part = block.select(slice(None), rows).select(curves[members], slice(None))
                shifts = _Shifts(part, self.variable, x[members])
                for tile in shifts.tiles(by, guarded):
                    count, size = tile.values.shape[1:]
                    top, left = first + tile.members.start, start + tile.rows.start
                    yield tile._replace(
                        members=slice(top, top + count), rows=slice(left, left + size)
                    )

    def simulate(
        self, fitted: FittedData, variance: float, count: int, random: np.random.Generator
    ) -> list[Block]:
        """Draw normal errors in both x and y, about the points of the curve nearest the data."""
        blocks = []
        for block in fitted.blocks:
            shifts = _Shifts(block, self.variable, fitted.x)
            in_x, in_y = random.normal(0, np.sqrt(variance), (2, count, block.size))
            places = shifts.places + shifts.sigma_x * (shifts.shift + in_x)
            variables = {**block.variables, self.variable: places}
            response = shifts.value + in_y / shifts.root_weight
            blocks.append(replace(block, variables=variables, response=response))
        return blocks


class _Shifts:
    """The best shift of each row, in units of σₓ, where member `i` has the block's curve `i`."""

    def __init__(self, block: Block, variable: str, x: Floats) -> None:
        assert block.response is not None
        assert block.sigma_x is not None
        self._block, self._variable, self._x = block, variable, x
        self._response, self.sigma_x = block.response, block.sigma_x
        self.places = block.variables[variable]
        self.root_weight = np.ones((1, 1)) if block.root_weight is None else block.root_weight
        self._range = block.model.smooth_range(variable, self.places, block.context)
        self.shift = np.zeros((len(x), block.size))
        self.value = self._value_at(self.shift)
        self._solve()

    def _at(self, shift: Floats) -> Block:
        places = np.clip(self.places + self.sigma_x * shift, *self._range)
        return self._block.placed({**self._block.variables, self._variable: places})

    def _value_at(self, shift: Floats) -> Floats:
        return self._at(shift).fitted(self._x, np.arange(len(self._x)))

    def _residual(self, value: Floats) -> Floats:
        return (value - self._response) * self.root_weight

    def _solve(self) -> None:
        """Take Newton's steps in every row at once, shortening those that do not lower its sum."""
        trust = np.ones(self.shift.shape)
        reach = np.maximum(_SLOPE_STEP, 1e-7 * np.abs(self.places) / self.sigma_x)
        reach = np.where(self.sigma_x > 0, reach, 1.0)
        least, most = ((limit - self.places) / self.sigma_x for limit in self._range)
        settled = max(_SETTLED, 1e4 * self._block.model.accuracy)
        for _ in range(_MOST_STEPS):
            residual = self._residual(self.value)
            ahead, behind = (
                self._residual(self._value_at(self.shift + side)) - residual
                for side in (reach, -reach)
            )
            # At the edge of the model's domain or at a dose, the difference on one side must serve.
            ahead[self.shift + reach > most] = behind[self.shift - reach < least] = np.nan
            ahead = np.where(np.isfinite(ahead), ahead, -behind)
            behind = np.where(np.isfinite(behind), behind, -ahead)
            self._slope = np.nan_to_num((ahead - behind) / (2 * reach))
            firmness = 1 + np.square(self._slope)
            curvature = np.fmax(firmness + residual * (ahead + behind) / reach**2, firmness / 4)
            step = -trust * (residual * self._slope + self.shift) / curvature
            self._held = (self.shift + step < least) | (self.shift + step > most)
            step = np.fmin(np.fmax(np.nan_to_num(step), least - self.shift), most - self.shift)
            if not some(np.abs(step) * np.sqrt(firmness) > settled * (1 + np.abs(residual))):
                return
            value = self._value_at(self.shift + step)
            before = np.square(residual) + np.square(self.shift)
            after = np.square(self._residual(value)) + np.square(self.shift + step)
            lower = after <= before * (1 + 1e-13)
            self.shift = np.where(lower, self.shift + step, self.shift)
            self.value = np.where(lower, value, self.value)
            trust = np.where(lower, np.minimum(2 * trust, 1.0), trust / 8)

    def tiles(self, by: tuple[str, ...], guarded: bool) -> Iterator[Tile]:
        residual = self._residual(self.value)
        distance = np.copysign(np.hypot(residual, self.shift), residual - self._slope * self.shift)
        if not by:
            yield Tile(slice(0, len(distance)), slice(0, self._block.size), distance[None], [])
            return
        share = np.where(self._held, residual / distance, 1 / np.hypot(1, self._slope))
        scale, members = self.root_weight * share, np.arange(len(self._x))
        for tile in self._at(self.shift).predictions(self._x, members, by, guarded):
            tile.values[:-1] *= cut(scale, members[tile.members], tile.rows)
            tile.values[-1] = distance[tile.members, tile.rows]
            yield tile
