"""A prior as one more row of data, in which a parameter itself was measured."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.graph import Node
from fitq.solver.model.block import Block
from fitq.solver.model.interface import Columns, Evaluator, Model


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
