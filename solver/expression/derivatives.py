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

from solver.expression.algebra import add, build, div, mul, neg, power, split, square, sub
from solver.expression.graph import NUMBER, ONE, TWO, ZERO, Node, node, number, parameter, walk
from solver.expression.operations import STEPS

_TWO_OVER_ROOT_PI = number(2 / math.sqrt(math.pi))

_Rule = Callable[[Node, Node], Node]
_SLOPES: dict[str, _Rule] = {
    "exp": lambda u, f: f,
    "expm1": lambda u, f: build("exp", u),
    "log": lambda u, f: div(ONE, u),
    "log10": lambda u, f: div(number(1 / math.log(10)), u),
    "log2": lambda u, f: div(number(1 / math.log(2)), u),
    "log1p": lambda u, f: div(ONE, add(ONE, u)),
    "sqrt": lambda u, f: div(number(0.5), f),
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
}
"""df/du for each function f(u) of one argument."""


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
    """Chains that differ only in their factor share one pass over the rows."""
    factors: dict[Node, Node] = {}
    for factor, rows in map(split, chains):
        factors[rows] = add(factors.get(rows, ZERO), factor)
    return reduce(add, (mul(factor, rows) for rows, factor in factors.items()))


def _extend(f: Node, chain: Node) -> list[tuple[Node, Node]]:
    """Carry d(root)/df on to the operands of f."""
    if f.op in _SLOPES:
        return [(f.args[0], _product(chain, _SLOPES[f.op](f.args[0], f)))]
    if f.op == "where":
        test, a, b = f.args
        return [(a, _masked(chain, test, True)), (b, _masked(chain, test, False))]
    a, b = f.args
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
        case "min" | "max":
            test = build("le" if f.op == "min" else "ge", a, b)
            return [(a, _masked(chain, test, True)), (b, _masked(chain, test, False))]
        case "atan2":
            shared = div(chain, add(square(a), square(b)))
            return [(a, mul(shared, b)), (b, neg(mul(shared, a)))]
    # The Faddeeva function w(z) = K + iL obeys w' = 2i/√π - 2zw.
    imaginary = node("faddeeva_imag", a, b)
    by_real = mul(TWO, sub(mul(b, imaginary), mul(a, f)))
    by_imaginary = sub(mul(TWO, add(mul(a, imaginary), mul(b, f))), _TWO_OVER_ROOT_PI)
    return [(a, mul(chain, by_real)), (b, mul(chain, by_imaginary))]


def _extend_power(f: Node, chain: Node) -> list[tuple[Node, Node]]:
    base, exponent = f.args
    if not exponent.parameters:
        return [(base, mul(chain, mul(exponent, power(base, sub(exponent, ONE)))))]
    # d(u^b) = u^b (b du/u + log(u) db) needs no second power, the dearest of all operations.
    scaled = mul(chain, f)
    by_base = [(part, div(mul(scaled, exponent), part)) for part in split(base) if part is not ONE]
    return [*by_base, (exponent, mul(scaled, node("log_product", *split(base))))]


def _product(chain: Node, slope: Node) -> Node:
    """Multiplies by `a/b` as `(chain*a)/b` when a is 1, which saves a pass."""
    factor, rows = split(slope)
    if rows.op == "div" and rows.args[0] is ONE:
        return div(mul(chain, factor), rows.args[1])
    return mul(chain, slope)


def _masked(chain: Node, test: Node, branch: bool) -> Node:
    factor, rows = split(chain)
    return mul(factor, build("where", test, *((rows, ZERO) if branch else (ZERO, rows))))
