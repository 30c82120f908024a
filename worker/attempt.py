"""An attempt at a task: the heartbeat that keeps its lease, and the shutdown that ends it."""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from fitq.service.store import DatabaseUnavailable, JobKind
from fitq.service.store.claims import Claim, Claims
from fitq.service.store.codec import pack_arrays
from fitq.solver.history import History
from fitq.solver.monitor import Monitor

_SNAPSHOT_SECONDS = 0.15
# A long history is shown less often, so that showing it takes a tenth of the time at most.
_WORK_PER_SNAPSHOT = 10
_BYTES_PER_SECOND = 2e6
log = logging.getLogger(__name__)
_BEAT_SECONDS = 0.2
# How long the solver may ignore being told to stop before its process is ended.
_DEAF_SECONDS = 20.0


class Shutdown:
    """Answers SIGTERM: at once if the process is idle, or once its job is out of its hands."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._deadline = math.inf
        self._busy = False

    def listen(self) -> None:
        signal.signal(signal.SIGTERM, lambda number, frame: self._request())

    @property
    def requested(self) -> bool:
        return self._deadline < math.inf

    @property
    def overdue(self) -> bool:
        """Whether running work has had its time to finish, and must be handed back."""
        return time.monotonic() >= self._deadline

    @contextmanager
    def deferred(self) -> Iterator[None]:
        self._busy = True
        try:
            yield
        finally:
            self._busy = False
            self._exit_if_idle()

    def _request(self) -> None:
        self._deadline = min(self._deadline, time.monotonic() + self._seconds)
        self._exit_if_idle()

    def _exit_if_idle(self) -> None:
        if self.requested and not self._busy:
            # Celery holds nothing worth saving, and its own exit can block on a silent broker.
            os._exit(0)


class Attempt(Monitor):
    """What passes between the solver and the heartbeat while a claim is worked on.

    The solver's thread writes `progress` and `snapshot`; the heartbeat's takes the snapshot.
    """

    def __init__(self, claim: Claim, shutdown: Shutdown) -> None:
        self.claim = claim
        self.began = time.monotonic()
        self.progress = 0.0
        self.snapshot: bytes | None = None
        self.lost = False
        self.kept_waiting = False
        self._shutdown = shutdown
        self._next_snapshot = self.began + _SNAPSHOT_SECONDS

    def cancelled(self) -> bool:
        return self.lost or self._shutdown.overdue

    def report(self, progress: float | None, history: Callable[[], History] | None) -> None:
        if progress is not None:
            self.progress = min(float(progress), 1.0)
        if history is None or self.claim.kind is not JobKind.FIT:
            return
        asked = time.monotonic()
        if asked >= self._next_snapshot:
            # The heartbeat may take the snapshot at any moment, so it is not read back.
            self.snapshot = snapshot = pack_arrays(history().to_arrays())
            self._next_snapshot = asked + max(
                _SNAPSHOT_SECONDS,
                _WORK_PER_SNAPSHOT * (time.monotonic() - asked),
                len(snapshot) / _BYTES_PER_SECOND,
            )


class Heartbeat:
    """Renews a running attempt's lease, shows its progress, and learns of its cancellation.

    One thread serves every attempt of its process, so a quick job pays nothing for it.
    """

    def __init__(self, claims: Claims, lease_seconds: float) -> None:
        self._claims = claims
        self._pause = min(_BEAT_SECONDS, lease_seconds / 5)
        self._lock = threading.Lock()
        self._attempt: Attempt | None = None
        threading.Thread(target=self._run, name="heartbeat", daemon=True).start()

    @contextmanager
    def keeping(self, attempt: Attempt) -> Iterator[None]:
        _set_alarm(attempt)
        self._attempt = attempt
        try:
            yield
        finally:
            with self._lock:
                self._attempt = None
                signal.setitimer(signal.ITIMER_REAL, 0)

    def excuse(self) -> None:
        """Restart the clock of an attempt that waits for the database, since it is not hung."""
        if attempt := self._attempt:
            attempt.kept_waiting = True
            _set_alarm(attempt)

    def _run(self) -> None:
        while True:
            time.sleep(self._pause)
            attempt = self._attempt
            if (
                attempt is None
                or attempt.lost
                or time.monotonic() - attempt.began < self._pause / 2
            ):
                continue
            try:
                # The work goes on through an outage, and its result is recorded afterwards.
                with suppress(DatabaseUnavailable):
                    self._beat(attempt)
            except Exception:
                log.exception("a heartbeat failed", extra={"job_id": attempt.claim.job_id})

    def _beat(self, attempt: Attempt) -> None:
        if attempt.kept_waiting:
            self._claims.restart_clock(attempt.claim)
            attempt.kept_waiting = False
        snapshot, attempt.snapshot = attempt.snapshot, None
        if not self._claims.renew(attempt.claim, attempt.progress, snapshot):
            attempt.lost = True
            with self._lock:
                if self._attempt is attempt:
                    signal.setitimer(signal.ITIMER_REAL, _DEAF_SECONDS)


def _set_alarm(attempt: Attempt) -> None:
    # SIGALRM has no handler, so the kernel ends even a process that is stuck inside C code.
    signal.setitimer(signal.ITIMER_REAL, attempt.claim.allowed_seconds + _DEAF_SECONDS)
