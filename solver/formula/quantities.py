"""Everything that a result reports, as functions of the free parameters."""

from collections.abc import Iterator, Sequence

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import PARAMETER, Node
from fitq.solver.expression.program import evaluate
from fitq.solver.formula.programs import simplified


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

    def _named(self, x: Floats) -> dict[str, Floats]:
        return dict(zip(self._position, x.T, strict=True))


@cached
def _gradient(root: Node) -> tuple[list[str], list[Node]]:
    names = sorted(root.parameters)
    return names, gradient(simplified(root), names)
