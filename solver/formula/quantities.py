"""Everything that a result reports, as functions of the free parameters."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from itertools import islice
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import PARAMETER, ZERO, Node, node, number, variable, walk
from fitq.solver.expression.program import evaluate
from fitq.solver.formula.measures import CURVE, Measured, UnlikeSubjects, is_measure
from fitq.solver.formula.model import Formula
from fitq.solver.formula.programs import simplified
from fitq.solver.model import Block
from fitq.solver.model.block import by_cohort

WHICH = "#which"
"""The variable that says which of several derived values a model is to give."""
_TOGETHER = 16


class Gradient(NamedTuple):
    """The derivatives of one quantity, by the free parameters that it is made of."""

    quantity: int
    places: list[int]
    slopes: Floats
    """(members, places)."""


class Quantities:
    """Every parameter, fixed and tied ones too, and then the derived values."""

    def __init__(self, free: Sequence[str], roots: Sequence[Node]) -> None:
        self._position = {name: index for index, name in enumerate(free)}
        self._roots = roots
        self._measured = {
            n for n, e in enumerate(roots) if e.args and any(map(is_measure, walk([e])))
        }
        self._blocks: dict[int, list[Block]] = {}
        """Those of each group."""
        self._curves: Indices | None = None
        self._last: tuple[Floats, dict[int, Gradient]] | None = None
        """The measures' gradients at the latest point, since they are dear."""
        self.all_free = len(roots) == len(free)
        """Whether the quantities are just the free parameters, in their order."""

    def on(self, blocks: Sequence[Block], curves: Indices | None = None) -> "Quantities":
        """Give the data that measures of the curve need. Member i is `curves[i]`, or else curve i.

        Without them, such a quantity is NaN.
        """
        if not self._measured:
            return self
        bound = copy(self)
        bound._blocks, bound._curves, bound._last = by_cohort(blocks), curves, None
        return bound

    def check(self, blocks: Sequence[Block], asked: Iterable[int]) -> None:
        """Refuse the measures among those `asked` for, if the data make no one curve."""
        for index in islice((each for each in asked if each in self._measured), 1):
            self.on(blocks).block(index)

    def __len__(self) -> int:
        return len(self._roots)

    def free_position(self, index: int) -> int | None:
        """Give a quantity's position among the free parameters, if it is one of them."""
        root = self._roots[index]
        return self._position[root.value] if root.op == PARAMETER else None

    def depends_on(self, index: int) -> list[int]:
        """List the positions of the free parameters that a quantity is made of."""
        return sorted(self._position[name] for name in self._roots[index].parameters)

    def values(self, x: Floats) -> Floats:
        if self.all_free:
            return x.copy()
        values, measured = np.empty((len(x), len(self))), self._measured
        plain = [index for index in range(len(self)) if index not in measured]
        found = evaluate([self._roots[index] for index in plain], self._named(x), {})
        for index, value in zip(plain, found, strict=True):
            values[:, index] = value
        for index in measured:
            values[:, index] = self._measure(index, x, ())[0]
        return values

    def gradients(self, x: Floats) -> Iterator[Gradient]:
        """Yield the gradient of each that is neither free nor constant."""
        point, measured = self._named(x), self._measured_gradients(x) if self._measured else {}
        for index, root in enumerate(self._roots):
            if index in measured:
                yield measured[index]
            elif root.op != PARAMETER and root.parameters:
                names, derivatives = _gradient(root)
                found = np.empty((len(x), len(names)))
                for column, value in zip(found.T, evaluate(derivatives, point, {}), strict=True):
                    column[:] = value
                yield Gradient(index, [self._position[name] for name in names], found)

    def jacobian(self, x: Floats) -> Floats:
        """Give the gradients of all, as (members, quantities, parameters)."""
        found = np.zeros((len(x), len(self), x.shape[1]))
        for index in range(len(self)):
            if (place := self.free_position(index)) is not None:
                found[:, index, place] = 1.0
        for index, places, slopes in self.gradients(x):
            found[:, index, places] = slopes
        return found

    @property
    def free_indices(self) -> Indices:
        """The place of each free parameter among the quantities."""
        places = [self.free_position(index) for index in range(len(self))]
        return np.array([places.index(place) for place in self._position.values()], dtype=np.intp)

    def block(self, index: int) -> Block:
        """Give a quantity as the model of one row, so that a prior can be put on it."""
        root, variables = self._roots[index], {}
        if index in self._measured:
            first = next(iter(self._blocks.values()))[0]
            count = max(map(len, (*first.variables.values(), *first.context.values())))
            variables = {CURVE: np.arange(float(count))[:, None]}
        model = Measured(root, self._blocks) if variables else Formula.of(root)
        return Block(model, {name: self._position[name] for name in model.parameters}, 1, variables)

    def models_for(self, curves: Indices, which: Indices) -> Iterator[tuple[Indices, Block]]:
        """Give a `block` for the derived value `which[i]` of each curve `curves[i]`.

        Several values share a block. Yield the i that each serves, for which it has a curve each.
        """
        sets = np.arange(len(self)) // _TOGETHER
        sets[list(self._measured)] = [-1 - index for index in self._measured]
        for each in np.unique(sets[which]).tolist():
            own, root = np.flatnonzero(sets[which] == each), ZERO
            if each < 0:
                yield own, self.block(-1 - each).select(curves[own], slice(None))
                continue
            for index in np.flatnonzero(sets == each).tolist():
                if self._roots[index].args:
                    test = node("eq", variable(WHICH), number(index))
                    root = node("where", test, self._roots[index], root)
            places = {name: self._position[name] for name in root.parameters}
            yield own, Block(Formula.of(root), places, 1, {WHICH: which[own, None].astype(float)})

    def _measure(self, index: int, x: Floats, by: tuple[str, ...]) -> Floats:
        """Give a measured quantity's derivatives and then its value, for each member."""
        found = np.full((len(by) + 1, len(x)), np.nan)
        curves = np.arange(len(x)) if self._curves is None else self._curves
        with suppress(UnlikeSubjects):  # A model's own measures then have no value.
            for tile in self.block(index).predictions(x, curves, by) if self._blocks else ():
                found[:, tile.members] = tile.values[:, :, 0]
        return found

    def _measured_gradients(self, x: Floats) -> dict[int, Gradient]:
        if self._last is None or self._last[0] is not x:
            gradients = {}
            for index in self._measured:
                by = tuple(self._roots[index].parameters)
                places = [self._position[name] for name in by]
                gradients[index] = Gradient(index, places, self._measure(index, x, by)[:-1].T)
            self._last = x, gradients
        return self._last[1]

    def _named(self, x: Floats) -> dict[str, Floats]:
        return dict(zip(self._position, x.T, strict=True))


@cached
def _gradient(root: Node) -> tuple[list[str], list[Node]]:
    names = sorted(root.parameters)
    return names, gradient(simplified(root), names)
