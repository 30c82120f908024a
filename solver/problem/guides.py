"""The starting guesses that a model of the catalogue lends to an expression which calls it."""

from dataclasses import dataclass

import numpy as np

from fitq.solver.arrays import spread
from fitq.solver.catalogue import CATALOGUE
from fitq.solver.catalogue.calls import called_model, sizes_of
from fitq.solver.catalogue.definition import NamedModel
from fitq.solver.expression.graph import CALL, PARAMETER, VARIABLE, Node, walk
from fitq.solver.model import DataSummary
from fitq.solver.problem.substitution import Substitution

_MOST_ROWS = 20_000


@dataclass(frozen=True)
class Guide:
    """A model whose guesses suit an expression, and what the expression calls its parameters."""

    name: str
    column: str
    parameters: tuple[str, ...]
    """Those that the call gives as anything but a plain name are empty."""

    @property
    def model(self) -> NamedModel | None:
        sizes = sizes_of(self.name) if self.name in CATALOGUE else []
        return next((m for m in sizes if len(m.parameters) == len(self.parameters)), None)

    def __call__(self, summary: DataSummary) -> list[dict[str, float]]:
        """Guess from the data, and from what is left of them above a line through their ends."""
        if summary.response is None or (model := self.model) is None:
            return []
        x = summary.variables[self.column]
        order = np.argsort(x, kind="stable")[spread(len(x), _MOST_ROWS)]
        x, y, end = x[order], summary.response[order], max(len(order) // 20, 1)
        ends = np.median([[each[:end], each[-end:]] for each in (x, y)], axis=2)
        names = dict(zip((each.name for each in model.parameters), self.parameters, strict=False))
        return [
            {names[name]: value for name, value in start.items() if names.get(name)}
            for signal in (y - np.interp(x, ends[0], ends[1]), y)
            for start in model.guess(x, signal)
        ]


def guide_for(root: Node, bound: Substitution) -> Guide | None:
    """Find the guide, if the calls that have guesses are one, or several that make up a series."""
    calls = [each for each in walk([root]) if each.op.startswith(CALL)]
    calls = [each for each in calls if called_model(each).estimate is not None]
    if len({(each.op, each.args[0], len(each.args)) for each in calls}) != 1:
        return None
    model, variable = called_model(calls[0]), bound(calls[0].args[0])
    args = bound.each([arg for each in calls for arg in each.args[1:]])
    names = tuple(arg.value if arg.op == PARAMETER else "" for arg in args)
    if variable.op != VARIABLE or len(model.variables) > 1:
        return None
    guide = Guide(model.name + "s" * (len(calls) > 1), variable.value, names)
    return guide if guide.model else None
