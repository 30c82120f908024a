"""A request as typed values. Its form is checked here, and its meaning by the plan made from it."""

from fitq.solver.request.models import ModelSpec, ParameterSpec
from fitq.solver.request.request import ROLES, Columns, ColumnsSpec, Request, Resolution, Selection
from fitq.solver.request.stack import Stack

__all__ = [
    "ROLES",
    "Columns",
    "ColumnsSpec",
    "ModelSpec",
    "ParameterSpec",
    "Request",
    "Resolution",
    "Selection",
    "Stack",
]
