"""The solver as plain functions. Arguments are those of a request, with options as keywords.

`threads` limits the cores that a large batch or a long curve may use. It never changes a result.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from fitq.solver.batch import BatchResult, plan_batch, run_batch
from fitq.solver.comparison import Comparison, plan_comparison, run_comparison
from fitq.solver.compiled.threads import Threads
from fitq.solver.errors import InputError
from fitq.solver.fitting import run_fit
from fitq.solver.limits import LIBRARY_LIMITS
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request
from fitq.solver.result import FitResult

ModelLike = str | Mapping[str, Any]

_FROM_CURVE_FIT = {
    "p0": 'Give starts by name, as in parameters={"k": 0.5}.',
    "bounds": 'Give bounds by name, as in parameters={"k": {"min": 0}}.',
    "sigma": "Put a column called sigma in the data.",
}


def fit(
    model: ModelLike,
    data: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    select: Mapping[str, Any] | None = None,
    derived: Mapping[str, str] | None = None,
    threads: int | None = None,
    **options: Any,
) -> FitResult:
    """Fit one curve. `data` maps names to columns, as a dictionary or a data frame does.

    Raises `InputError`, which names the cause, if the fit cannot be attempted.
    """
    request = library_request(
        options,
        model=model,
        data=data,
        parameters=parameters,
        columns=columns,
        select=select,
        derived=derived,
    )
    with Threads(threads):
        return run_fit(plan_fit(request))


def fit_batch(
    model: ModelLike,
    data: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    select: Mapping[str, Any] | None = None,
    derived: Mapping[str, str] | None = None,
    threads: int | None = None,
    **options: Any,
) -> BatchResult:
    """Fit many curves: the rows of a matrix `y`, several y columns, or groups of rows."""
    request = library_request(
        options,
        model=model,
        data=data,
        parameters=parameters,
        columns=columns,
        select=select,
        derived=derived,
    )
    with Threads(threads):
        return run_batch(plan_batch(request))


def compare(
    models: Sequence[ModelLike] | None,
    data: Any,
    *,
    parameters: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    select: Mapping[str, Any] | None = None,
    derived: Mapping[str, str] | None = None,
    threads: int | None = None,
    **options: Any,
) -> Comparison:
    """Rank models by AICc on the same data. With `None`, all of the catalogue that suits it."""
    request = library_request(
        options,
        models=models,
        data=data,
        parameters=parameters,
        columns=columns,
        select=select,
        derived=derived,
    )
    with Threads(threads):
        return run_comparison(plan_comparison(request))


def library_request(options: Mapping[str, Any], **parts: Any) -> Request:
    """Make the request of a call, in which a SciPy habit gets a word of advice."""
    for name, advice in _FROM_CURVE_FIT.items():
        if name in options:
            raise InputError(f"options.{name}", f"There is no option {name}. {advice}")
    return Request.from_dict({**parts, "options": options}, LIBRARY_LIMITS)
