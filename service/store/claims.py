"""Taking a task under a lease, keeping it, and giving it back.

Every write after the claim names the attempt and its holder, so a worker that has lost its lease
changes nothing, however late it wakes.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

from sqlalchemy import Connection, Select, and_, case, exists, func, literal, select, tuple_, update

from fitq.service.settings import Settings
from fitq.service.store.contents import read_request
from fitq.service.store.database import Database
from fitq.service.store.lines import next_task
from fitq.service.store.records import JobKind, Status, StoredRequest
from fitq.service.store.sql import Chain, Earlier, given, giving, larger, now
from fitq.service.store.tables import jobs, requests, tasks

# Larger data is read afterwards, under the heartbeat's protection and with no lock held.
_INLINE_BYTES = 2**18


@dataclass(frozen=True)
class Claim:
    """One attempt at curves `start` to `stop` - 1 of a job's `size`; a fit is one of one.

    `spent_seconds` is the work of a batch's finished parts. `request` is there if it is small.
    """

    job_id: str
    seq: int
    kind: JobKind
    size: int
    start: int
    stop: int
    attempt: int
    holder: str
    allowed_seconds: float
    spent_seconds: float
    request: StoredRequest | None

    @property
    def fence(self) -> dict[str, Any]:
        """The values for `HELD`."""
        return giving(job=self.seq, start=self.start, attempt=self.attempt, holder=self.holder)


HELD = and_(*(c == given(c.name, c) for c in tasks.c["job", "start", "attempt", "holder"]))
"""True of a task for as long as the claim on it stands."""

_LEASE = now() + given("lease", tasks.c.lease_until)


def _lease(task: Select[Any]) -> Any:
    return (
        update(tasks)
        .where(tuple_(*tasks.c["job", "start"]) == task.scalar_subquery())
        .values(
            attempt=tasks.c.attempt + 1,
            holder=given("holder", tasks.c.holder),
            claimed_at=now(),
            lease_until=_LEASE,
        )
        .returning(*tasks.c["job", "start", "stop", "attempt", "allowed_seconds"])
    )


def _free_tasks_of_job() -> Select[Any]:
    task = tasks.alias()
    return (
        select(*task.c["job", "start"])
        .where(task.c.job == given("job", task.c.job), task.c.holder.is_(None))
        .order_by(task.c.start)
        .with_for_update(skip_locked=True)
    )


def _mark_running(earlier: Earlier) -> Any:
    return (
        update(jobs)
        .where(jobs.c.seq == earlier["job"])
        .values(
            status=literal(Status.RUNNING.value),
            started_at=func.coalesce(jobs.c.started_at, larger(now(), jobs.c.created_at)),
            attempts=larger(jobs.c.attempts, earlier["attempt"]),
        )
        .returning(*jobs.c["id", "owner", "kind", "size", "spent_seconds"])
    )


def _read_small_request(earlier: Earlier) -> Any:
    small = func.length(requests.c.data) + func.length(requests.c.spec) < _INLINE_BYTES
    columns = requests.c["spec", "data", "resolved"]
    inline = (case((small, column)).label(column.name) for column in columns)
    return select(*inline).where(requests.c.job == earlier["job"])


def _claim(task: Callable[[Earlier], Select[Any]]) -> Chain:
    return Chain(lambda earlier: _lease(task(earlier)), _mark_running, _read_small_request)


@cache
def _claim_in_turn(kinds: tuple[JobKind, ...], spare: bool) -> Chain:
    return _claim(lambda earlier: next_task(kinds, spare, earlier.is_sqlite))


_CLAIM_OF_JOB = _claim(lambda earlier: _free_tasks_of_job().limit(1))
_SEND_TO_BACK = (
    update(tasks)
    .where(tuple_(*tasks.c["job", "start"]).in_(_free_tasks_of_job()))
    .values(queued_at=now())
)
_RESTART_CLOCK = update(tasks).where(HELD).values(claimed_at=now())
_RENEW = (
    update(tasks)
    .where(HELD)
    .values(
        lease_until=_LEASE,
        progress=given("done", tasks.c.progress),
        # A worker that let its lease lapse was not running, as on a machine that slept.
        claimed_at=case((tasks.c.lease_until < now(), now()), else_=tasks.c.claimed_at),
    )
)
_RENEW_AND_SHOW = _RENEW.values(history=given("history", tasks.c.history))

_OF_JOB = tasks.c.job == given("job", tasks.c.job)
_CURVES_LEFT = select(func.sum((tasks.c.stop - tasks.c.start) * (1 - tasks.c.progress)))
ADVANCE = (
    update(jobs)
    .where(jobs.c.seq == given("job", jobs.c.seq), exists().where(_OF_JOB))
    .values(
        progress=larger(
            jobs.c.progress, 1 - _CURVES_LEFT.where(_OF_JOB).scalar_subquery() / jobs.c.size
        )
    )
)
"""Brings a job's progress up to that of its tasks."""


