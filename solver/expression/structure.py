"""What a graph's form shows: linear parameters, phases and interchangeable terms."""

import numpy as np

from fitq.solver.expression.algebra import build
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import (
    NUMBER,
    PARAMETER,
    Node,
    leaves,
    parameter,
    rebuild,
    summands,
    walk,
)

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


@cached
def phases(root: Node) -> dict[str, float]:
    """The parameters that a wave's argument gains in step with, and the period of each."""
    periods = {}
    for wave in walk([root]):
        if wave.op in ("sin", "cos", "tan") and wave.varies:
            names = sorted(wave.parameters)
            for name, slope in zip(
                names, gradient(rebuild(wave.args[0], {}, build), names), strict=True
            ):
                if slope.op == NUMBER and slope.value:
                    periods[name] = 2 * np.pi / abs(slope.value)
    return periods


@cached
def interchangeable(root: Node) -> list[list[list[str]]]:
    """Families of terms that differ only in the names of parameters that no other term has."""
    terms = summands(root)
    names = [leaves([term], PARAMETER) for term in terms]
    everywhere = [name for own in names for name in own]
    families: dict[Node, list[list[str]]] = {}
    for term, own in zip(terms, names, strict=True):
        if private := [name for name in own if everywhere.count(name) == 1]:
            blank = {parameter(name): parameter(f"#{n}") for n, name in enumerate(private)}
            families.setdefault(rebuild(term, blank), []).append(private)
    return [family for family in families.values() if len(family) > 1]
