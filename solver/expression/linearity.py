"""Whether an expression is linear in some of its parameters."""

from fitq.solver.expression.graph import PARAMETER, Node

_CURVED = 2
_LINEAR_BUT_FOR = {"div": 1, "where": 0, "convolve": 1}
"""Operations that are linear in all their arguments except the one at this place."""


def is_affine(order: list[Node], names: frozenset[str]) -> bool:
    """Say whether the nodes, each after its arguments, are affine in all of `names` at once."""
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
    if op in _LINEAR_BUT_FOR:
        return _CURVED if args[_LINEAR_BUT_FOR[op]] else 1
    return _CURVED
