"""Fits, batches and comparisons, run in this process."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fitq.arguments import ModelLike, request_of
from fitq.functions import trace_holds, untraced
from fitq.progress import Progress
from fitq.results import BatchResult, Comparison, FitResult, result_of
from fitq.solver.arrays import spread
from fitq.solver.compiled.threads import Threads
from fitq.solver.errors import InputError
from fitq.solver.jobs import UNNAMED, Origin, Solved, SolvedComparison, SolvedFit, plan_job, solve
from fitq.solver.monitor import Monitor
from fitq.solver.plan import FitPlan
from fitq.solver.request import Request
from fitq.tables import Table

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
    request = request_of("fit", model, data, {"y": y, **parts, **options})
    with Threads(threads):
        result: FitResult = run("fit", request, table=data)
    return result


def fit_batch(
    model: ModelLike,
    data: Any = None,
    y: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    select: Mapping[str, Any] | None = None,
    derived: Mapping[str, str] | None = None,
    axis: int | str | Sequence[int | str] | None = None,
    mask: Any = None,
    constants: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> BatchResult:
    """Fit many curves: those of a matrix or a stack `y`, several y columns, or groups of rows.

    A stack's curves run along `axis`, by default the last, and its results are maps. `mask` marks
    the curves to fit. `constants` are maps of known values, and a parameter's start may be a map.

    The rest are as for `fit`. A long batch shows its progress, unless `progress` is false.
    """
    parts = {"parameters": parameters, "columns": columns, "select": select, "derived": derived}
    options |= {"axis": axis, "mask": mask, "constants": constants}
    request = request_of("batch", model, data, {"y": y, **parts, **options})
    with Threads(threads), Progress(progress) as bar:
        result: BatchResult = run("batch", request, bar, data)
    return result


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
        result: Comparison = run("comparison", request, bar, data)
    return result


def run(kind: str, request: Request, monitor: Monitor | None = None, table: Any = None) -> Any:
    """Run a job, and again with its function called as it is if its formula proves unlike it.

    If the `table` of data was read from a file, refusals and the report speak of that file.
    """
    origin = Origin(table=table) if isinstance(table, Table) else UNNAMED
    try:
        plan = plan_job(kind, request)
        solved = solve(plan, monitor, origin)
    except InputError as error:
        if origin is UNNAMED:
            raise
        raise table.explain(error) from None
    if all(trace_holds(*each) for each in _to_check(plan, solved)):
        return result_of(request, solved)
    return run(kind, untraced(request), monitor, table)


def _to_check(plan: Any, solved: Solved) -> Iterator[tuple[FitPlan, Mapping[str, float]]]:
    """Yield the fits at which a traced function is checked: of a batch, only a few."""
    if isinstance(solved, SolvedFit):
        yield solved.plan, solved.values
    elif isinstance(solved, SolvedComparison):
        yield from ((fit.plan, fit.values) for fit in map(solved.fit, range(plan.count)) if fit)
    elif plan.model.call is not None:
        values, fitted = solved.figures["values"], np.isfinite(solved.figures["rss"]).nonzero()[0]
        for index in fitted[spread(len(fitted), _CHECKED_CURVES)].tolist():
            yield plan.member(index), {name: each[index] for name, each in values.items()}
