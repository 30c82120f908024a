"""Many independent curves under one model."""

from solver.batch.plan import BatchPlan, plan_batch
from solver.batch.result import BatchResult
from solver.batch.run import run_batch
from solver.batch.table import table_of

__all__ = ["BatchPlan", "BatchResult", "plan_batch", "run_batch", "table_of"]
