"""How a job ends: recording an attempt's outcome, or abandoning the job.

Whoever deletes a job's last task ends the job in that transaction, so it ends once.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson
from sqlalchemy import Connection, case, delete, exists, func, insert, literal, select, update

from fitq.json_text import encode_json
from fitq.service.store.claims import ADVANCE, HELD, Claim
from fitq.service.store.codec import Arrays, pack_arrays
from fitq.service.store.database import Database
from fitq.service.store.figures import count_ending
from fitq.service.store.records import Status
from fitq.service.store.sql import Chain, Earlier, given, giving, larger, notify_ended, now
from fitq.service.store.tables import WHOLE_JOB, events, jobs, outputs, tasks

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


@dataclass(frozen=True)
class Output:
    """A result as JSON, with its history if it has one."""

    result: Mapping[str, Any]
    history: Arrays | None = None


@dataclass(frozen=True)
class Finished:
    """A whole fit, or a comparison with its members by number."""

    verdict: str
    output: Output
    members: Mapping[int, Output] = field(default_factory=dict)


@dataclass(frozen=True)
class FinishedPart:
    """A part of a batch. Its `output` holds the counts of verdicts, and the curves' histories."""

    output: Output
    arrays: Arrays
    seconds: float


@dataclass(frozen=True)
class Failed:
    """No result, for a reason that another attempt would not change."""

    error: str


Outcome = Finished | FinishedPart | Failed


def _delete_task(earlier: Earlier) -> Any:
    return delete(tasks).where(HELD).returning(tasks.c.job)


def _insert_whole(earlier: Earlier) -> Any:
    contents = {
        column.name: given(column.name, column) for column in outputs.c["result", "history"]
    }
    return earlier.insert(outputs, job=earlier["job"], start=literal(WHOLE_JOB), **contents)


_FINISH = Chain(_delete_task, _insert_whole, *ENDING)
_DELETE_TASK = delete(tasks).where(HELD)
_THIS_JOB = jobs.c.seq == given("job", jobs.c.seq)
_SPEND = (
    update(jobs)
    .where(_THIS_JOB)
    .values(spent_seconds=jobs.c.spent_seconds + given("seconds", jobs.c.spent_seconds))
)


def record(database: Database, claim: Claim, outcome: Outcome) -> bool:
    """Record an attempt's outcome. Return False, changing nothing, if its claim has lapsed."""
    with database.bulk():
        match outcome:
            case Finished():
                return _finish(database, claim, outcome)
            case FinishedPart():
                return _finish_part(database, claim, outcome)
            case Failed():
                return _fail(database, claim, outcome)


def _packed(output: Output) -> dict[str, Any]:
    history = None if output.history is None else pack_arrays(output.history)
    return {"result": encode_json(output.result), "history": history}


def _finish(database: Database, claim: Claim, finished: Finished) -> bool:
    ending = {"status": Status.FINISHED.value, "error": None, "progress": 1.0}
    values = claim.fence | giving(verdict=finished.verdict, **ending, **_packed(finished.output))
    if not finished.members:
        return _FINISH.run(database, values) is not None
    members = [{"start": number, **_packed(one)} for number, one in finished.members.items()]
    with database.transaction() as connection:
        if _FINISH.run_on(connection, values) is None:
            return False
        connection.execute(insert(outputs).values(job=claim.seq), members)
    return True


def _finish_part(database: Database, claim: Claim, part: FinishedPart) -> bool:
    row = {"job": claim.seq, "start": claim.start, "arrays": pack_arrays(part.arrays)}
    row |= _packed(part.output)
    with database.transaction() as connection:
        if not connection.execute(_DELETE_TASK, claim.fence).rowcount:
            return False
        connection.execute(insert(outputs), row)
        # This locks the job, so of two last parts ending together the second sees no task left.
        connection.execute(_SPEND, giving(job=claim.seq, seconds=part.seconds))
        if not connection.execute(ADVANCE, giving(job=claim.seq)).rowcount:
            _finish_batch(connection, claim.seq)
    return True


def _finish_batch(connection: Connection, seq: int) -> None:
    counts: Counter[str] = Counter()
    for result in connection.scalars(select(outputs.c.result).where(outputs.c.job == seq)):
        counts.update(orjson.loads(result))
    connection.execute(insert(outputs), {"job": seq, "start": WHOLE_JOB, **_packed(Output(counts))})
    worst = next((verdict for verdict in ("failed", "doubtful") if counts[verdict]), "good")
    end_job(connection, seq, Status.FINISHED, verdict=worst)


def _fail(database: Database, claim: Claim, failed: Failed) -> bool:
    with database.transaction() as connection:
        lock_tasks(connection, claim.seq)
        held = bool(connection.scalar(select(exists().where(HELD)), claim.fence))
        if held:
            abandon(connection, claim.seq, Status.FAILED, failed.error)
    return held
