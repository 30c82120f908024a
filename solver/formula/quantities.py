"""Everything that a result reports, as functions of the free parameters."""

from collections.abc import Iterator, Sequence

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import PARAMETER, Node
from fitq.solver.expression.program import evaluate
from fitq.solver.formula.model import Formula
from fitq.solver.formula.programs import simplified
from fitq.solver.model import Block


class Quantities:
    """Every parameter, fixed and tied ones too, and then the derived values."""

    def __init__(self, free: Sequence[str], roots: Sequence[Node]) -> None:
        self._position = {name: index for index, name in enumerate(free)}
        self._roots = roots
        self.all_free = len(roots) == len(free)
        """Whether the quantities are just the free parameters, in their order."""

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
        values = np.empty((len(x), len(self)))
        for index, value in enumerate(evaluate(self._roots, self._named(x), {})):
            values[:, index] = value
        return values

    def gradients(self, x: Floats) -> Iterator[tuple[int, Floats]]:
        """Yield the (members, parameters) gradient of each that is neither free nor constant."""
        point = self._named(x)
        for index, root in enumerate(self._roots):
            if root.op != PARAMETER and root.parameters:
                found = np.zeros(x.shape)
                names, derivatives = _gradient(root)
                for name, value in zip(names, evaluate(derivatives, point, {}), strict=True):
                    found[:, self._position[name]] = value
                yield index, found

    def jacobian(self, x: Floats) -> Floats:
        """Give the gradients of all, as (members, quantities, parameters)."""
        found = np.zeros((len(x), len(self), x.shape[1]))
        for index in range(len(self)):
            if (place := self.free_position(index)) is not None:
                found[:, index, place] = 1.0
        for index, slopes in self.gradients(x):
            found[:, index] = slopes
        return found

    @property
    def free_indices(self) -> Indices:
        """The place of each free parameter among the quantities."""
        places = [self.free_position(index) for index in range(len(self))]
        return np.array([places.index(place) for place in self._position.values()], dtype=np.intp)

    def block(self, index: int) -> Block:
        """Give a quantity as the model of one row, so that a prior can be put on it."""
        model = Formula.of(self._roots[index])
        return Block(model, {name: self._position[name] for name in model.parameters}, 1, {})

    def _named(self, x: Floats) -> dict[str, Floats]:
        return dict(zip(self._position, x.T, strict=True))


@cached
def _gradient(root: Node) -> tuple[list[str], list[Node]]:
    names = sorted(root.parameters)
    return names, gradient(simplified(root), names)
