"""Fits, batches and comparisons, run in this process."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fitq.arguments import ModelLike, request_of
from fitq.functions import trace_holds, untraced
from fitq.progress import Progress
from fitq.results import BatchResult, Comparison, FitResult
from fitq.results.members import Members
from fitq.solver.arrays import spread
from fitq.solver.batch import plan_batch, run_batch
from fitq.solver.comparison import plan_comparison, run_comparison
from fitq.solver.compiled.threads import Threads
from fitq.solver.fitting import run_fit
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

_CHECKED_CURVES = 16


def fit(
    model: ModelLike,
    data: Any = None,
    y: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    select: Mapping[str, Any] | None = None,
    derived: Mapping[str, str] | None = None,
    threads: int | None = None,
    **options: Any,
) -> FitResult:
    """Fit one curve, as `fit(model, x, y)` or `fit(model, table)`.

    The model is a name from the catalogue, a formula, or a function `f(x, a, b)`. A table maps
    names to columns, as a dictionary or a data frame does. Other keywords are a request's
    options, such as `noise="poisson"`, or roles, such as `sigma=errors` or `y="signal"`.

    Raises `InputError`, which names the cause, if the fit cannot be attempted. A fit that goes
    wrong raises nothing, so read its `verdict`.
    """
    parts = {"parameters": parameters, "columns": columns, "select": select, "derived": derived}
    with Threads(threads):
        return fit_request(request_of("fit", model, data, {"y": y, **parts, **options}))


def fit_request(request: Request) -> FitResult:
    plan = plan_fit(request)
    result = run_fit(plan)
    if not trace_holds(plan, result.values):
        return fit_request(untraced(request))
    return FitResult(request, lambda: plan, result.to_dict(), lambda: result.history)


def fit_batch(
    model: ModelLike,
    data: Any = None,
    y: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    select: Mapping[str, Any] | None = None,
    derived: Mapping[str, str] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> BatchResult:
    """Fit many curves: the rows of a matrix `y`, several y columns, or groups of rows.

    The arguments are those of `fit`. A long batch shows its progress, unless `progress` is false.
    """
    parts = {"parameters": parameters, "columns": columns, "select": select, "derived": derived}
    request = request_of("batch", model, data, {"y": y, **parts, **options})
    with Threads(threads), Progress(progress) as bar:
        return _batch(request, bar)


def _batch(request: Request, bar: Progress) -> BatchResult:
    plan = plan_batch(request)
    batch = run_batch(plan, bar)
    if plan.design.binding.call is not None:
        fitted, values = np.flatnonzero(np.isfinite(batch.rss)), batch.values
        for index in fitted[spread(len(fitted), _CHECKED_CURVES)].tolist():
            if not trace_holds(plan.member(index), {n: each[index] for n, each in values.items()}):
                return _batch(untraced(request), bar)
    members = Members(lambda n: batch.member(n).to_dict(), lambda n: batch.member(n).history)
    return BatchResult(request, lambda: plan, batch.table, members)


def compare(
    models: Sequence[ModelLike] | None,
    data: Any = None,
    y: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    select: Mapping[str, Any] | None = None,
    derived: Mapping[str, str] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Rank models by AICc on the same data, and test those that are nested.

    With `None`, try all of the catalogue that suits the data. The arguments are those of `fit`.
    """
    parts = {"parameters": parameters, "columns": columns, "select": select, "derived": derived}
    request = request_of("comparison", models, data, {"y": y, **parts, **options})
    with Threads(threads), Progress(progress) as bar:
        return _comparison(request, bar)


def _comparison(request: Request, bar: Progress) -> Comparison:
    plan = plan_comparison(request)
    found = run_comparison(plan, bar)
    fits = {index: each for index, each in enumerate(found.members) if each is not None}
    for index, each in fits.items():
        if plan.specs[index].function and not trace_holds(plan.member(index), each.values):
            return _comparison(untraced(request), bar)
    members = Members(lambda n: fits[n].to_dict() if n in fits else None, lambda n: fits[n].history)
    return Comparison(request, lambda: plan, found.to_dict(), members)
