"""Exact derivatives of a graph, as more graph.

One sweep from the root (reverse mode) gives the derivatives by all parameters at a cost
proportional to the size of the expression.

Where the value is finite but a chain of partial derivatives multiplies 0 by infinity, the term
that the chain describes is flat: `x^b` at a zero dose, a logistic whose exponential overflows, the
unused branch of `where`. Guarded derivatives count each such chain as 0.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from fitq.solver.expression.algebra import add, build, div, mul, neg, power, split, square, sub
from fitq.solver.expression.complex_parts import lowered
from fitq.solver.expression.graph import (
    IMAGINARY_UNIT,
    NUMBER,
    ONE,
    SOLVE,
    TWO,
    ZERO,
    Node,
    equation_of,
    node,
    number,
    operands_of,
    parameter,
    rebuild,
    walk,
)
from fitq.solver.expression.operations import HOLOMORPHIC, STEPS


def gradient(root: Node, names: Sequence[str], *, guarded: bool = False) -> list[Node]:
    """The derivatives of `root`, which was made by `algebra.build`, by the named parameters."""
    wanted = frozenset(names)
    chains: dict[Node, list[Node]] = {root: [ONE]}
    totals: dict[Node, Node] = {}
    for each in reversed(walk([root])):
        if each not in chains:
            continue
        arriving = chains.pop(each)
        if guarded and (len(arriving) > 1 or not each.args):
            arriving = [_cleaned(chain) for chain in arriving]
        totals[each] = _total(arriving)
        if each.args and each.op not in STEPS:
            for arg, chain in _extend(each, totals[each]):
                if chain is not ZERO and not wanted.isdisjoint(arg.parameters):
                    chains.setdefault(arg, []).append(chain)
    return [totals.get(parameter(name), ZERO) for name in names]


def _cleaned(chain: Node) -> Node:
    factor, rows = (part if part.op == NUMBER else node("clean", part) for part in split(chain))
    return mul(factor, rows)


def _total(chains: list[Node]) -> Node:
    """Add up the chains of partial derivatives that reach a node.

    Chains that differ only in their factor share one pass over the rows.
    """
    factors: dict[Node, Node] = {}
    for factor, rows in map(split, chains):
        factors[rows] = add(factors.get(rows, ZERO), factor)
    return reduce(add, (mul(factor, rows) for rows, factor in factors.items()))


def _extend(f: Node, chain: Node) -> list[tuple[Node, Node]]:
    """Carry d(root)/df on to the operands of f."""
    a, b = f.args[0], f.args[-1]
    match f.op:
        case "add":
            return [(a, chain), (b, chain)]
        case "sub":
            return [(a, chain), (b, neg(chain))]
        case "mul":
            return [(a, mul(chain, b)), (b, mul(chain, a))]
        case "div":
            return [(a, div(chain, b)), (b, neg(mul(div(chain, b), f)))]
        case "pow":
            return _extend_power(f, chain)
        case "where":
            return [(f.args[1], _masked(chain, a, True)), (b, _masked(chain, a, False))]
        case "min" | "max":
            test = build("le" if f.op == "min" else "ge", a, b)
            return [(a, _masked(chain, test, True)), (b, _masked(chain, test, False))]
        case "atan2":
            shared = div(chain, add(square(a), square(b)))
            return [(a, mul(shared, b)), (b, neg(mul(shared, a)))]
    return [
        (arg, _product(chain, slope(f, place)))
        for place, arg in enumerate(f.args)
        if arg.parameters
    ]


def _extend_power(f: Node, chain: Node) -> list[tuple[Node, Node]]:
    base, exponent = f.args
    if not exponent.parameters:
        return [(base, mul(chain, mul(exponent, power(base, sub(exponent, ONE)))))]
    # d(u^b) = u^b (b du/u + log(u) db) needs no second power, the dearest of all operations.
    scaled = mul(chain, f)
    by_base = [(part, div(mul(scaled, exponent), part)) for part in split(base) if part is not ONE]
    return [*by_base, (exponent, mul(scaled, node("log_product", *split(base))))]


def _product(chain: Node, partial: Node) -> Node:
    """Multiplies by `a/b` as `(chain*a)/b` when a is 1, which saves a pass."""
    factor, rows = split(partial)
    if rows.op == "div" and rows.args[0] is ONE:
        return div(mul(chain, factor), rows.args[1])
    return mul(chain, partial)


def _masked(chain: Node, test: Node, branch: bool) -> Node:
    factor, rows = split(chain)
    return mul(factor, build("where", test, *((rows, ZERO) if branch else (ZERO, rows))))


_TWO_OVER_ROOT_PI = number(2 / math.sqrt(math.pi))
_ROOT_TWO_PI = number(math.sqrt(2 * math.pi))
_HALF = number(0.5)

_Rule = Callable[[Node, Node], Node]
_SLOPES: dict[str, _Rule] = {
    "exp": lambda u, f: f,
    "expm1": lambda u, f: build("exp", u),
    "log": lambda u, f: div(ONE, u),
    "log10": lambda u, f: div(number(1 / math.log(10)), u),
    "log2": lambda u, f: div(number(1 / math.log(2)), u),
    "log1p": lambda u, f: div(ONE, add(ONE, u)),
    "sqrt": lambda u, f: div(_HALF, f),
    "square": lambda u, f: mul(TWO, u),
    "abs": lambda u, f: build("sign", u),
    "sin": lambda u, f: build("cos", u),
    "cos": lambda u, f: neg(build("sin", u)),
    "tan": lambda u, f: add(ONE, square(f)),
    "asin": lambda u, f: div(ONE, build("sqrt", sub(ONE, square(u)))),
    "acos": lambda u, f: neg(div(ONE, build("sqrt", sub(ONE, square(u))))),
    "atan": lambda u, f: div(ONE, add(ONE, square(u))),
    "sinh": lambda u, f: build("cosh", u),
    "cosh": lambda u, f: build("sinh", u),
    "tanh": lambda u, f: square(build("sech", u)),
    "asinh": lambda u, f: div(ONE, build("sqrt", add(square(u), ONE))),
    "acosh": lambda u, f: div(ONE, build("sqrt", sub(square(u), ONE))),
    "atanh": lambda u, f: div(ONE, sub(ONE, square(u))),
    "sech": lambda u, f: neg(mul(f, build("tanh", u))),
    "erf": lambda u, f: mul(_TWO_OVER_ROOT_PI, build("exp", neg(square(u)))),
    "erfc": lambda u, f: neg(mul(_TWO_OVER_ROOT_PI, build("exp", neg(square(u))))),
    "erfcx": lambda u, f: sub(mul(TWO, mul(u, f)), _TWO_OVER_ROOT_PI),
    "gamma": lambda u, f: mul(f, build("digamma", u)),
    "lgamma": lambda u, f: build("digamma", u),
    "digamma": lambda u, f: build("trigamma", u),
    "coth": lambda u, f: neg(div(ONE, square(build("sinh", u)))),
    "sinc": lambda u, f: build("sinc_slope", u),
    "exprel": lambda u, f: build("exprel_slope", u),
    "lambertw": lambda u, f: div(build("exp", neg(f)), add(ONE, f)),
    "lambertw_lower": lambda u, f: div(build("exp", neg(f)), add(ONE, f)),
    "expi": lambda u, f: div(build("exp", u), u),
    "airyai": lambda u, f: build("airyai_slope", u),
    "airyai_slope": lambda u, f: mul(u, build("airyai", u)),
    # Carlson's forms, unlike Legendre's, are not 0/0 at u = 0.
    "ellipk": lambda u, f: div(build("elliprd", ZERO, ONE, sub(ONE, u)), number(6)),
    "ellipe": lambda u, f: div(build("elliprd", ZERO, sub(ONE, u), ONE), number(-6)),
    "dawson": lambda u, f: sub(ONE, mul(TWO, mul(u, f))),
    "normcdf": lambda u, f: div(build("exp", mul(number(-0.5), square(u))), _ROOT_TWO_PI),
    "norminv": lambda u, f: mul(_ROOT_TWO_PI, build("exp", mul(_HALF, square(f)))),
    "log_erfc": lambda u, f: neg(div(_TWO_OVER_ROOT_PI, build("erfcx", u))),
    "clean": lambda u, f: ONE,
}
"""df/du for each function f(u) of one argument."""

_NEIGHBOURS = {"j": (1, -1), "y": (1, -1), "i": (1, 1), "k": (-1, -1)}
"""The signs of the orders n - 1 and n + 1 in twice the derivative of a Bessel function."""


def slope(f: Node, place: int) -> Node:
    """The derivative of `f` by its argument at `place`.

    Where no formula is known, as for the order of a Bessel function, it is had by differences.
    """
    if f.op in _SLOPES:
        return _SLOPES[f.op](f.args[0], f)
    if f.op.startswith(SOLVE):  # By the implicit function theorem
        by_u, by_operand = gradient(rebuild(equation_of(f.op), {}, build), ["u", str(place)])
        return rebuild(neg(div(by_operand, by_u)), operands_of(f, f), build)
    part, _, function = f.op.partition("_")
    if part in ("real", "imag") and function in HOLOMORPHIC and place >= len(f.args) - 2:
        return _of_complex(f, function, place)
    found = _of_two(f, place) if len(f.args) == 2 else None
    if f.op == "betainc" and place == 2:
        found = build("beta_density", *f.args)
    return found or node(f"{f.op}'{place}", *f.args)


def _of_two(f: Node, place: int) -> Node | None:
    a, b = f.args
    match f.op, place:
        case "hypot", _:
            return div(f.args[place], f)
        case "log_product", _:
            return div(ONE, f.args[place])
        case "logaddexp", _:
            return build("exp", sub(f.args[place], f))
        case "mod", _:
            return neg(build("floor", div(a, b))) if place else ONE
        case "lambertw_exp", _:
            return div(f if place else build("exp", sub(b, f)), add(ONE, f))
        case "besselj" | "bessely" | "besseli" | "besselk", 1:
            return _of_bessel(f)
        case "scaled_besseli", 1:
            return sub(_of_bessel(f), mul(build("sign", b), f))
        case "scaled_besselk", 1:
            return add(_of_bessel(f), f)
        case "gammainc", 1:
            return build("gamma_density", a, b)
        case "gammaincc", 1:
            return neg(build("gamma_density", a, b))
        case "expint", 1:
            return neg(build("expint", sub(a, ONE), b))
        case "scaled_expint", 1:
            return sub(f, build("scaled_expint", sub(a, ONE), b))
        case "faddeeva" | "faddeeva_imag", _:
            return _of_faddeeva(f, place)
    return None


def _of_bessel(f: Node) -> Node:
    order, x = f.args
    below, above = (number(sign) for sign in _NEIGHBOURS[f.op[-1]])
    higher = mul(above, build(f.op, add(order, ONE), x))
    if order is ZERO:
        return higher
    return mul(_HALF, add(mul(below, build(f.op, sub(order, ONE), x)), higher))


def _of_faddeeva(f: Node, place: int) -> Node:
    """Differentiate a part of the Faddeeva function.

    The Faddeeva function w(z) = K + iL obeys w' = 2i/√π - 2zw.
    """
    a, b = f.args
    real, imaginary = node("faddeeva", a, b), node("faddeeva_imag", a, b)
    return _cauchy_riemann(
        mul(TWO, sub(mul(b, imaginary), mul(a, real))),
        sub(_TWO_OVER_ROOT_PI, mul(TWO, add(mul(a, imaginary), mul(b, real)))),
        of_real=f is real,
        by_real=place == 0,
    )


def _of_complex(f: Node, function: str, place: int) -> Node:
    *order, a, b = f.args
    whole = node(function, *order, node("add", a, node("mul", IMAGINARY_UNIT, b)))
    real, imaginary = lowered(slope(whole, len(order)))
    return _cauchy_riemann(
        real, imaginary or ZERO, of_real=f.op.startswith("real"), by_real=place == len(order)
    )


def _cauchy_riemann(real: Node, imaginary: Node, *, of_real: bool, by_real: bool) -> Node:
    """The derivative of one part of f(z) by one part of z, from the parts of f'(z)."""
    if of_real == by_real:
        return real
    return imaginary if by_real else neg(imaginary)
