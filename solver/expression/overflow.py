"""Products rewritten so that they are finite wherever their value is.

In exp(u)·erfc(v) one factor overflows while the other underflows. Each such factor is written as
exp(logarithm)·rest with a moderate rest, and the logarithms are summed before one exponential is
taken. And a condition that is 0 switches off its product, even where another factor is not finite.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from fitq.solver.expression.algebra import add, div, mul, neg, power
from fitq.solver.expression.graph import MINUS_ONE, NUMBER, ONE, TWO, ZERO, Node, node, number, walk
from fitq.solver.expression.operations import CONDITIONS

_PRODUCTS = ("mul", "div", "neg")
_ALWAYS_FINITE = CONDITIONS | {"add", "sub", "mul", "neg", "abs", "min", "max", "sin", "cos"}
_MOST_FACTORS = 64
_HALF = number(0.5)


class _Scaled(NamedTuple):
    """The value exp(logarithm)·rest."""

    logarithm: Node
    rest: Node = ONE


def without_overflow(root: Node) -> Node:
    order = walk([root])
    whole = {root} | {arg for each in order if each.op not in _PRODUCTS for arg in each.args}
    made: dict[Node, Node] = {}
    for each in order:
        new = node(each.op, *(made[arg] for arg in each.args)) if each.args else each
        if each.op in _PRODUCTS and each in whole:
            new = _product(new)
        elif each.op in ("log", "log1p", "lambertw"):
            new = _of_large(new)
        made[each] = new
    return made[root]


def _factors(product: Node) -> list[tuple[Node, int]]:
    """The factors with their powers, 1 or -1. Those past the most that are sought stay together."""
    found, stack = list[tuple[Node, int]](), [(product, 1)]
    while stack:
        each, sign = stack.pop()
        if each.op not in _PRODUCTS or len(found) + len(stack) > _MOST_FACTORS:
            found.append((each, sign))
        elif each.op == "neg":
            stack += [(each.args[0], sign), (MINUS_ONE, 1)]
        else:
            stack += [(each.args[1], -sign if each.op == "div" else sign), (each.args[0], sign)]
    return found


def _joined(factors: Sequence[tuple[Node, int]]) -> Node:
    return reduce(lambda a, b: (mul if b[1] > 0 else div)(a, b[0]), factors, ONE)


def _product(product: Node) -> Node:
    factors = _factors(product)
    merged = _merged(factors)
    switches = [each for each, sign in merged if each.op in CONDITIONS and sign > 0]
    steps = [each for each, sign in merged if each.op == "heaviside" and sign > 0]
    others = [pair for pair in merged if pair[0] not in switches]
    risks = (each.varies and (sign < 0 or _may_overflow(each)) for each, sign in others)
    if not ((switches or steps) and any(risks)):
        return product if merged is factors else _joined(merged)
    rows = _joined([pair for pair in others if pair[0].varies])
    switched = node("where", reduce(mul, [*switches, *steps]), rows, ZERO)
    return mul(_joined([pair for pair in others if not pair[0].varies]), switched)


def _may_overflow(factor: Node) -> bool:
    return any(
        each.args and each.varies and each.op not in {"heaviside", *_ALWAYS_FINITE}
        for each in walk([factor])
    )


def _merged(factors: list[tuple[Node, int]]) -> list[tuple[Node, int]]:
    """Put the factors that may overflow under one exponential, if there are several."""
    counts = any(each.op == "gamma" for each, _ in factors)
    forms = [_scaled(each, powers=counts) for each, _ in factors]
    if sum(form is not None for form in forms) < 2:
        return factors
    logarithm, rest = ZERO, []
    for (each, sign), form in zip(factors, forms, strict=True):
        rest.append((each if form is None else form.rest, sign))
        if form is not None:
            logarithm = add(logarithm, mul(number(sign), form.logarithm))
    return [*rest, (node("exp", logarithm), 1)]


def _scaled(factor: Node, *, powers: bool = False) -> _Scaled | None:
    """Write a factor that may overflow as exp(logarithm)·rest.

    `powers` counts u^v too, as in the laws of Poisson and gamma.
    """
    if not factor.args:
        return None
    u = factor.args[-1]
    match factor.op:
        case "exp":
            return _Scaled(u)
        case "erfc":
            return _Scaled(node("log_erfc", u))
        case "normcdf":
            return _Scaled(node("log_erfc", div(u, number(-math.sqrt(2)))), _HALF)
        case "cosh" | "sinh":
            rest = _HALF if factor.op == "cosh" else mul(_HALF, node("tanh", u))
            return _Scaled(node("logaddexp", u, neg(u)), rest)
        case "sech":
            return _Scaled(neg(node("logaddexp", u, neg(u))), TWO)
        case "expm1":
            return _Scaled(node("logaddexp", u, ZERO), node("tanh", mul(_HALF, u)))
        case "besseli":
            return _Scaled(node("abs", u), node("scaled_besseli", *factor.args))
        case "besselk" | "expint":
            return _Scaled(neg(u), node(f"scaled_{factor.op}", *factor.args))
        case "gamma":
            return _Scaled(node("lgamma", u), node("gamma_sign", u))
        case "pow":
            return _of_power(factor.args[0], u, powers)
        case "add" | "sub":
            return _of_sum(factor)
    return None


def _of_power(base: Node, exponent: Node, powers: bool) -> _Scaled | None:
    if base.op == NUMBER:
        large = base.value > 0 and exponent.op != NUMBER
        return _Scaled(mul(number(math.log(base.value)), exponent)) if large else None
    if base.op != "pow" and (inner := _scaled(base)) is not None:
        plain = inner.rest.op == NUMBER and inner.rest.value > 0
        if plain or (exponent.op == NUMBER and exponent.value.is_integer()):
            return _Scaled(mul(exponent, inner.logarithm), power(inner.rest, exponent))
    if powers and exponent.op != NUMBER:
        return _Scaled(mul(exponent, node("log_product", ONE, base)))
    return None


def _of_sum(total: Node) -> _Scaled | None:
    a, b = total.args
    other = b if a is ONE else a
    if ONE in (a, b) and other.op == "erf" and (total.op == "add" or a is ONE):
        return _Scaled(node("log_erfc", other.args[0] if total.op == "sub" else neg(other.args[0])))
    if total.op == "sub":
        return _scaled(node("expm1", a.args[0])) if a.op == "exp" and b is ONE else None
    logarithms = [_logarithm(a), _logarithm(b)]
    if logarithms[0] is None or logarithms[1] is None or a.op == b.op == NUMBER:
        return None
    return _Scaled(node("logaddexp", logarithms[0], logarithms[1]))


def _logarithm(term: Node) -> Node | None:
    """Give the logarithm of a positive number or of an exponential."""
    if term.op == NUMBER:
        return number(math.log(term.value)) if term.value > 0 else None
    exponential = term.op == "exp" or (term.op == "pow" and term.args[0].op == NUMBER)
    return form.logarithm if exponential and (form := _scaled(term)) else None


def _of_large(call: Node) -> Node:
    """Rewrite a function of an argument that may overflow.

    log(1 + exp(u)) and lambertw(a·exp(u)) are moderate where their arguments overflow.
    """
    inner = node("add", ONE, call.args[0]) if call.op == "log1p" else call.args[0]
    if call.op != "lambertw":
        form = _scaled(inner)
        if form is None or form.rest.op != NUMBER or inner.op == "exp":
            return call
        return add(form.logarithm, number(math.log(form.rest.value)))
    factors = _factors(inner)
    growing = next((pair for pair in factors if pair[0].op == "exp" and pair[1] > 0), None)
    if growing is None:
        return call
    factors.remove(growing)
    return node("lambertw_exp", _joined(factors), growing[0].args[0])
