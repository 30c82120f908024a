from fitq.solver.problem.plans import FitPlan
from fitq.solver.problem.plans import Plan as Design

__all__ = ["Design", "FitPlan"]
