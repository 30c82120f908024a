"""Deleting jobs: one that a client names, or those that ended long ago."""

from collections.abc import Collection
from functools import partial
from itertools import accumulate
from typing import Any

from sqlalchemy import Connection, RowMapping, bindparam, delete, func, select, update

from fitq.service.store.codec import pack_json
from fitq.service.store.database import Database
from fitq.service.store.sql import now
from fitq.service.store.tables import events, jobs, outputs, requests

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


def delete_jobs(connection: Connection, seqs: Collection[int]) -> None:
    """Delete jobs that have ended. Their events keep what a listing showed of them."""
    rows = connection.execute(delete(jobs).where(jobs.c.seq.in_(seqs)).returning(jobs)).mappings()
    remains = [{"gone": row["seq"], "summary": _summary(row)} for row in rows]
    if remains:
        connection.execute(_KEEP_REMAINS, remains)


def _summary(job: RowMapping) -> bytes:
    """JSON that `Job.from_row` can read."""
    columns = {str(name): value for name, value in job.items()}
    return pack_json(columns | {"tags": job["tags"].decode(), "webhook": None})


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
    """Both databases know the length of a value without reading it."""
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
