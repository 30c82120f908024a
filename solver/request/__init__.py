"""A request as typed values. Its form is checked here, and its meaning by the plan made from it."""

from fitq.solver.request.models import ModelSpec, ParameterSpec
from fitq.solver.request.request import ROLES, Columns, ColumnsSpec, Request, Resolution, Selection

__all__ = [
    "ROLES",
    "Columns",
    "ColumnsSpec",
    "ModelSpec",
    "ParameterSpec",
    "Request",
    "Resolution",
    "Selection",
]
