"""What can be read from a stored job: its request, results, histories, models and table."""

from fitq.service.results.pages import page_of
from fitq.service.results.reader import Results
from fitq.service.results.table import table_csv

__all__ = ["Results", "page_of", "table_csv"]
