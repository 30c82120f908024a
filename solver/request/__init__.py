"""A request as typed values. Its form is checked here, and its meaning by the plan made from it."""

from fitq.solver.request.models import ModelSpec
from fitq.solver.request.parameters import ParameterSpec, Prior
from fitq.solver.request.request import Request
from fitq.solver.request.roles import Columns, Controls
from fitq.solver.request.selection import Selection

__all__ = ["Columns", "Controls", "ModelSpec", "ParameterSpec", "Prior", "Request", "Selection"]
