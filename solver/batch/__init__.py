"""Many independent curves under one model."""

from solver.batch.plan import BatchPlan, plan_batch
from solver.batch.result import BatchResult, table_of
from solver.batch.run import run_batch

__all__ = ["BatchPlan", "BatchResult", "plan_batch", "run_batch", "table_of"]
