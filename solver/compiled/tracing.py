"""A noise model's arithmetic as a graph, found by running its NumPy code on symbols.

So each noise model is written once, and its compiled form cannot drift from it.
"""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fitq.solver.compiled.engine import NotCompilableError
from fitq.solver.expression.algebra import power
from fitq.solver.expression.graph import ONE, Node, node, number, parameter, variable
from fitq.solver.expression.operations import KERNELS
from fitq.solver.noise import Noise, Robust
from fitq.solver.noise.likelihood import Likelihood
from fitq.solver.noise.normal import Normal

RESPONSE, ROOT_WEIGHT, LOSS_SCALE = variable("(y)"), variable("(weight)"), parameter("(scale)")
"""The leaves that a noise model adds. No expression can hold these names."""

_OPERATIONS: dict[Any, str] = {
    **{kernel: op for op, kernel in KERNELS.items()},
    np.less: "lt",
    np.less_equal: "le",
    np.greater: "gt",
    np.greater_equal: "ge",
    np.equal: "eq",
    np.not_equal: "ne",
    np.bitwise_and: "min",
    np.bitwise_or: "max",
    np.where: "where",
}


class Cell(NamedTuple):
    """What a noise model makes of one prediction."""

    residual: Node
    scale: Node
    """What multiplies the derivatives."""
    deviance: Node | None = None
    """What the cell adds to twice the cost, where that is not the square of its residual."""


def cell(noise: Noise, mean: Node, measured: bool, weighted: bool) -> Cell:
    try:
        return _cell(noise, mean, measured, weighted)
    except (AttributeError, TypeError) as error:  # The code asked more than a symbol can do.
        raise NotCompilableError(type(noise).__name__) from error


def _cell(noise: Noise, mean: Node, measured: bool, weighted: bool) -> Cell:
    if isinstance(noise, Robust):
        plain = _cell(noise.base, mean, measured, weighted)
        residual, scale, loss_scale = _symbols(plain.residual, plain.scale, LOSS_SCALE)
        of_residual, of_derivatives = noise.loss.factors(residual, loss_scale)
        return Cell(_node(residual * of_residual), _node(scale * of_derivatives))
    fitted, response, root_weight = _symbols(mean, RESPONSE, ROOT_WEIGHT if weighted else ONE)
    if isinstance(noise, Likelihood):
        variance, deviance = noise.continued(response, fitted)
        scale = root_weight / np.sqrt(variance)
        weighed = deviance * root_weight * root_weight
        return Cell(_node((fitted - response) * scale), _node(scale), _node(weighed))
    if type(noise).tiles is not Normal.tiles:
        raise NotCompilableError(type(noise).__name__)
    gap = fitted - response if measured else fitted
    return Cell(_node(gap * root_weight), _node(root_weight))


class _Symbol(NDArrayOperatorsMixin):
    """Stands for an array, and records what is done to it."""

    size = math.inf

    def __init__(self, graph: Node) -> None:
        self.graph = graph

    def __bool__(self) -> bool:
        raise NotCompilableError("a branch on the data")

    def sqrt(self) -> "_Symbol":
        """NumPy calls this for the root of a symbol that `np.asarray` has wrapped."""
        return _applied(np.sqrt, (self,))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> "_Symbol":
        return _applied(ufunc if method == "__call__" else method, inputs)

    def __array_function__(
        self, function: Callable[..., Any], types: Collection[type], inputs: Any, options: Any
    ) -> Any:
        # A shortcut for when no cell meets a condition is never taken.
        return 1 if function is np.count_nonzero else _applied(function, inputs)


def _symbols(*graphs: Node) -> list[Any]:
    return [_Symbol(graph) for graph in graphs]


def _applied(function: Any, inputs: tuple[Any, ...]) -> _Symbol:
    if function not in _OPERATIONS:
        raise NotCompilableError(str(function))
    op, args = _OPERATIONS[function], [_node(each) for each in inputs]
    if op == "mul" and ONE in args:
        return _Symbol(args[args[0] is ONE])
    return _Symbol(power(*args) if op == "pow" else node(op, *args))


def _node(operand: Any) -> Node:
    """`np.asarray` wraps a symbol in an array, and a constant may come as one."""
    value = operand.item() if isinstance(operand, np.ndarray) else operand
    return value.graph if isinstance(value, _Symbol) else number(value)
