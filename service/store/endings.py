"""How a job ends. Whoever deletes its last task ends it, so it ends once."""

from typing import Any

from sqlalchemy import Connection, case, delete, func, insert, select, update

from fitq.service.store.chain import Chain, Earlier, given, giving
from fitq.service.store.records import Status
from fitq.service.store.sql import larger, notify_ended, now
from fitq.service.store.tables import WHOLE_JOB, events, jobs, outputs, tasks
from fitq.service.store.tallies import count_ending

_RETURNED = (
    "owner",
    "kind",
    "status",
    "verdict",
    "created_at",
    "started_at",
    "finished_at",
    "webhook",
)


def _mark_ended(earlier: Earlier) -> Any:
    """The link that gives the job `earlier["job"]` its last status, and tells those who wait."""
    return (
        update(jobs)
        .where(jobs.c.seq == earlier["job"])
        .values(
            status=given("status", jobs.c.status),
            verdict=given("verdict", jobs.c.verdict),
            error=given("error", jobs.c.error),
            progress=larger(jobs.c.progress, given("progress", jobs.c.progress)),
            finished_at=larger(now(), func.coalesce(jobs.c.started_at, jobs.c.created_at)),
        )
        .returning(*jobs.c[_RETURNED], notify_ended(*jobs.c["id", "owner"]).label("notified"))
    )


def _write_event(earlier: Earlier) -> Any:
    return earlier.insert(
        events,
        job=earlier["job"],
        owner=earlier["owner"],
        webhook=earlier["webhook"],
        due_at=case((earlier["webhook"].is_not(None), now())),
    )


ENDING = (_mark_ended, _write_event, count_ending)
"""The links that end the job `earlier["job"]`."""


def _this_job(earlier: Earlier) -> Any:
    return select(jobs.c.seq.label("job")).where(jobs.c.seq == given("job", jobs.c.seq))


_END = Chain(_this_job, *ENDING)


def end_job(connection: Connection, seq: int, status: Status, **columns: Any) -> None:
    """End a job whose tasks this transaction has deleted, setting its verdict or error."""
    values = {"verdict": None, "error": None, "progress": float(status is Status.FINISHED)}
    _END.run_on(connection, giving(job=seq, status=status.value, **values | columns))


def lock_tasks(connection: Connection, seq: int) -> None:
    """Take all of a job's tasks, in the order in which every other writer would."""
    ordered = select(tasks.c.start).where(tasks.c.job == seq).order_by(tasks.c.start)
    connection.execute(ordered.with_for_update()).all()


def abandon(connection: Connection, seq: int, status: Status, error: str | None = None) -> None:
    """End a job without a result, unless it has ended. The history so far stays readable."""
    lock_tasks(connection, seq)
    dropped = delete(tasks).where(tasks.c.job == seq).returning(tasks.c.history)
    histories = connection.execute(dropped).scalars().all()
    if not histories:
        return
    if histories[0] is not None:
        connection.execute(insert(outputs).values(job=seq, start=WHOLE_JOB, history=histories[0]))
    end_job(connection, seq, status, error=error)
