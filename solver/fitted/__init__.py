"""A finished fit put to use: its residuals, its curve and bands, and its curve read backwards."""

from fitq.solver.fitted.model import FittedModel
from fitq.solver.fitted.points import Points

__all__ = ["FittedModel", "Points"]
