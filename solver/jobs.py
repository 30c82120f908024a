"""The three kinds of job, `fit`, `batch` and `comparison`, from a request to its record."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.batch import BatchPlan, SolvedBatch, plan_batch, run_batch
from fitq.solver.comparison import ComparisonPlan, SolvedComparison, plan_comparison, run_comparison
from fitq.solver.errors import InputError
from fitq.solver.fitted import UNNAMED, Origin, SolvedFit, Steps, Unfitted
from fitq.solver.fitting import run_fit
from fitq.solver.monitor import Monitor
from fitq.solver.plan import FitPlan, plan_fit
from fitq.solver.population import record_type
from fitq.solver.request import Request

__all__ = [
    "UNNAMED",
    "Origin",
    "Solved",
    "SolvedBatch",
    "SolvedComparison",
    "SolvedFit",
    "Unfitted",
]

Plan = FitPlan | BatchPlan | ComparisonPlan
Solved = SolvedFit | SolvedBatch | SolvedComparison

_PLANNERS: dict[str, Callable[[Request], Plan]] = {
    "fit": plan_fit,
    "batch": plan_batch,
    "comparison": plan_comparison,
}


def plan_job(kind: str, request: Request) -> Plan:
    """Check a request, and make it ready to run. Raises `InputError`."""
    return _PLANNERS[kind](request)


def solve(plan: Plan, monitor: Monitor | None = None, origin: Origin = UNNAMED) -> Solved:
    if isinstance(plan, BatchPlan):
        part = run_batch(plan, monitor)
        return SolvedBatch(plan, part.figures(), part.member, origin, part.intervals)
    solved = run_fit(plan, monitor) if isinstance(plan, FitPlan) else run_comparison(plan, monitor)
    return solved if origin is UNNAMED else replace(solved, origin=origin)


class Stored(NamedTuple):
    """The outcome of a job that ran elsewhere. Only the members that are asked about are read."""

    result: Mapping[str, Any]
    """A fit's result, a batch's table or a comparison's ranking and tests, as JSON has them."""
    member: Callable[[int], Mapping[str, Any] | None] = lambda _: None
    history: Callable[[int | None], Steps] = lambda _: ()
    """Of a member, or with `None` of the fit."""


def restore(
    plan: Plan, stored: Stored, origin: Origin = UNNAMED, monitor: Monitor | None = None
) -> Solved:
    """Make the record of a job from its plan and its stored outcome."""
    monitor = monitor or Monitor()
    if isinstance(plan, FitPlan):
        history = partial(stored.history, None)
        return record_type(plan)(plan, stored.result, origin, monitor, history)

    member = partial(stored_member, plan, stored, monitor=monitor)
    if isinstance(plan, ComparisonPlan):
        return SolvedComparison(plan, stored.result, cache(member), origin)
    return SolvedBatch(plan, with_arrays(stored.result), member, origin)


def stored_member(plan: Any, stored: Stored, index: int, monitor: Monitor | None = None) -> Any:
    """Make the record of a batch's curve or a comparison's model, or `None` if it has no result."""
    if (result := stored.member(index)) is None:
        return None
    history = partial(stored.history, index)
    try:
        own = plan.member(index)
        return record_type(own)(own, result, UNNAMED, monitor or Monitor(), history)
    except InputError as error:
        return Unfitted(error.message, result, history)


def with_arrays(table: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a batch's table from JSON, which has lists with null for NaN, into arrays."""
    return {
        key: {
            name: np.asarray(column, bool if key == "determined" else float)
            for name, column in part.items()
        }
        if isinstance(part, Mapping)
        else part
        for key, part in table.items()
    } | {key: np.asarray(table[key], dtype=float) for key in ("rss", "misfit")}