def requeue(connection: Connection, seq: int, which: Any, values: Any = None) -> bool:
    """Free the task for another attempt, at its old place in line. Return whether it was found."""
    blank = dict.fromkeys(("holder", "claimed_at", "lease_until", "history"))
    freed = update(tasks).where(which).values(progress=0, **blank)
    if not connection.execute(freed, values).rowcount:
        return False
    # Lock first: a later statement then sees any claim that was being made meanwhile.
    connection.execute(select(jobs.c.seq).where(jobs.c.seq == seq).with_for_update(key_share=True))
    busy = exists().where(tasks.c.job == seq, tasks.c.holder.is_not(None))
    connection.execute(update(jobs).where(jobs.c.seq == seq, ~busy).values(status="queued"))
    return True


class Claims:
    """The claims of one worker process, known to the database as `holder`."""

    def __init__(self, settings: Settings, holder: str) -> None:
        # Forgetting a claim or a heartbeat costs only a second run, so neither waits for the disk.
        self._database = Database(settings, durable=False, routine=True)
        self._holder = holder
        self._lease = giving(lease=settings.lease_seconds)
        self._last_line = giving(last_kind="", last_owner="")

    def take_next(self, kinds: Iterable[JobKind], spare: bool = False) -> Claim | None:
        """Claim the task whose turn it is, if any. See `lines` for how that is chosen."""
        return self._take(_claim_in_turn(tuple(kinds), spare), self._last_line)

    def take(self, seq: int) -> Claim | None:
        """Claim this job's first free task; None if it has none, or is gone."""
        return self._take(_CLAIM_OF_JOB, giving(job=seq))

    def send_to_back(self, claim: Claim) -> None:
        """Let the other batches of its line go before this one's remaining parts."""
        self._database.rows(_SEND_TO_BACK, giving(job=claim.seq))

    def _take(self, chain: Chain, values: dict[str, Any]) -> Claim | None:
        row = chain.run(self._database, values | self._lease | giving(holder=self._holder))
        if row is None:
            return None
        self._last_line = giving(last_kind=row["kind"], last_owner=row["owner"])
        return Claim(
            job_id=row["id"],
            seq=row["job"],
            kind=JobKind(row["kind"]),
            size=row["size"],
            start=row["start"],
            stop=row["stop"],
            attempt=row["attempt"],
            holder=self._holder,
            allowed_seconds=row["allowed_seconds"],
            spent_seconds=row["spent_seconds"],
            request=StoredRequest.from_row(row) if row["data"] else None,
        )

    def request(self, claim: Claim) -> StoredRequest | None:
        """Read the claimed job's request; None if the job has been deleted."""
        return claim.request or read_request(self._database, claim.seq)

    def renew(self, claim: Claim, done: float = 0.0, history: bytes | None = None) -> bool:
        """Extend the lease and show the work so far. Return whether the claim still stands."""
        values = claim.fence | self._lease | giving(done=done, history=history)
        # Lone statements: SQLite's lock is then never held while this thread waits for Python's.
        with self._database.connect() as connection:
            statement = _RENEW if history is None else _RENEW_AND_SHOW
            held = connection.execute(statement, values).rowcount > 0
            if held and done:
                connection.execute(ADVANCE, values)
        return held

    def restart_clock(self, claim: Claim) -> None:
        """Give the attempt its `allowed_seconds` anew, because an outage has kept it waiting."""
        self._database.rows(_RESTART_CLOCK, claim.fence)

    def hand_back(self, claim: Claim) -> bool:
        """Give up a claim that still stands, at no cost to the job's three attempts."""
        with self._database.transaction() as connection:
            return requeue(connection, claim.seq, HELD, claim.fence)

    def close(self) -> None:
        self._database.close()
