"""What a kernel is to compute for a formula: its values alone, or fused with a noise model.

A noise model's arithmetic becomes a graph by running its NumPy code on symbols. So each is written
once, and its compiled form cannot drift from it.
"""

import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fitq.solver.compiled.emitter import needed
from fitq.solver.compiled.engine import NotCompilableError
from fitq.solver.compiled.kernel import Recipe
from fitq.solver.expression.algebra import power, split
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import (
    NUMBER,
    ONE,
    PARAMETER,
    VARIABLE,
    ZERO,
    Node,
    node,
    number,
    parameter,
    rebuild_all,
    variable,
    walk,
)
from fitq.solver.expression.operations import KERNELS
from fitq.solver.formula.model import Formula
from fitq.solver.formula.programs import simplified
from fitq.solver.noise import Noise, Robust
from fitq.solver.noise.likelihood import Likelihood
from fitq.solver.noise.normal import Normal

_CHEAP = frozenset({"add", "sub", "mul", "neg", "square", "abs"})
_PASSING_NAN = _CHEAP | {"div", "exp"}
_NOT_A_NUMBER = number(math.nan)
_LOG_OF_ZERO = number(-1e300)
"""Finite, so that 0 times it is 0."""


def values_recipe(model: Formula, by: tuple[str, ...]) -> Recipe:
    """Describe the model's values, and their derivatives by these parameters."""
    value, factors, derivatives = _differentiated(model.root, by)
    return _recipe(derivatives, factors, value, None, tables=0)


def fused_recipe(
    model: Formula, noise: Noise, by: tuple[str, ...], measured: bool, weighted: bool, tables: int
) -> Recipe:
    """Describe [J r] for all of the model's parameters, in the order `by`.

    So many `tables` of dear parts that have no parameter, such as log(x), are taken as data.
    """
    value, factors, derivatives = _differentiated(model.root, by)
    residual, scale, deviance = cell(noise, value, measured, weighted)
    scaled = [each if scale is ONE else node("mul", each, scale) for each in derivatives]
    return _recipe(scaled, factors, residual, deviance or node("square", residual), tables)


@cached
def _differentiated(root: Node, by: tuple[str, ...]) -> tuple[Node, list[Node], list[Node]]:
    """Give the value, and each derivative in two parts: what all rows share, and the rest.

    Guarding a derivative costs a kernel almost nothing, and saves compiling a second one.
    """
    value = simplified(root)
    parts = [part for each in gradient(value, by, guarded=True) for part in split(each)]
    value, *parts = rebuild_all([value, *parts], {}, _lowered)
    needless = {node("clean", each): each for each in _spoiling(value)}
    parts = rebuild_all(parts, needless)
    return value, parts[::2], parts[1::2]


def _spoiling(value: Node) -> set[Node]:
    """Find the parts that cannot be NaN unless the value is. They need no guard in a derivative."""
    found = {value}
    for each in reversed(walk([value])):
        if each in found and each.op in _PASSING_NAN:
            found.update(each.args)
    return found


def _lowered(op: str, *args: Node) -> Node:
    """Write a fitted power as exp(b·log u), whose logarithm its derivative needs anyway."""
    if op == "pow" and args[1].parameters and (args[0].varies or args[1].varies):
        return node("exp", node("mul", args[1], _log_product(*split(args[0]))))
    return _log_product(*args) if op == "log_product" else node(op, *args)


def _log_product(factor: Node, rows: Node) -> Node:
    """Part log(factor·rows) into a term for each member and one that may be tabulated."""
    if ONE in (factor, rows):
        return node("max", node("log", rows if factor is ONE else factor), _LOG_OF_ZERO)
    sizes = (_log_product(ONE, node("abs", each)) for each in (factor, rows))
    negative = node("lt", node("mul", node("sign", factor), rows), ZERO)
    return node("where", negative, _NOT_A_NUMBER, node("add", *sizes))


def _recipe(
    derivatives: list[Node],
    factors: list[Node],
    residual: Node,
    deviance: Node | None,
    tables: int,
) -> Recipe:
    roots = [*derivatives, *factors, residual, deviance or residual]
    tabulated = _dear_data(roots)[:tables]
    steps = needed(roots, tabulated)
    return Recipe(
        tuple(each for each in steps if each.op == PARAMETER),
        tuple(each for each in steps if each.op == NUMBER and each not in (ZERO, ONE)),
        (*(each for each in steps if each.op == VARIABLE), *tabulated),
        tuple(derivatives),
        tuple(factors),
        residual,
        deviance,
    )


def _dear_data(roots: list[Node]) -> list[Node]:
    """Find the largest parts that depend on the data alone and take more than plain arithmetic."""
    steps = needed(roots, ())
    # What is measured differs from curve to curve, and a table of it would be read too seldom.
    changing, dear = {RESPONSE, ROOT_WEIGHT}, set[Node]()
    for each in steps:
        if each.parameters or not changing.isdisjoint(each.args):
            changing.add(each)
        of_data = each.args and each.varies and each not in changing
        if of_data and (each.op not in _CHEAP or not dear.isdisjoint(each.args)):
            dear.add(each)
    read = {*roots, *(arg for each in steps if each in changing for arg in each.args)}
    return [each for each in steps if each in dear and each in read]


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
