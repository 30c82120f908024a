"""A request as typed values. Its form is checked here, and its meaning by the plan made from it."""

from solver.request.models import ModelSpec
from solver.request.parameters import ParameterSpec, Prior
from solver.request.request import Request
from solver.request.roles import Columns, Controls
from solver.request.selection import Selection

__all__ = ["Columns", "Controls", "ModelSpec", "ParameterSpec", "Prior", "Request", "Selection"]
