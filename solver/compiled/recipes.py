"""What a kernel is to compute for a formula: its values alone, or fused with a noise model."""

import math

from fitq.solver.compiled.emitter import needed
from fitq.solver.compiled.kernel import Recipe
from fitq.solver.compiled.tracing import RESPONSE, ROOT_WEIGHT, cell
from fitq.solver.expression.algebra import split
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import (
    ONE,
    PARAMETER,
    VARIABLE,
    ZERO,
    Node,
    node,
    number,
    rebuild_all,
    walk,
)
from fitq.solver.formula.model import Formula
from fitq.solver.formula.programs import simplified
from fitq.solver.noise import Noise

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
    model: Formula, noise: Noise, measured: bool, weighted: bool, tables: int
) -> Recipe:
    """Describe [J r] for all of the model's parameters.

    So many `tables` of dear parts that have no parameter, such as log(x), are taken as data.
    """
    value, factors, derivatives = _differentiated(model.root, model.parameters)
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
