"""The results of fits, batches and comparisons, whether they ran here or on a server."""

from fitq.results.batch import BatchResult
from fitq.results.comparison import Comparison
from fitq.results.fit import FitResult
from fitq.results.loading import load

__all__ = ["BatchResult", "Comparison", "FitResult", "load"]
