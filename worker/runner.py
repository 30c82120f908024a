"""What a worker process does once it is woken: claim, solve, record."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from fitq.service.broker import Publisher
from fitq.service.logs import log_context
from fitq.service.settings import Settings
from fitq.service.store import DatabaseUnavailable, JobKind
from fitq.service.store.claims import Claim, Claims
from fitq.service.store.database import Database
from fitq.service.store.recording import Failed, Finished, Outcome, record
from fitq.solver.errors import Cancelled, InputError
from fitq.worker.attempt import Attempt
from fitq.worker.heartbeat import Heartbeat
from fitq.worker.shutdown import Shutdown
from fitq.worker.solving import Solve, prepare

log = logging.getLogger(__name__)
T = TypeVar("T")

# A worker stays with one batch this long before the next in line has a turn: a second, or as
# much longer as keeps the loading of its data to a tenth of the work.
_SLICE_SECONDS = 1.0
_WORK_PER_LOAD = 10
_RETRY_SECONDS = 0.25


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
