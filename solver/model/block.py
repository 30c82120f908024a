"""One model over one set of rows, evaluated in tiles that stay in the cache of the processor."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from fitq.solver.arrays import Floats, Indices, every
from fitq.solver.expression.graph import Node
from fitq.solver.model.interface import Columns, Evaluator, Model
from fitq.solver.model.summary import DataSummary

_WORKSPACE = 110_000
"""The numbers in a workspace, which come to a little under a megabyte."""
_SMALLEST_TILE = 2048
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Tile(NamedTuple):
    members: slice
    rows: slice
    values: Floats
    """(derivatives + 1, members, rows), with the derivatives first. The next tile overwrites it."""
    factors: list[Any]
    """What each derivative is still to be multiplied by: a number, or one for each member."""
    deviance: Floats | None = None
    """What each cell adds to twice the cost, where that is not the square of its residual."""


class Compiler(Protocol):
    def evaluator(self, block: "Block", by: tuple[str, ...], members: int) -> Evaluator | None:
        """Give the model's evaluator as machine code, if it has such a form and that will pay."""

    def residuals(self, block: "Block", noise: Any, x: Floats, curves: Indices) -> Floats | None:
        """Compute r under a noise model as (members, rows), if machine code can."""


class Bins(NamedTuple):
    """The bins of a histogram, whose rows have their centres as the `variable`."""

    variable: str
    edges: Floats
    """In rising order."""

    def averaged(self, evaluator: Evaluator) -> Evaluator:
        """Average the values and derivatives over each row's bin, by Gauss-Legendre quadrature."""

        def run(
            point: Mapping[str, Any], places: Columns, context: Columns, space: Floats
        ) -> list[Any]:
            centres = places[self.variable]
            reach = np.diff(self.edges)[self.edges[1:-1].searchsorted(centres)] / 2
            total: Any = 0.0
            for node, weight in zip(_NODES, _WEIGHTS / 2, strict=True):
                moved = {**places, self.variable: centres + node * reach}
                factors = evaluator.run(point, moved, context, space)
                own = space[: len(factors) + 1]
                total = total + weight * own
            own[...] = total
            return factors

        return Evaluator(evaluator.slots, run)


class Memory:
    """What has been worked out for one block, and may be wanted again."""

    def __init__(self) -> None:
        self.sweeps: dict[Any, Any] = {}
        """The kernels that the compiler has bound to the data, by noise model."""
        self.rising: dict[str, bool] = {}
        self.factors: dict[Any, Floats] = {}
        """The Cholesky factor of the rows' correlations, by noise model."""


