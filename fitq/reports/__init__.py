"""Reports on finished jobs: text, HTML, PDF, workbooks and CSV.

`contents` says what a report tells, from `facts`, `sentences` and `grids`, and `sheets` gives its
numbers as columns. Each format has a module, which loads the libraries that only it needs.
"""

from collections.abc import Mapping
from typing import Any

Result = Mapping[str, Any]
"""A result as the API gives it."""
VERDICTS = ("good", "doubtful", "failed")
