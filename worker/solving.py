"""A stored request through the solver, to the form in which its outcome is stored."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from fitq.service.store import JobKind, StoredRequest
from fitq.service.store.claims import Claim
from fitq.service.store.recording import Finished, FinishedPart, Outcome, Output
from fitq.solver.batch import BatchPlan, plan_batch, run_batch
from fitq.solver.comparison import plan_comparison, run_comparison
from fitq.solver.fitted import SolvedFit
from fitq.solver.fitting import run_fit
from fitq.solver.history import History
from fitq.solver.limits import Limits
from fitq.solver.monitor import Monitor
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request

Solve = Callable[[Claim, Monitor], Outcome]


def prepare(kind: JobKind, stored: StoredRequest, limits: Limits) -> Solve:
    """Do what a job's tasks have in common, and return the function that solves one of them."""
    request = stored.request(limits)
    if kind is JobKind.BATCH:
        return partial(_solve_part, plan_batch(request), request.seconds)
    return partial(_solve_fit if kind is JobKind.FIT else _solve_comparison, request)


def _output(fit: SolvedFit) -> Output:
    history = fit.history()
    assert isinstance(history, History)
    return Output(dict(fit.result), history.to_arrays())


def _solve_fit(request: Request, claim: Claim, monitor: Monitor) -> Outcome:
    output = _output(run_fit(plan_fit(request), monitor))
    return Finished(output.result["verdict"], output)


def _solve_comparison(request: Request, claim: Claim, monitor: Monitor) -> Outcome:
    comparison = run_comparison(plan_comparison(request), monitor)
    result, count = dict(comparison.result), comparison.plan.count
    members = {n: _output(fit) for n in range(count) if (fit := comparison.fit(n))}
    return Finished(_verdict_of(result["ranking"][0]), Output(result), members)


def _verdict_of(best: dict[str, Any]) -> str:
    """A comparison that ranked nothing has chosen nothing, however well its first model fits."""
    verdict: str = best["verdict"]
    return "doubtful" if best["aicc"] is None and verdict == "good" else verdict


def _solve_part(plan: BatchPlan, time_limit: float, claim: Claim, monitor: Monitor) -> Outcome:
    began = time.monotonic()
    left = max(time_limit - claim.spent_seconds, 1e-9)
    part = run_batch(plan, monitor, claim.start, claim.stop, seconds=left)
    arrays = part.to_arrays()
    history = {name: arrays.pop(name) for name in list(arrays) if name.startswith("history_")}
    return FinishedPart(Output(part.counts(), history), arrays, time.monotonic() - began)
