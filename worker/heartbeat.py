"""The thread that keeps a running attempt's lease, shows its progress, and learns of its end."""

import logging
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fitq.service.store import DatabaseUnavailable
from fitq.service.store.claims import Claims
from fitq.worker.attempt import Attempt

log = logging.getLogger(__name__)

_BEAT_SECONDS = 0.2
# How long the solver may ignore being told to stop before its process is ended.
_DEAF_SECONDS = 20.0


class Heartbeat:
    """One thread serves every attempt of its process, so a quick job pays nothing for it."""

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
        """The attempt is waiting for the database, so the time until now does not make it hung."""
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
