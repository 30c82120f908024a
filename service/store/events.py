"""The feed of jobs as they end. An event is written in the transaction that ends its job."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import accumulate
from typing import Any

import orjson
from sqlalchemy import func, select

from fitq.service.store.database import Database
from fitq.service.store.records import Caller, Job
from fitq.service.store.tables import WHOLE_JOB, events, jobs, outputs
from fitq.service.store.watcher import Watcher

# A page with results ends early once it holds this much.
_PAGE_BYTES = 16 * 2**20

WITH_JOBS = select(events.c.seq.label("position"), events.c.remains, jobs).select_from(
    events.outerjoin(jobs, jobs.c.seq == events.c.job)
)
"""Rows for `Event.from_row`."""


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
