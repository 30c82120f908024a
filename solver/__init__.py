"""Curve fitting with no starting values and an honest verdict.

The names here are the library's public surface; the modules beneath are not. They load on first
use, so that a command that needs only `fitq.solver.version` starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fitq.solver.errors import InputError
from fitq.solver.version import __version__

if TYPE_CHECKING:
    from fitq.solver.batch import BatchResult
    from fitq.solver.comparison import Comparison
    from fitq.solver.library import compare, fit, fit_batch
    from fitq.solver.result import FitResult

__all__ = [
    "BatchResult",
    "Comparison",
    "FitResult",
    "InputError",
    "__version__",
    "compare",
    "fit",
    "fit_batch",
]

_HOMES = {
    **dict.fromkeys(("compare", "fit", "fit_batch"), "library"),
    "BatchResult": "batch",
    "Comparison": "comparison",
    "FitResult": "result",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'solver' has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"fitq.solver.{_HOMES[name]}"), name)
    return found
