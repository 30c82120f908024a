"""Closed formulas as models. Their graphs are read here, and the rest of the solver sees none."""

from fitq.solver.expression.graph import Node
from fitq.solver.formula.model import Formula, Guesses
from fitq.solver.formula.tabulated import Tabulated

__all__ = ["Formula", "formula"]


def formula(
    root: Node, axis: str = "", *, imaginary: bool = False, guesses: Guesses | None = None
) -> Formula:
    """Give the model of a graph. One with `convolve` or `interp` in it needs their `axis`."""
    return (Tabulated if axis else Formula).of(root, imaginary, axis, guesses)
