"""Finding work that has gone astray. Any number of processes may do this at once."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, and_, select, tuple_, update

from service.store.chain import Chain, Earlier, given, giving
from service.store.claims import requeue
from service.store.database import Database
from service.store.endings import abandon, lock_tasks
from service.store.records import Kind, Status
from service.store.sql import larger, now
from service.store.tables import jobs, tasks
from service.store.tallies import count_retry

MOST_LOSSES = 3
_MOST_ANNOUNCED = 2000


@dataclass(frozen=True)
class Loss:
    """An attempt that came to nothing. Its job is to be announced again, unless it has `failed`."""

    job_id: str
    kind: Kind
    cause: str
    failed: bool


def _read_job(earlier: Earlier) -> Any:
    return select(*jobs.c["owner", "kind"]).where(jobs.c.seq == given("job", jobs.c.seq))


_COUNT_RETRY = Chain(_read_job, count_retry)


def reclaim_expired(database: Database) -> list[Loss]:
    """Take back the tasks whose leases have run out."""
    return _reclaim(database, tasks.c.lease_until < now(), "died or stopped answering")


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
    found = select(*tasks.c["job", "start"], *jobs.c["id", "kind"]).join(jobs).where(lost)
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
                _retry(connection, row["job"], this)
        losses.append(Loss(row["id"], Kind(row["kind"]), f"its worker process {fate}", failed))
    return losses


def _retry(connection: Connection, seq: int, task: Any) -> None:
    requeue(connection, seq, task)
    _COUNT_RETRY.run_on(connection, giving(job=seq))


def _reason(fate: str, attempts: int) -> str:
    if attempts == 1:
        return f"The worker {fate}, and was stopped. Try less data or a simpler model."
    return (
        f"The job was given up after {attempts} attempts were lost; in the last, its worker "
        f"process {fate}. It may need more memory than a worker has: try less data."
    )


def take_stale(
    database: Database, kinds: list[Kind], seconds: float, back_off: bool
) -> list[tuple[str, Kind]]:
    """The oldest jobs with a free task last announced `seconds` ago, now marked as announced.

    With `back_off` the pause is also at least the wait before that announcement, so it doubles.
    """
    pause = larger(seconds, tasks.c.announced_at - tasks.c.queued_at) if back_off else seconds
    rows = database.rows(
        select(*tasks.c["job", "start"], *jobs.c["id", "kind"])
        .join(jobs)
        .where(tasks.c.holder.is_(None), tasks.c.announced_at + pause < now())
        # The status follows from the task, but lets an index pass over another lane's backlog.
        .where(jobs.c.status.in_(["queued", "running"]), jobs.c.kind.in_(list(map(str, kinds))))
        .order_by(tasks.c.job)
        .limit(_MOST_ANNOUNCED)
    )
    if rows:
        free = (
            select(*tasks.c["job", "start"])
            .where(tasks.c.job.in_({row["job"] for row in rows}), tasks.c.holder.is_(None))
            .with_for_update(skip_locked=True)
            .correlate(None)
        )
        stale = tuple_(*tasks.c["job", "start"]).in_(free)
        database.rows(update(tasks).where(stale).values(announced_at=now()))
    return list(dict.fromkeys((row["id"], Kind(row["kind"])) for row in rows))
