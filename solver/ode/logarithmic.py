"""A model in the logarithms of some parameters, in which rates decades apart are near."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.graph import Node
from fitq.solver.model import Columns, Evaluator, Model


class Logarithmic(Model):
    def __init__(self, model: Model, names: frozenset[str]) -> None:
        self._model, self._names = model, names.intersection(model.parameters)
        self.parameters, self.variables = model.parameters, model.variables
        self.context, self.accuracy = model.context, model.accuracy
        self.independent_rows = model.independent_rows

    def evaluator(self, by: tuple[str, ...], guarded: bool) -> Evaluator:
        slots, inner = self._model.evaluator(by, guarded)

        def run(
            values: Mapping[str, Any], places: Columns, context: Columns, out: Floats
        ) -> list[Any]:
            sizes = {name: np.exp(values[name]) for name in self._names}
            factors = inner({**values, **sizes}, places, context, out)
            return [each * sizes.get(name, 1.0) for name, each in zip(by, factors, strict=True)]

        return Evaluator(slots, run)

    def substituted(self, replacements: Mapping[str, Node]) -> Model:
        return Logarithmic(self._model.substituted(replacements), self._names - set(replacements))

    def is_affine(self, names: frozenset[str]) -> bool:
        return names.isdisjoint(self._names) and self._model.is_affine(names)
