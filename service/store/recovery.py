"""Which workers are alive, and taking back the tasks of those that are not.

Any number of processes may do this at once.
"""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import and_, delete, insert, select, update

from fitq.service.store.claims import requeue
from fitq.service.store.database import Database
from fitq.service.store.endings import abandon, lock_tasks
from fitq.service.store.figures import count_retry
from fitq.service.store.records import JobKind, Status
from fitq.service.store.sql import now
from fitq.service.store.tables import jobs, tasks, workers

MOST_LOSSES = 3


@dataclass(frozen=True)
class Presence:
    """One `fitq worker` or `fitq serve`. `id` is new at every start; `name` is its machine's."""

    id: str
    name: str
    processes: int

    def renew(self, database: Database, seconds: float) -> None:
        until = now() + seconds
        with database.connect() as connection:
            mine = update(workers).where(workers.c.id == self.id).values(alive_until=until)
            if not connection.execute(mine).rowcount:
                connection.execute(delete(workers).where(workers.c.alive_until < now()))
                entry = insert(workers).values(started_at=now(), alive_until=until, **vars(self))
                connection.execute(entry)

    def withdraw(self, database: Database) -> None:
        database.rows(delete(workers).where(workers.c.id == self.id))


@dataclass(frozen=True)
class Loss:
    """An attempt that came to nothing. Its job is to be announced again, unless it has `failed`."""

    job_id: str
    kind: JobKind
    cause: str
    failed: bool


def read_clock(database: Database) -> float:
    with database.connect() as connection:
        return connection.execute(select(now())).scalar_one()


def reclaim_expired(database: Database, before: float | None = None) -> list[Loss]:
    """Take back the tasks whose leases have run out, by now or `before` a reading of the clock."""
    expired = tasks.c.lease_until < (now() if before is None else before)
    return _reclaim(database, expired, "died or stopped answering")


def reclaim_from(database: Database, holder: str, fate: str) -> list[Loss]:
    """Take back, without waiting for its lease, the task of a process known to be dead."""
    return _reclaim(database, tasks.c.holder == holder, fate)


def fail_overdue(database: Database) -> list[Loss]:
    """Fail the jobs that are hung: their leases are renewed, but their time is long past."""
    overdue = and_(
        tasks.c.claimed_at + tasks.c.allowed_seconds < tasks.c.lease_until,
        tasks.c.claimed_at + tasks.c.allowed_seconds < now(),
    )
    return _reclaim(database, overdue, "ran far past the job's time limit", most_losses=1)


def _reclaim(
    database: Database, lost: Any, fate: str, most_losses: int = MOST_LOSSES
) -> list[Loss]:
    found = select(*tasks.c["job", "start"], *jobs.c["id", "owner", "kind"]).join(jobs).where(lost)
    losses = []
    for row in database.rows(found):
        this = and_(tasks.c.job == row["job"], tasks.c.start == row["start"])
        with database.transaction() as connection:
            lock_tasks(connection, row["job"])
            # Asked again under the lock: a heartbeat or another recovery may have come first.
            counted = update(tasks).where(this, lost).values(losses=tasks.c.losses + 1)
            count = connection.scalar(counted.returning(tasks.c.losses))
            if count is None:
                continue
            failed = count >= most_losses
            if failed:
                abandon(connection, row["job"], Status.FAILED, _reason(fate, most_losses))
            else:
                requeue(connection, row["job"], this)
                count_retry(connection, row["owner"], row["kind"])
        losses.append(Loss(row["id"], JobKind(row["kind"]), f"its worker process {fate}", failed))
    return losses


def _reason(fate: str, attempts: int) -> str:
    if attempts == 1:
        return f"The worker {fate}, and was stopped. Try less data or a simpler model."
    return (
        f"The job was given up after {attempts} attempts were lost; in the last, its worker "
        f"process {fate}. It may need more memory than a worker has: try less data."
    )
