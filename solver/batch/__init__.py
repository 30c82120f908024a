"""Many independent curves under one model."""

from fitq.solver.batch.plan import BatchPlan, plan_batch
from fitq.solver.batch.result import BatchPart, SolvedBatch
from fitq.solver.batch.run import run_batch
from fitq.solver.batch.table import table_of

__all__ = ["BatchPart", "BatchPlan", "SolvedBatch", "plan_batch", "run_batch", "table_of"]
