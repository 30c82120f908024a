"""Which parameters enter an expression linearly, and so never need a starting value."""

from collections.abc import Iterable
from functools import lru_cache

from solver.expression.graph import PARAMETER, Node, leaves, walk

_CURVED = 2


@lru_cache(maxsize=512)
def linear_parameters(roots: tuple[Node, ...]) -> frozenset[str]:
    """A large set of parameters in which every root is affine, all of them at once."""
    order, names = walk(roots), leaves(roots, PARAMETER)
    return max(_gathered(order, names), _gathered(order, reversed(names)), key=len)


def _gathered(order: list[Node], names: Iterable[str]) -> frozenset[str]:
    chosen: frozenset[str] = frozenset()
    for name in names:
        if _affine(order, chosen | {name}):
            chosen |= {name}
    return chosen


def _affine(order: list[Node], names: frozenset[str]) -> bool:
    degrees: dict[Node, int] = {}
    for each in order:
        if not names.isdisjoint(each.parameters):
            degrees[each] = _degree(each.op, [degrees.get(arg, 0) for arg in each.args])
            if degrees[each] >= _CURVED:
                return False
    return True


def _degree(op: str, args: list[int]) -> int:
    if op in (PARAMETER, "add", "sub", "neg"):
        return 1
    if op == "mul":
        return sum(args)
    if op in ("div", "where"):
        return _CURVED if args[1 if op == "div" else 0] else 1
    return _CURVED
