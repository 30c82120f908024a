"""The feed of jobs as they end, and waiting on it.

An event is written in the transaction that ends its job.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import accumulate
from typing import Any

import orjson
from sqlalchemy import bindparam, func, select

from fitq.service.store.database import Database
from fitq.service.store.errors import DatabaseUnavailable
from fitq.service.store.records import Caller, Job
from fitq.service.store.sql import ENDINGS_CHANNEL
from fitq.service.store.tables import WHOLE_JOB, events, jobs, outputs

_UNENDED = select(jobs.c.id).where(
    jobs.c.id.in_(bindparam("ids", expanding=True)), jobs.c.finished_at.is_(None)
)
_NEWEST = select(func.coalesce(func.max(events.c.seq), 0).label("position"))
_NEWEST_OF_OWNER = _NEWEST.where(events.c.owner == bindparam("owner"))
_QUICKEST_POLL, _SLOWEST_POLL = 0.002, 0.05
# Notices are lost while disconnected, so PostgreSQL is asked as well, this often.
_SWEEP_SECONDS = 0.25
# A page with results ends early once it holds this much.
_PAGE_BYTES = 16 * 2**20
WITH_JOBS = select(events.c.seq.label("position"), events.c.remains, jobs).select_from(
    events.outerjoin(jobs, jobs.c.seq == events.c.job)
)
"""Rows for `Event.from_row`."""


@dataclass(frozen=True)
class _Feed:
    """The events beyond `position` of one owner, or with None of all."""

    owner: str | None
    position: int


_Awaited = str | _Feed
"""A job's id, or a feed."""


class Watcher:
    """Learns that jobs have ended, with one thread and connection for all of a process's waiters.

    PostgreSQL sends a notice as a job ends, and SQLite is polled; both only while someone waits.
    """

    def __init__(self, database: Database) -> None:
        self.stopped = False
        self._database = database
        self._lock = threading.Lock()
        self._waiting: dict[threading.Event, _Awaited] = {}
        # A quick job can end between its submission and the start of the wait for it.
        self._just_ended: deque[str] = deque(maxlen=256)
        self._arrival = threading.Event()
        self._thread: threading.Thread | None = None

    def wait(self, job_id: str, seconds: float) -> None:
        """Block until the job has ended or gone, or the time has passed."""
        with self._expecting(job_id) as ended:
            ended.wait(seconds)

    def expecting_event(
        self, owner: str | None, position: int
    ) -> AbstractContextManager[threading.Event]:
        """A flag that is set when the owner may have an event beyond `position`."""
        return self._expecting(_Feed(owner, position))

    def stop(self) -> None:
        self.stopped = True
        self._release(lambda awaited: True)
        self._arrival.set()

    @contextmanager
    def _expecting(self, awaited: _Awaited) -> Iterator[threading.Event]:
        flag = threading.Event()
        with self._lock:
            self._waiting[flag] = awaited
            if self.stopped or awaited in self._just_ended:
                flag.set()
            # Started here because threads do not survive the fork of a server's processes.
            elif self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(target=self._watch, name="watcher", daemon=True)
                self._thread.start()
        self._arrival.set()
        try:
            yield flag
        finally:
            with self._lock:
                del self._waiting[flag]

    def _watch(self) -> None:
        while not self.stopped:
            try:
                self._poll() if self._database.is_sqlite else self._listen()
            except DatabaseUnavailable:
                time.sleep(_SWEEP_SECONDS)

    def _poll(self) -> None:
        """Ask often just after a waiter arrives, as most jobs are quick, and then less often."""
        pause = _QUICKEST_POLL
        while not self.stopped:
            if not self._waiting:
                self._arrival.wait()
            if self._arrival.is_set():
                self._arrival.clear()
                pause = _QUICKEST_POLL
            time.sleep(pause)
            pause = min(pause * 1.15, _SLOWEST_POLL)
            self._sweep()

    def _listen(self) -> None:
        with self._database.connect() as connection:
            try:
                listener: Any = connection.connection.driver_connection
                with suppress(listener.Error):
                    while not self.stopped:
                        connection.exec_driver_sql(f"LISTEN {ENDINGS_CHANNEL}")
                        self._hear_while_needed(listener)
                        # Every notice wakes this thread and its server process, to no purpose now.
                        connection.exec_driver_sql(f"UNLISTEN {ENDINGS_CHANNEL}")
                        if not self.stopped:
                            self._arrival.wait()
            finally:
                connection.invalidate()

    def _hear_while_needed(self, listener: Any) -> None:
        while not self.stopped and (self._waiting or self._arrival.is_set()):
            self._arrival.clear()
            self._sweep()
            for notice in listener.notifies(timeout=_SWEEP_SECONDS):
                self._hear(*notice.payload.partition(" ")[::2])

    def _hear(self, job_id: str, owner: str) -> None:
        with self._lock:
            self._just_ended.append(job_id)
        self._release(
            lambda each: each.owner in (None, owner) if isinstance(each, _Feed) else each == job_id
        )

    def _sweep(self) -> None:
        with self._lock:
            awaited = set(self._waiting.values())
        ids = {each for each in awaited if isinstance(each, str)}
        unended = self._database.rows(_UNENDED, {"ids": list(ids)}) if ids else ()
        ready: set[_Awaited] = {*(ids - {row["id"] for row in unended})}
        ready.update(each for each in awaited if isinstance(each, _Feed) and self._has_news(each))
        self._release(ready.__contains__)

    def _has_news(self, feed: _Feed) -> bool:
        query = _NEWEST if feed.owner is None else _NEWEST_OF_OWNER
        return bool(
            self._database.rows(query, {"owner": feed.owner})[0]["position"] > feed.position
        )

    def _release(self, is_ready: Callable[[_Awaited], bool]) -> None:
        with self._lock:
            for flag, awaited in self._waiting.items():
                if is_ready(awaited):
                    flag.set()


