"""Deleting jobs that ended long ago."""

from sqlalchemy import delete, select

from service.store.database import Database
from service.store.sql import now
from service.store.tables import jobs

# Few enough that other writers never wait long.
_AT_ONCE = 200


def delete_old_jobs(database: Database, days: float) -> int:
    """Delete some of the jobs that ended over `days` ago, and return how many. Call it again."""
    old = select(jobs.c.seq).where(jobs.c.finished_at < now() - days * 86_400)
    found = [row["seq"] for row in database.rows(old.order_by(jobs.c.finished_at).limit(_AT_ONCE))]
    if found:
        with database.bulk():
            database.rows(delete(jobs).where(jobs.c.seq.in_(found)))
    return len(found)
