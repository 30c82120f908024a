"""The loop that makes good what dead workers, lost messages and long jobs leave undone.

It needs neither Celery nor a working broker, and every worker runs a copy.
"""

import logging
import signal
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

from fitq.service.broker import Publisher
from fitq.service.broker.publisher import Lane
from fitq.service.settings import Settings
from fitq.service.store import DatabaseUnavailable, SchemaMismatch
from fitq.service.store.database import Database
from fitq.service.store.figures import fold_past_minutes
from fitq.service.store.jobs import delete_expired_events, delete_old_jobs, last_deletion
from fitq.service.store.lines import Line, waiting_lines
from fitq.service.store.recovery import (
    Loss,
    Presence,
    fail_overdue,
    read_clock,
    reclaim_expired,
    reclaim_from,
)
from fitq.service.store.schema import check_schema

log = logging.getLogger(__name__)

_SWEEP_SECONDS = 0.25
# A lease is taken back once this many sweeps have found it expired. After a stall that held up
# everything, such as a machine's sleep, a healthy worker renews its lease in that time.
_SWEEPS_OF_GRACE = 4
# A spare process has this long to start and take a task before another is called for it.
_STARTING_SECONDS = 1.0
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


def recover(settings: Settings, presence: Presence, summon: Callable[[], None]) -> None:
    """Sweep until SIGTERM. `summon` starts a spare process, if the limit on them allows."""
    await_database(settings)
    stops: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, frame: stops.append(number))
    recovery = Recovery(settings, presence, summon)
    while not stops:
        recovery.sweep()
        time.sleep(min(_SWEEP_SECONDS, settings.lease_seconds / 4))
    recovery.close()


class Recovery:
    def __init__(self, settings: Settings, presence: Presence, summon: Callable[[], None]) -> None:
        self._summon = summon
        self._settings = settings
        self._presence = presence
        self._database = Database(settings)
        self._publisher = Publisher(settings)
        self._failed_at: float | None = None
        self._swept_at: deque[float] = deque(maxlen=_SWEEPS_OF_GRACE)
        self._erased: float | None = 0.0
        self._renew_at = self._fold_at = 0.0
        self._summon_at: dict[tuple[int, int], float] = {}

    def sweep(self) -> None:
        with self._outlasting_outages():
            self._show_presence()
            self._reclaim()
            lines = waiting_lines(self._database)
            self._summon_for_shut_out(lines)
            self._announce_unheard(lines)
        # Apart from the rest, which a full disk stops and tidying may mend.
        with self._outlasting_outages():
            self._tidy()

    @contextmanager
    def _outlasting_outages(self) -> Iterator[None]:
        try:
            yield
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
        self._swept_at.append(read_clock(self._database))
        expired = reclaim_expired(self._database, before=self._swept_at[0])
        _follow_up(self._publisher, expired + fail_overdue(self._database))

    def _summon_for_shut_out(self, lines: list[Line]) -> None:
        """Call a spare process if a line has nothing running, and has not moved for a sweep."""
        moment = time.monotonic()
        earlier = self._summon_at
        self._summon_at = {
            line.first: earlier.get(line.first, moment) for line in lines if not line.running
        }
        due = next((task for task, at in self._summon_at.items() if at < moment), None)
        if due is not None:
            self._summon()
            self._summon_at[due] = moment + _STARTING_SECONDS

    def _announce_unheard(self, lines: list[Line]) -> None:
        for lane in {Lane.of(line.kind) for line in lines if line.waited > _SWEEP_SECONDS}:
            if self._publisher.waiting(lane) == 0:
                for _ in range(self._presence.processes):
                    self._publisher.announce(lane.kinds[0])
                log.info("announced queued jobs again", extra={"lane": lane.name.lower()})

    def _tidy(self) -> None:
        days = self._settings.retention_days
        if days is not None and (deleted := delete_old_jobs(self._database, days)):
            log.info("deleted old jobs", extra={"jobs": deleted})
        if self._database.file:
            self._database.file.keep_reserve()
            deletion = last_deletion(self._database)
            if deletion != self._erased and self._database.erase_deleted():
                self._erased = deletion
        if time.monotonic() >= self._fold_at and not delete_expired_events(self._database):
            fold_past_minutes(self._database)
            self._fold_at = time.monotonic() + _FOLD_SECONDS


def _follow_up(publisher: Publisher, losses: list[Loss]) -> None:
    for loss in losses:
        verb = "failed" if loss.failed else "queued again"
        log.warning("%s: %s", verb, loss.cause, extra={"job_id": loss.job_id})
        if not loss.failed:
            publisher.announce(loss.kind)