@dataclass(frozen=True)
class Event:
    """The end of a job. `position` orders the feed."""

    position: int
    job: Job

    @property
    def timestamp(self) -> datetime:
        return self.job.finished_at or self.job.created_at

    @classmethod
    def from_row(cls, row: Mapping[Any, Any]) -> "Event":
        job = orjson.loads(row["remains"]) if row["remains"] else row
        return cls(row["position"], Job.from_row(job))


class Events:
    def __init__(self, database: Database, watcher: Watcher) -> None:
        self._database = database
        self._watcher = watcher

    def after(self, caller: Caller, position: int, limit: int, seconds: float = 0) -> list[Event]:
        """The caller's next events, without results. If there is none, wait this long for one."""
        owner = None if caller.operator else caller.owner
        if seconds <= 0:
            return self._read(owner, position, limit)
        deadline = time.monotonic() + seconds
        # Expected before the first look, or an event could slip in between the two.
        with self._watcher.expecting_event(owner, position) as news:
            while not (found := self._read(owner, position, limit)) and not self._watcher.stopped:
                if not news.wait(deadline - time.monotonic()):
                    break
                news.clear()
        return found

    def with_results(self, page: Sequence[Event]) -> list[Event]:
        """As many of the first events as fit a page, and at least one, with their results."""
        sizes = self._by_job(func.length(outputs.c.result), page)
        before = accumulate((sizes.get(event.job.seq) or 0 for event in page), initial=0)
        kept = [event for event, size in zip(page, before, strict=False) if size < _PAGE_BYTES]
        results = self._by_job(outputs.c.result, kept)
        return [
            replace(event, job=replace(event.job, result=orjson.loads(result)))
            if (result := results.get(event.job.seq))
            else event
            for event in kept
        ]

    def _read(self, owner: str | None, position: int, limit: int) -> list[Event]:
        query = WITH_JOBS.where(events.c.seq > position).order_by(events.c.seq).limit(limit)
        if owner is not None:
            query = query.where(events.c.owner == owner)
        return [Event.from_row(row) for row in self._database.rows(query)]

    def _by_job(self, value: Any, page: Sequence[Event]) -> dict[int, Any]:
        query = select(outputs.c.job, value.label("value")).where(
            outputs.c.job.in_([event.job.seq for event in page]), outputs.c.start == WHOLE_JOB
        )
        return {row["job"]: row["value"] for row in self._database.rows(query)}
