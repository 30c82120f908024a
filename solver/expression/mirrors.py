"""What an expression's form suggests about its symmetries."""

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
