"""What a worker process does once it is woken: claim, solve, record."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from fitq.service.broker import Publisher
from fitq.service.logs import log_context
from fitq.service.settings import Settings
from fitq.service.store import DatabaseUnavailable, JobKind, StoredRequest
from fitq.service.store.claims import Claim, Claims
from fitq.service.store.database import Database
from fitq.service.store.endings import Failed, Finished, FinishedPart, Outcome, Output, record
from fitq.solver.batch import BatchPlan, plan_batch, run_batch
from fitq.solver.comparison import plan_comparison, run_comparison
from fitq.solver.errors import Cancelled, InputError
from fitq.solver.fitted import SolvedFit
from fitq.solver.fitting import run_fit
from fitq.solver.history import History
from fitq.solver.limits import Limits
from fitq.solver.monitor import Monitor
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request
from fitq.worker.attempt import Attempt, Heartbeat, Shutdown

log = logging.getLogger(__name__)
T = TypeVar("T")

# A worker stays with one batch this long before the next in line has a turn: a second, or as
# much longer as keeps the loading of its data to a tenth of the work.
_SLICE_SECONDS = 1.0
_WORK_PER_LOAD = 10
_RETRY_SECONDS = 0.25
Solve = Callable[[Claim, Monitor], Outcome]


@dataclass(frozen=True)
class _Loaded:
    """A job that is ready to be solved, and how long a time slice of it lasts."""

    seq: int
    solve: Solve
    slice_seconds: float


class Runner:
    """Runs jobs of these kinds. A `spare` one serves only the keys that have nothing running."""

    def __init__(
        self,
        settings: Settings,
        holder: str,
        shutdown: Shutdown,
        kinds: Iterable[JobKind],
        spare: bool = False,
    ) -> None:
        self._limits = settings.limits
        self._shutdown = shutdown
        self._database = Database(settings, routine=True)
        self._claims = Claims(settings, holder)
        self._take_next = partial(self._claims.take_next, tuple(kinds), spare)
        self._publisher = Publisher(settings)
        self._heartbeat = Heartbeat(self._claims, settings.lease_seconds)
        self._loaded: _Loaded | None = None

    def run(self) -> bool:
        """Work until no task is left. Return whether there was any."""
        worked = False
        with self._shutdown.deferred(), suppress(Cancelled):
            while not self._shutdown.requested and (claim := self._persist(self._take_next)):
                worked = True
                with log_context(job_id=claim.job_id), suppress(Cancelled):
                    self._run_slice(claim)
            self._loaded = None
        return worked

    def _run_slice(self, first: Claim) -> None:
        began = time.monotonic()
        if self._loaded and self._loaded.seq != first.seq:
            self._loaded = None
        claim: Claim | None = first
        while claim:
            self._attempt(claim)
            if claim.stop == claim.size or self._shutdown.requested or self._loaded is None:
                return
            if time.monotonic() - began > self._loaded.slice_seconds:
                self._persist(partial(self._claims.send_to_back, first))
                return
            claim = self._persist(partial(self._claims.take, first.seq))

    def _attempt(self, claim: Claim) -> None:
        attempt = Attempt(claim, self._shutdown)
        part = {"curves": f"{claim.start}-{claim.stop - 1}"} if claim.kind is JobKind.BATCH else {}
        with log_context(attempt=claim.attempt, **part), self._heartbeat.keeping(attempt):
            log.debug("started")
            try:
                self._complete(attempt)
            except Cancelled:
                self._give_up(claim)
                raise

    def _complete(self, attempt: Attempt) -> None:
        try:
            self._loaded = self._loaded or self._load(attempt.claim)
            self._record(attempt, self._loaded.solve(attempt.claim, attempt))
        except Cancelled:
            raise
        except Exception as error:
            self._record(attempt, Failed(_explain(error)))

    def _record(self, attempt: Attempt, outcome: Outcome) -> None:
        if self._persist(lambda: record(self._database, attempt.claim, outcome)):
            _log_outcome(outcome, time.monotonic() - attempt.began)
        else:
            log.info("result refused: the job was cancelled, or given to another worker")

    def _load(self, claim: Claim) -> _Loaded:
        if claim.stop < claim.size:
            # Each worker that joins a batch invites one more, so every idle worker joins.
            self._publisher.announce(claim.kind)
        began = time.monotonic()
        stored = self._persist(lambda: self._claims.request(claim))
        if stored is None:
            raise Cancelled
        solve = prepare(claim.kind, stored, self._limits)
        took = time.monotonic() - began
        return _Loaded(claim.seq, solve, max(_SLICE_SECONDS, _WORK_PER_LOAD * took))

    def _give_up(self, claim: Claim) -> None:
        with suppress(DatabaseUnavailable):
            if self._claims.hand_back(claim):
                self._publisher.announce(claim.kind)
                log.info("handed back: this worker is stopping")
            else:
                log.info("stopped: the job was cancelled, or given to another worker")

    def _persist(self, action: Callable[[], T]) -> T:
        """Outwait an outage of the database, unless this process must stop."""
        warned = False
        while True:
            try:
                return action()
            except DatabaseUnavailable as error:
                if self._shutdown.overdue:
                    raise Cancelled from error
                if not warned:
                    log.warning("waiting for the database: %s", error)
                warned = True
                self._heartbeat.excuse()
                time.sleep(_RETRY_SECONDS)


def _explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return error.message
    if isinstance(error, MemoryError):
        return "The worker ran out of memory. Try less data or fewer parameters."
    log.error("an unexpected error ended the job", exc_info=error)
    return (
        f"An error in fitq ({type(error).__name__}) ended this job. "
        "The worker's log has the details, under the job's id."
    )


def _log_outcome(outcome: Outcome, seconds: float) -> None:
    took = {"seconds": round(seconds, 4)}
    if isinstance(outcome, Finished):
        log.info("finished", extra={"verdict": outcome.verdict, **took})
    elif isinstance(outcome, Failed):
        log.warning("failed", extra={"error": outcome.error, **took})
    else:
        log.info("finished a part", extra=took)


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
    """Give a comparison's verdict: its best model's, but at best doubtful if nothing was ranked."""
    verdict: str = best["verdict"]
    return "doubtful" if best["aicc"] is None and verdict == "good" else verdict


def _solve_part(plan: BatchPlan, time_limit: float, claim: Claim, monitor: Monitor) -> Outcome:
    began = time.monotonic()
    left = max(time_limit - claim.spent_seconds, 1e-9)
    part = run_batch(plan, monitor, claim.start, claim.stop, seconds=left)
    arrays = part.to_arrays()
    history = {name: arrays.pop(name) for name in list(arrays) if name.startswith("history_")}
    return FinishedPart(Output(part.counts(), history), arrays, time.monotonic() - began)