@dataclass(frozen=True)
class Block:
    """The data of one response in one group, and the model that is to match them.

    The data are (curves, rows) arrays, or (1, rows) where all curves share them. `parameters`
    gives the position, among all free parameters, of each that the model may use.
    """

    model: Model
    parameters: Mapping[str, int]
    size: int
    variables: Columns
    response: Floats | None = None
    root_weight: Floats | None = None
    context: Columns = field(default_factory=dict)
    sigma_x: Floats | None = None
    group: int = 0
    output: int = 0
    """The number of the response, or of the equation."""
    compiler: Compiler | None = None
    """Only a block that has enough work ahead to repay compiling is given one."""
    labels: Columns = field(default_factory=dict)
    """Ways to sort the rows into experiments, such as by replicate column, as a number each."""
    censored: Floats | None = None
    """−1 where the value lies below the `response`, which is then a limit, and 1 where above."""
    scales: Floats | None = None
    """Under a scaled noise: each curve's unit, a and b, as (curves, 3)."""
    parent: int | None = None
    """Where each subject is a data set, which `group` then numbers: the group that it lies in."""
    bins: Bins | None = None
    """If given, a row is to be matched by the mean of the model over its bin."""
    memory: Memory = field(default_factory=Memory, init=False, compare=False)

    @property
    def cohort(self) -> int:
        """The number of the user's group, whether or not that is split into subjects."""
        return self.group if self.parent is None else self.parent

    def select(self, curves: Indices | slice, rows: Indices | slice, **changes: Any) -> "Block":
        def part(array: Floats | None) -> Floats | None:
            return None if array is None else of_curves(array, curves)[:, rows]

        return replace(
            self,
            size=len(range(self.size)[rows]) if isinstance(rows, slice) else len(rows),
            variables={
                name: of_curves(array, curves)[:, rows] for name, array in self.variables.items()
            },
            response=part(self.response),
            root_weight=part(self.root_weight),
            context={name: of_curves(array, curves) for name, array in self.context.items()},
            sigma_x=part(self.sigma_x),
            censored=part(self.censored),
            scales=None if self.scales is None else of_curves(self.scales, curves),
            labels={name: of_curves(array, curves)[:, rows] for name, array in self.labels.items()},
            **changes,
        )

    def placed(self, variables: Columns, model: Model | None = None) -> "Block":
        """Lay the model, or a part of it, over other places, where there are no data."""
        size = max((column.shape[1] for column in variables.values()), default=1)
        return Block(model or self.model, self.parameters, size, variables, context=self.context)

    def summary(self, signal: Floats | None = None) -> DataSummary:
        """Summarise the first curve. `signal` is what is left to explain, if not the response."""
        return DataSummary(
            self.size,
            {name: column[0] for name, column in self.variables.items()},
            None if self.response is None else self.response[0],
            signal,
            {name: column[0] for name, column in self.context.items()},
        )

    def counts(self) -> Indices:
        """Count the rows of each curve, or of all alike. Those that pad a curve have no weight."""
        if self.root_weight is None:
            return np.array([self.size])
        return np.asarray(np.count_nonzero(self.root_weight, axis=1))

    def rises(self, name: str) -> bool:
        """Say whether a variable is greater in every row than in the one before."""
        if name not in self.memory.rising:
            column = self.variables[name]
            self.memory.rising[name] = every(column[:, 1:] > column[:, :-1])
        return self.memory.rising[name]

    def named(self, x: Floats) -> dict[str, Floats]:
        """Give the members' parameters by name, as a model takes them."""
        return {name: x[:, index, None] for name, index in self.parameters.items()}

    def predictions(
        self, x: Floats, curves: Indices, by: tuple[str, ...] = (), guarded: bool = False
    ) -> Iterator[Tile]:
        """Yield the model's values for member `i` at `x[i]`, on the rows of `curves[i]`."""
        compiled = self.compiler and self.compiler.evaluator(self, by, len(x))
        evaluator = compiled or self.model.evaluator(by, guarded)
        slots, run = self.bins.averaged(evaluator) if self.bins else evaluator
        height, width = self.tile_shape(slots, len(x))
        workspace = np.empty((slots, height, width))
        for first in range(0, len(x), height):
            members = slice(first, first + height)
            chosen = curves[members]
            points = x[0] if len(x) == 1 else x[members].T[:, :, None]
            parameters = {name: points[index] for name, index in self.parameters.items()}
            context = {n: of_curves(c, chosen) for n, c in self.context.items()}
            for start in range(0, self.size, width):
                rows = slice(start, start + width)
                space = workspace[:, : len(chosen), : self.size - start]
                variables = {name: cut(v, chosen, rows) for name, v in self.variables.items()}
                factors = run(parameters, variables, context, space)
                yield Tile(members, rows, space[: len(by) + 1], factors)

    def tile_shape(self, slots: int, members: int) -> tuple[int, int]:
        """Choose the members and the rows of a tile that has so many slots."""
        room = max(_WORKSPACE // (slots + 1), _SMALLEST_TILE)
        width = min(self.size, room) if self.model.independent_rows else self.size
        return max(min(room // width, members), 1), width

    def fitted(self, x: Floats, curves: Indices) -> Floats:
        """Compute the model's values as (members, rows)."""
        values = np.empty((len(x), self.size))
        for tile in self.predictions(x, curves):
            values[tile.members, tile.rows] = tile.values[0]
        return values


def merged(blocks: Sequence[Block]) -> Block:
    """Put the rows of some blocks end to end, under the model and the context of the first."""

    def joined(columns: list[Any]) -> Any:
        if all(each is None for each in columns):
            return None
        pairs = zip(columns, blocks, strict=True)
        return np.concatenate([np.zeros((1, b.size)) if c is None else c for c, b in pairs], axis=1)

    return replace(
        blocks[0],
        size=sum(block.size for block in blocks),
        variables={n: joined([b.variables[n] for b in blocks]) for n in blocks[0].variables},
        response=joined([block.response for block in blocks]),
        root_weight=joined([block.root_weight for block in blocks]),
        censored=joined([block.censored for block in blocks]),
        labels={},
    )


def unlike_inputs(blocks: Sequence[Block]) -> list[str]:
    """List the doses and other columns that are read whole, in which the blocks differ."""

    def events(times: Floats, column: Floats) -> frozenset[Any]:
        if every(column == column[0, 0]):
            return frozenset([column[0, 0]])
        return frozenset(
            zip(*(e[~np.isnan(column)].tolist() for e in (times, column)), strict=True)
        )

    axis, *others = blocks[0].model.context or [""]
    return [n for n in others if len({events(b.context[axis], b.context[n]) for b in blocks}) > 1]


def of_curves(array: Floats, curves: Indices | slice) -> Floats:
    """Take some curves' rows of a column, or its one row if all curves share that."""
    return array if len(array) == 1 else array[curves]


def by_cohort(blocks: Sequence[Block]) -> dict[int, list[Block]]:
    """Sort blocks by their `cohort`, keeping their order."""
    found: dict[int, list[Block]] = {}
    for block in blocks:
        found.setdefault(block.cohort, []).append(block)
    return found


def cut(array: Floats, curves: Indices, rows: slice) -> Floats:
    """Take the cells of a block's column that a tile covers."""
    if len(array) == 1:
        return array[:, rows]
    whole = rows.stop - rows.start >= array.shape[1]
    return array.take(curves, axis=0) if whole else array[curves, rows]


def prior_block(name: str, position: int, mean: float, sigma: float) -> Block:
    return Block(
        _Itself(name), {name: position}, 1, {}, np.array([[mean]]), np.array([[1 / sigma]])
    )


class _Itself(Model):
    """The model whose value is its one parameter."""

    variables = ()

    def __init__(self, name: str) -> None:
        self.parameters = (name,)

    def evaluator(self, by: tuple[str, ...], guarded: bool) -> Evaluator:
        def run(values: Mapping[str, Any], _: Columns, __: Columns, space: Floats) -> list[Any]:
            space[:-1], space[-1] = 1.0, values[self.parameters[0]]
            return [1.0] * len(by)

        return Evaluator(len(by) + 1, run)

    def substituted(self, replacements: Mapping[str, Node]) -> Model:
        raise ValueError("A parameter with a prior is neither fixed nor tied.")

    def is_affine(self, names: frozenset[str]) -> bool:
        return True
