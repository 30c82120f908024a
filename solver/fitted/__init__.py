"""A finished fit put to use: its residuals, its curve and bands, and its curve read backwards."""

from fitq.solver.fitted.points import Points
from fitq.solver.fitted.record import UNNAMED, Origin, SolvedFit, Steps, Unfitted, values_of

FittedModel = SolvedFit

__all__ = [
    "UNNAMED",
    "FittedModel",
    "Origin",
    "Points",
    "SolvedFit",
    "Steps",
    "Unfitted",
    "values_of",
]
