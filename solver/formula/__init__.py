"""Closed formulas as models. Their graphs are read here, and the rest of the solver sees none."""

from solver.formula.model import Formula, formula

__all__ = ["Formula", "formula"]
