"""Exact derivatives of a graph, as more graph.

One sweep from the root (reverse mode) gives the derivatives by all parameters at a cost
proportional to the size of the expression.

Where the value is finite but a chain of partial derivatives multiplies 0 by infinity, the term
that the chain describes is flat: `x^b` at a zero dose, a logistic whose exponential overflows, the
unused branch of `where`. Guarded derivatives count each such chain as 0.
"""

from collections.abc import Sequence
from functools import reduce

from fitq.solver.expression.algebra import add, build, div, mul, neg, power, split, square, sub
from fitq.solver.expression.graph import NUMBER, ONE, ZERO, Node, node, parameter, walk
from fitq.solver.expression.operations import STEPS
from fitq.solver.expression.slopes import slope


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
