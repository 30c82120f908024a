"""Several models on one data set, ranked by AICc, with a test for each pair that is nested."""

from fitq.solver.comparison.plan import ComparisonPlan, plan_comparison
from fitq.solver.comparison.run import SolvedComparison, run_comparison

__all__ = ["ComparisonPlan", "SolvedComparison", "plan_comparison", "run_comparison"]
