"""A least-squares problem: blocks of residuals that share one vector of parameters.

A curve is one block. There is a block for each group and response, and for each equation of a
system. A prior is a block of one row, which follows the rows of the data and is always normal.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import accumulate, pairwise

import numpy as np

from fitq.solver.arrays import EPSILON, Floats, Indices, between, dot, every, some
from fitq.solver.compiled.compiler import Fused
from fitq.solver.model import Block
from fitq.solver.noise import NORMAL, Noise
from fitq.solver.objective.block_cost import BlockCost, OutOfTimeError, cost_of
from fitq.solver.objective.groups import MOST_DENSE, Arrow, Groups
from fitq.solver.objective.point import SAFE, Point

_UNREDUCED_ROWS = 60
"""With so few rows, the QR factorisation would take longer than it saves."""


class Objective:
    """Every method takes the members' parameters `x` and the `curves` whose data they use.

    Derivatives are by the parameters at the positions `by`, which default to all of them.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        size: int,
        noise: Noise = NORMAL,
        priors: Sequence[Block] = (),
        *,
        by: Sequence[int] | None = None,
    ) -> None:
        self.blocks = blocks
        self.size = size
        self.noise = noise
        self.priors = priors
        self.rows = sum(block.size for block in blocks)
        """The number of rows of data, which leaves out the priors."""
        self.accuracy = max((block.model.accuracy for block in blocks), default=EPSILON)
        self._by = range(size) if by is None else by
        self._guarded = False
        self._restricted: dict[tuple[int, ...], Objective] = {}

    @cached_property
    def _terms(self) -> list[BlockCost]:
        column = {index: place for place, index in enumerate(self._by)}
        terms, first = [], 0
        for number, block in enumerate([*self.blocks, *self.priors]):
            noise = self.noise if number < len(self.blocks) else NORMAL
            terms.append(cost_of(block, noise, first, column))
            first += block.size
        return terms

    @cached_property
    def _only(self) -> BlockCost | None:
        """The one term, if it is all of [J r]."""
        whole = len(self._terms) == 1 and len(self._terms[0].columns) == len(self._by) + 1
        return self._terms[0] if whole else None

    @cached_property
    def _groups(self) -> Groups | None:
        return Groups.of(self.blocks, self.priors, self.noise, self._by)

    @property
    def arrow(self) -> Arrow | None:
        """The layout of JᵀJ by groups, if it is too large ever to be made whole."""
        groups = self._groups if len(self._by) > MOST_DENSE else None
        return groups.arrow if groups and groups.arrow.is_large else None

    @cached_property
    def fused(self) -> Fused | None:
        """The one kernel that gives all of [J r], if there is such a one."""
        return None if len(self.blocks) > 1 or self._only is None else self._only.fused

    def restricted(self, by: Sequence[int]) -> "Objective":
        if (key := tuple(by)) not in self._restricted:
            self._restricted[key] = Objective(
                self.blocks, self.size, self.noise, self.priors, by=by
            )
        return self._restricted[key]

    def with_noise(self, noise: Noise) -> "Objective":
        return Objective(self.blocks, self.size, noise, self.priors)

    def with_blocks(self, blocks: Sequence[Block]) -> "Objective":
        return Objective(blocks, self.size, self.noise, self.priors)

    # An objective that cached itself would hold its data until the garbage collector next ran.
    @property
    def plain(self) -> "Objective":
        """The objective of the data alone, with no robust loss and no prior."""
        if self.noise.plain is self.noise and not self.priors:
            return self
        return self._plain

    @cached_property
    def _plain(self) -> "Objective":
        return Objective(self.blocks, self.size, self.noise.plain)

    @property
    def approximation(self) -> "Objective":
        """A plain sum of squares whose minimum is near this one's."""
        return self if self.noise is NORMAL else self._approximation

    @cached_property
    def _approximation(self) -> "Objective":
        blocks = [self.noise.approximation(block) for block in self.blocks]
        return Objective(blocks, self.size, NORMAL, self.priors)

    def select(self, curves: Indices) -> "Objective":
        blocks, priors = (
            [block.select(curves, slice(None)) for block in each]
            for each in (self.blocks, self.priors)
        )
        return Objective(blocks, self.size, self.noise.select(curves), priors)

    def on_rows(self, rows: Indices) -> "Objective":
        """Keep some rows, which ascend through all blocks, and the priors' share of weight."""
        blocks = []
        for block, span in zip(self.blocks, self.spans, strict=True):
            inside = rows[slice(*rows.searchsorted([span.start, span.stop]))]
            if len(inside):
                blocks.append(block.select(slice(None), inside - span.start))
        share = np.sqrt(len(rows) / self.rows)
        priors = [replace(p, root_weight=share * np.asarray(p.root_weight)) for p in self.priors]
        return Objective(blocks, self.size, self.noise, priors)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each block's rows stand among all."""
        edges = accumulate((block.size for block in self.blocks), initial=0)
        return [slice(*pair) for pair in pairwise(edges)]

    @cached_property
    def _energy(self) -> Floats:
        energies = []
        for block in self.approximation.blocks:
            if (response := block.response) is not None:
                weighted = response if block.root_weight is None else response * block.root_weight
                energies.append(np.vecdot(weighted, weighted))
        return reduce(np.add, energies) if energies else np.zeros(1)

    def energy(self, curves: Indices) -> Floats:
        """Compute the weighted sum of squares of the response."""
        return self._energy if len(self._energy) == 1 else self._energy[curves]

    def rounding(self, point: Point) -> Floats:
        """Compute the cost that comes of the model's own error and of rounding the parameters."""
        effects = point.norms * point.x
        return 2 * self.accuracy**2 * (self.energy(point.curves) + dot(effects, effects))

    def cost(self, x: Floats, curves: Indices) -> Floats:
        """Compute half the deviance, or infinity where the model is not finite or time runs out."""
        try:
            if self._groups is None:
                total = reduce(np.add, (term.deviance(x, curves) for term in self._terms))
            else:
                total = self._groups.deviance(x)
        except OutOfTimeError:
            return np.full(len(x), np.inf)
        return np.asarray(np.fmin(0.5 * total, np.inf))

    def residuals(self, x: Floats, curves: Indices) -> Floats:
        """Compute the residuals whose squares sum to twice the cost, with the priors' last."""
        if self._groups is None:
            parts = [term.residuals(x, curves) for term in self._terms]
        else:
            parts = [self._groups.residuals(x, self.rows)]
            parts += [cost_of(prior, NORMAL, 0, {}).residuals(x, curves) for prior in self.priors]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def linearise(self, x: Floats, curves: Indices) -> Point:
        """Compute the cost and its quadratic model, in one pass that never holds all of J.

        If the time runs out in a long pass, the point has its cost and an unknown gradient.
        """
        try:
            return self._linearise(x, curves)
        except OutOfTimeError:
            return Point.unexplored(x, curves, self.cost(x, curves), len(self._by), self.arrow)

    def _linearise(self, x: Floats, curves: Indices) -> Point:
        if (groups := self._groups) is None:
            point = Point.from_products(x, curves, self._products(x, curves))
        else:
            point = Point.from_groups(x, curves, groups.products(x, self._guarded), groups.arrow)
        if between(point.norms, SAFE**-0.5, SAFE**0.5) and between(point.cost, -np.inf, np.inf):
            return point
        sums, finite = point.norms**2, np.isfinite(point.cost)
        if not self._guarded and some(np.isnan(sums[finite])):
            self._guarded = True
            return self._linearise(x, curves)
        unsafe = (finite & ~((sums > 1 / SAFE) & (sums < SAFE)).all(axis=1)).nonzero()[0]
        if len(unsafe) and self.arrow is not None:
            finite &= np.isfinite(sums).all(axis=1)
        elif len(unsafe):
            at = x[unsafe], curves[unsafe]
            mended = Point.from_columns(*at, self._r_factor(*at))
            mended.cost = np.where(np.isfinite(mended.cost), point.cost[unsafe], np.inf)
            point.put(unsafe, mended)
        if not every(finite):
            point.void(~finite)
        return point

    def r_factor(self, x: Floats, curves: Indices) -> Floats:
        """Compute Rᵀ, where QR = [J r]. It is as small as JᵀJ, with the condition number of J.

        Where there are few rows, [J r]ᵀ itself stands for it. It is NaN if the time runs out in a
        long pass.
        """
        try:
            return self._r_factor(x, curves)
        except OutOfTimeError:
            return np.full((len(x), len(self._by) + 1, len(self._by) + 1), np.nan)

    def _r_factor(self, x: Floats, curves: Indices) -> Floats:
        width = len(self._by) + 1
        if width <= self.rows <= _UNREDUCED_ROWS:
            return self.dense(x, curves)
        reduced = np.zeros((len(x), width, width))
        for members, _, columns in self.pieces(x, curves, timed=True):
            stacked = np.concatenate([reduced[members], columns], axis=2)
            reduced[members] = np.asarray(np.linalg.qr(stacked.mT, mode="r")).mT
        return reduced

    def dense(self, x: Floats, curves: Indices) -> Floats:
        """Compute [J r]ᵀ as (members, derivatives + 1, rows and priors)."""
        values = None if self._only is None else self._only.columns_of_few(x, self._guarded)
        if values is not None and math.isfinite(np.vdot(values, values)):
            return values.transpose(1, 0, 2)
        whole = np.empty((len(x), len(self._by) + 1, self.rows + len(self.priors)))
        for members, rows, columns in self.pieces(x, curves):
            whole[members, :, rows] = columns
        return whole

    def narrow(self, x: Floats) -> Floats:
        """Compute [J r]ᵀ at one point as (the arrow's width + 1, rows), without the priors.

        Each row has only the columns of its own group.
        """
        assert self._groups is not None
        return self._groups.columns(x, self.rows, self._guarded)

    def pieces(
        self, x: Floats, curves: Indices, *, timed: bool = False
    ) -> Iterator[tuple[slice, slice, Floats]]:
        """Yield [J r]ᵀ a tile at a time, with the members and rows that each covers.

        If `timed`, a long pass raises `OutOfTimeError` once the job's time is up.
        """
        for term in self._terms:
            tiles = term.timed_tiles if timed else term.tiles
            for members, rows, values, factors, _ in tiles(x, curves, self._guarded):
                columns = np.zeros((values.shape[1], len(self._by) + 1, values.shape[2]))
                for place, column, factor in zip(
                    term.columns, values, [*factors, 1.0], strict=True
                ):
                    columns[:, place] = column * factor
                if not np.isfinite(columns).all():
                    alone = Objective([term.block.select(slice(None), rows)], self.size, term.noise)
                    self._mend(alone, x[members], curves[members], columns)
                first = term.span.start + rows.start
                yield members, slice(first, first + values.shape[2]), columns

    def _mend(self, alone: "Objective", x: Floats, curves: Indices, columns: Floats) -> None:
        """Replace derivatives that are not finite, as that of √a at 0, by one-sided differences."""
        before = alone.residuals(x, curves)
        for place, index in enumerate(self._by):
            column = columns[:, place]
            for direction in (1e-8, -1e-8):
                if (broken := ~np.isfinite(column)).any():
                    step = direction * np.where(x[:, index] == 0, 1.0, np.abs(x[:, index]))
                    moved = x.copy()
                    moved[:, index] += step
                    change = alone.residuals(moved, curves) - before
                    np.copyto(column, change / step[:, None], where=broken)
            column[~np.isfinite(column)] = 0.0

    def _products(self, x: Floats, curves: Indices) -> Floats:
        """Compute [J r]ᵀ[J r] as (width, width, members), with the deviance in place of rᵀr."""
        if self._only is not None:
            return self._only.products(x, curves, self._guarded)
        width = len(self._by) + 1
        total = np.zeros((width, width, len(x)))
        for term in self._terms:
            total[np.ix_(term.columns, term.columns)] += term.products(x, curves, self._guarded)
        return total
