"""Constructors that keep a graph cheap to evaluate.

Besides folding constants, they hold every product in the form `factor * rows`, where `factor` is
the same in all rows. Work on factors costs almost nothing, so `-(x - c)^2/(2*s^2)` takes three
passes over the data instead of five. Sums are never expanded or reordered, since `x - c` must
cancel exactly as it was written.
"""

import math
from collections.abc import Callable

import numpy as np

from fitq.solver.expression.graph import MINUS_ONE, NUMBER, ONE, TWO, ZERO, Node, node, number
from fitq.solver.expression.operations import CONDITIONS, KERNELS


def build(op: str, *args: Node) -> Node:
    """The simplest node equal to `op(*args)`."""
    return _SIMPLIFIED[op](*args) if op in _SIMPLIFIED else _folded(op, *args)


def split(product: Node) -> tuple[Node, Node]:
    """The factor common to all rows, and the rest."""
    if not product.varies:
        return product, ONE
    if product.op == "mul" and not product.args[0].varies:
        return product.args[0], product.args[1]
    return ONE, product


def add(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return b if a is ZERO else a
    if b.varies and split(b)[0] is MINUS_ONE:
        return node("sub", a, split(b)[1])
    if a.varies and split(a)[0] is MINUS_ONE:
        return node("sub", b, split(a)[1])
    return _folded("add", a, b)


def sub(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return neg(b) if a is ZERO else a
    return _folded("sub", a, b)


def neg(a: Node) -> Node:
    return mul(MINUS_ONE, a)


def mul(a: Node, b: Node) -> Node:
    (factor_a, rows_a), (factor_b, rows_b) = split(a), split(b)
    return _times(_factor_product(factor_a, factor_b), _times(rows_a, rows_b))


def div(a: Node, b: Node) -> Node:
    (factor_a, rows_a), (factor_b, rows_b) = split(a), split(b)
    return _times(_over(factor_a, factor_b), _over(rows_a, rows_b))


def square(a: Node) -> Node:
    factor, rows = split(a)
    return _times(_folded("square", factor), _folded("square", rows))


def power(base: Node, exponent: Node) -> Node:
    """Small whole powers become products, which are many times quicker."""
    if exponent.op != NUMBER:
        return node("pow", base, exponent)
    order = exponent.value
    if order in (0, 1):
        return base if order else ONE
    if order == 0.5:
        return _folded("sqrt", base)
    if order in (-0.5, -1, -2, -3, -4):
        return div(ONE, power(base, number(-order)))
    if order in (2, 4):
        return square(base if exponent is TWO else square(base))
    return mul(square(base), base) if order == 3 else _folded("pow", base, exponent)


def _truth(a: Node) -> Node:
    return a if a.op in CONDITIONS else _folded("ne", a, ZERO)


def _times(a: Node, b: Node) -> Node:
    if a is ZERO or b is ZERO:
        return ZERO
    if a is ONE or b is ONE:
        return b if a is ONE else a
    return _folded("square", a) if a is b else _folded("mul", a, b)


def _factor_product(a: Node, b: Node) -> Node:
    """Gathers the constants of two factors in front."""
    (constant_a, rest_a), (constant_b, rest_b) = _leading_constant(a), _leading_constant(b)
    return _times(_times(constant_a, constant_b), _times(rest_a, rest_b))


def _leading_constant(factor: Node) -> tuple[Node, Node]:
    if factor.op == NUMBER:
        return factor, ONE
    if factor.op == "mul" and factor.args[0].op == NUMBER:
        return factor.args[0], factor.args[1]
    return ONE, factor


def _over(a: Node, b: Node) -> Node:
    return a if b is ONE else _folded("div", a, b)


def _folded(op: str, *args: Node) -> Node:
    if all(arg.op == NUMBER for arg in args) and op in KERNELS:
        with np.errstate(all="ignore"):
            value = float(KERNELS[op](*(np.float64(arg.value) for arg in args)))
        if math.isfinite(value):
            return number(value)
    return node(op, *args)


_SIMPLIFIED: dict[str, Callable[..., Node]] = {
    "add": add,
    "sub": sub,
    "neg": neg,
    "mul": mul,
    "div": div,
    "square": square,
    "pow": power,
    "and": lambda a, b: mul(_truth(a), _truth(b)),
    "or": lambda a, b: _folded("gt", add(_truth(a), _truth(b)), ZERO),
    "not": lambda a: _folded("eq", a, ZERO),
}
