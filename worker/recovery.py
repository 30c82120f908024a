"""The loop that makes good what dead workers and lost messages leave undone.

It needs neither Celery nor a working broker, and every worker runs a copy.
"""

import logging
import signal
import time
from contextlib import closing, suppress

from service.broker import Publisher
from service.broker.routing import Lane
from service.settings import Settings
from service.store import DatabaseUnavailable, Kind, SchemaMismatch
from service.store.database import Database
from service.store.presence import Presence
from service.store.recovery import Loss, fail_overdue, reclaim_expired, reclaim_from, take_stale
from service.store.retention import delete_old_jobs
from service.store.schema import check_schema
from service.store.tallies import fold_past_minutes

log = logging.getLogger(__name__)

_SWEEP_SECONDS = 0.5
# A job that is still free this long after its announcement, with its lane empty, has no message.
_UNANSWERED_SECONDS = 1.0
_LEAST_PRESENCE_SECONDS = 5.0
_FOLD_SECONDS = 300.0


def await_database(settings: Settings) -> None:
    """Block until the database answers and has this release's tables."""
    with closing(Database(settings)) as database:
        while True:
            with suppress(DatabaseUnavailable, SchemaMismatch):
                return check_schema(database)
            time.sleep(_SWEEP_SECONDS)


def recover_from(settings: Settings, holder: str, fate: str) -> None:
    """Free a dead process's task now. If the database is away, its lease will run out later."""
    database, publisher = Database(settings), Publisher(settings)
    with closing(database), closing(publisher), suppress(DatabaseUnavailable):
        _follow_up(publisher, reclaim_from(database, holder, fate))


def recover(settings: Settings, presence: Presence) -> None:
    """Sweep until SIGTERM."""
    await_database(settings)
    stops: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, frame: stops.append(number))
    recovery = Recovery(settings, presence)
    while not stops:
        recovery.sweep()
        time.sleep(min(_SWEEP_SECONDS, settings.lease_seconds / 4))
    recovery.close()


class Recovery:
    def __init__(self, settings: Settings, presence: Presence) -> None:
        self._settings = settings
        self._presence = presence
        self._database = Database(settings)
        self._publisher = Publisher(settings)
        self._failed_at: float | None = None
        self._renew_at = self._fold_at = 0.0
        self._backlog_due = dict.fromkeys(Lane, 0.0)

    def sweep(self) -> None:
        try:
            self._show_presence()
            self._reclaim()
            self._announce_stale()
            self._tidy()
        except DatabaseUnavailable as error:
            if self._failed_at is None:
                log.warning("waiting for the database: %s", error)
            self._failed_at = time.monotonic()

    def close(self) -> None:
        with suppress(DatabaseUnavailable):
            self._presence.withdraw(self._database)
        self._database.close()
        self._publisher.close()

    def _show_presence(self) -> None:
        if time.monotonic() >= self._renew_at:
            seconds = max(self._settings.lease_seconds, _LEAST_PRESENCE_SECONDS)
            self._presence.renew(self._database, seconds)
            self._renew_at = time.monotonic() + seconds / 4

    def _reclaim(self) -> None:
        # No worker could renew its lease during an outage, so each gets the time to do so first.
        if self._failed_at and time.monotonic() - self._failed_at < self._settings.lease_seconds:
            return
        self._failed_at = None
        _follow_up(self._publisher, reclaim_expired(self._database) + fail_overdue(self._database))

    def _announce_stale(self) -> None:
        for lane in Lane:
            waiting = self._publisher.waiting(lane)
            if waiting is None:
                return
            # Looking through a backlog is costly, and a job in it most likely has its message.
            if waiting and time.monotonic() < self._backlog_due[lane]:
                continue
            self._backlog_due[lane] = time.monotonic() + self._settings.lease_seconds / 4
            kinds = [kind for kind in Kind if Lane.of(kind) is lane]
            seconds = self._settings.lease_seconds if waiting else _UNANSWERED_SECONDS
            stale = take_stale(self._database, kinds, seconds, back_off=waiting > 0)
            for job_id, kind in stale:
                self._publisher.announce(job_id, kind)
            if stale:
                log.info("announced queued jobs again", extra={"jobs": len(stale)})

    def _tidy(self) -> None:
        days = self._settings.retention_days
        if days is not None and (deleted := delete_old_jobs(self._database, days)):
            log.info("deleted old jobs", extra={"jobs": deleted})
        if time.monotonic() >= self._fold_at:
            fold_past_minutes(self._database)
            self._fold_at = time.monotonic() + _FOLD_SECONDS


def _follow_up(publisher: Publisher, losses: list[Loss]) -> None:
    for loss in losses:
        verb = "failed" if loss.failed else "queued again"
        log.warning("%s: %s", verb, loss.cause, extra={"job_id": loss.job_id})
        if not loss.failed:
            publisher.announce(loss.job_id, loss.kind)
