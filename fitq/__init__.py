"""Curve fitting with no starting values and an honest verdict.

    result = fitq.fit("V*x/(Km + x)", x, y)
    print(result)

The names here are the library's public surface, and the modules beneath are not. They load on first
use, so that a fit loads neither Matplotlib nor an HTTP client.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

# A checkout links the top-level folders into this one, but Git on Windows writes links as files.
if not Path(__path__[0], "solver").is_dir():
    __path__.append(str(Path(__path__[0]).parent))

from fitq.solver.errors import InputError
from fitq.solver.version import __version__

if TYPE_CHECKING:
    from fitq.client import Client, Job, verify_webhook
    from fitq.client.connection import (
        ClientError,
        InvalidSignature,
        JobFailed,
        NotFound,
        Redirected,
        Refused,
        Unauthorised,
        Unavailable,
    )
    from fitq.fitting import compare, fit, fit_batch
    from fitq.results import BatchResult, Comparison, FitResult, load
    from fitq.scipy_style import VerdictWarning, curve_fit
    from fitq.tables import Table, read_table

__all__ = [
    "BatchResult",
    "Client",
    "ClientError",
    "Comparison",
    "FitResult",
    "InputError",
    "InvalidSignature",
    "Job",
    "JobFailed",
    "NotFound",
    "Redirected",
    "Refused",
    "Table",
    "Unauthorised",
    "Unavailable",
    "VerdictWarning",
    "__version__",
    "compare",
    "curve_fit",
    "fit",
    "fit_batch",
    "load",
    "read_table",
    "verify_webhook",
]

_HOMES = {
    **dict.fromkeys(__all__, "client.connection"),
    **dict.fromkeys(("Client", "Job", "verify_webhook"), "client"),
    **dict.fromkeys(("compare", "fit", "fit_batch"), "fitting"),
    **dict.fromkeys(("BatchResult", "Comparison", "FitResult", "load"), "results"),
    **dict.fromkeys(("VerdictWarning", "curve_fit"), "scipy_style"),
    **dict.fromkeys(("Table", "read_table"), "tables"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fitq' has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"fitq.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return __all__
