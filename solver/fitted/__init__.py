"""A finished fit put to use: its residuals, its curve and bands, and its curve read backwards."""

from fitq.solver.fitted.points import Points
from fitq.solver.fitted.record import UNNAMED, Origin, SolvedFit, Steps, Unfitted, values_of

__all__ = [
    "UNNAMED",
    "Origin",
    "Points",
    "SolvedFit",
    "Steps",
    "Unfitted",
    "values_of",
]
