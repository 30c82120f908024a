"""Making, finding, cancelling and deleting jobs. Another owner's job is treated as missing."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

from sqlalchemy import Connection, RowMapping, and_, bindparam, delete, func, select, update

from fitq.json_text import encode_json
from fitq.service.store.database import Database
from fitq.service.store.endings import abandon
from fitq.service.store.errors import DatabaseUnavailable
from fitq.service.store.events import Watcher
from fitq.service.store.intake import key_digest, store_job
from fitq.service.store.listing import JobFilter, JobPage, Listing
from fitq.service.store.records import ANYONE, Admission, Caller, Job, KeyedJob, NewJob, Status
from fitq.service.store.sql import now
from fitq.service.store.tables import WHOLE_JOB, events, jobs, outputs, requests

_WITH_RESULTS = select(jobs, outputs.c.result).outerjoin(
    outputs, and_(outputs.c.job == jobs.c.seq, outputs.c.start == WHOLE_JOB)
)
_GET = _WITH_RESULTS.where(jobs.c.id == bindparam("id"))
_DAY = 86_400
# A reader of the feed that is this far behind still hears of jobs that have been deleted.
_EVENT_DAYS = 7
# So few jobs and bytes are deleted at once that other writers never wait long.
_MOST_JOBS = 200
_MOST_BYTES = 64 * 2**20
_KEEP_REMAINS = (
    update(events)
    .where(events.c.job == bindparam("gone"))
    .values(remains=bindparam("summary"), expires_at=now() + _EVENT_DAYS * _DAY)
)


class Jobs:
    def __init__(self, database: Database, watcher: Watcher, max_queued: int) -> None:
        self._database = database
        self._max_queued = max_queued
        self._watcher = watcher

    def create(self, caller: Caller, new: NewJob) -> Admission:
        """Commit a job. Repeating an idempotency key gives the first job, as it is now.

        Raises `QueueFull` or `IdempotencyConflict`.
        """
        admission = store_job(self._database, caller.owner, new, self._max_queued)
        if admission.job.status is Status.FINISHED:
            return replace(admission, job=self.get(caller, admission.job.id) or admission.job)
        return admission

    def get(self, caller: Caller, job_id: str) -> Job | None:
        row = self._database.frequent_row(_GET, {"id": job_id})
        if row is None or not (caller.operator or row["owner"] == caller.owner):
            return None
        return Job.from_row(row)

    def with_key(self, caller: Caller, key: str) -> KeyedJob | None:
        """The job that the caller submitted with this idempotency key."""
        keyed = jobs.c.idempotency_digest == key_digest(caller.owner, key)
        row = self._database.row(_WITH_RESULTS.where(keyed))
        if row is None:
            return None
        return KeyedJob(Job.from_row(row), row["fingerprint"].split(), row["data_from"])

    def wait(self, job: Job, seconds: float) -> Job | None:
        """The job once it has ended or the time has passed; None if it was deleted meanwhile.

        No connection is held while waiting.
        """
        if job.status.ended or seconds <= 0:
            return job
        self._watcher.wait(job.id, seconds)
        return self.get(ANYONE, job.id)

    def list(
        self,
        caller: Caller,
        where: JobFilter,
        limit: int,
        before: int | None = None,
        after: int | None = None,
    ) -> JobPage:
        """Up to `limit` jobs without their results, from just below or just above a `seq`."""
        return Listing(self._database, caller, where).page(limit, before, after)

    def count(self, caller: Caller, where: JobFilter, most: int = 10_000) -> int:
        """How many jobs the filter admits. Counting stops at `most`."""
        return Listing(self._database, caller, where).count(most)

    def cancel(self, job: Job) -> Job | None:
        """Cancel a queued or running job at once; one that has ended is returned as it is."""
        if not job.status.ended:
            with self._database.transaction() as connection:
                abandon(connection, job.seq, Status.CANCELLED)
        return self.get(ANYONE, job.id)

    def delete(self, job: Job) -> None:
        """Remove a job with its data and results, cancelling it first if need be."""

        def remove(connection: Connection) -> None:
            abandon(connection, job.seq, Status.CANCELLED)
            delete_jobs(connection, [job.seq])

        self._database.make_room(remove)
        with suppress(DatabaseUnavailable):  # A worker finishes what is left undone.
            self._database.erase_deleted()


def delete_jobs(connection: Connection, seqs: Collection[int]) -> None:
    """Delete jobs that have ended. Their events keep what a listing showed of them."""
    rows = connection.execute(delete(jobs).where(jobs.c.seq.in_(seqs)).returning(jobs)).mappings()
    remains = [{"gone": row["seq"], "summary": _summary(row)} for row in rows]
    if remains:
        connection.execute(_KEEP_REMAINS, remains)


def last_deletion(database: Database) -> float | None:
    """Give a mark that changes whenever a job is deleted."""
    latest = select(func.max(events.c.expires_at)).where(events.c.expires_at.is_not(None))
    with database.connect() as connection:
        mark: float | None = connection.scalar(latest)
    return mark


def _summary(job: RowMapping) -> bytes:
    """JSON that `Job.from_row` can read."""
    columns = {str(name): value for name, value in job.items()}
    return encode_json(columns | {"tags": job["tags"].decode(), "webhook": None})


def delete_old_jobs(database: Database, days: float) -> int:
    """Delete some of the jobs that ended over `days` ago, and return how many. Call it again."""
    size = _bytes(requests, "spec", "data") + _bytes(outputs, "result", "arrays", "history")
    old = select(jobs.c.seq, size.label("bytes")).where(jobs.c.finished_at < now() - days * _DAY)
    rows = database.rows(old.order_by(jobs.c.finished_at).limit(_MOST_JOBS))
    before = accumulate((row["bytes"] for row in rows), initial=0)
    chosen = [row["seq"] for row, size in zip(rows, before, strict=False) if size < _MOST_BYTES]
    if chosen:
        database.make_room(partial(delete_jobs, seqs=chosen))
    return len(chosen)


def _bytes(table: Any, *columns: str) -> Any:
    """Sum the sizes of a job's values, which both databases know without reading them."""
    length: Any = sum(func.coalesce(func.length(table.c[name]), 0) for name in columns)
    total = select(func.coalesce(func.sum(length), 0)).where(table.c.job == jobs.c.seq)
    return total.scalar_subquery()


def delete_expired_events(database: Database) -> int:
    """Delete some events of jobs that are long gone, and return how many. Call it again."""
    expired = select(events.c.seq).where(events.c.expires_at < now(), events.c.due_at.is_(None))
    found = [row["seq"] for row in database.rows(expired.limit(_MOST_JOBS))]
    if found:
        database.rows(delete(events).where(events.c.seq.in_(found)))
    return len(found)
