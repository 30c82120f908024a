"""Figures for metrics and the overview, kept in the database so that every process agrees.

What happens to a job is counted in the transaction that makes it happen.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from itertools import accumulate
from typing import Any

from sqlalchemy import (
    BigInteger,
    Connection,
    Table,
    case,
    cast,
    delete,
    func,
    literal,
    literal_column,
    select,
    true,
)

from fitq.service.store.database import Database
from fitq.service.store.records import Caller, JobKind, Status, moment
from fitq.service.store.sql import Chain, Earlier, given, giving, now
from fitq.service.store.tables import events, jobs, tallies, workers

DURATION_BOUNDS = (0.01, 0.05, 0.25, 1.0, 5.0, 30.0, 120.0, 600.0)
"""Upper bounds, in seconds, of the buckets of run time. Stored rows hold indexes into this."""

RETRIED = "retried"
WEBHOOK = "webhook"
"""The `kind` of the rows that count deliveries."""
RECENT_MINUTES = 60
_KEY = ("owner", "kind", "event", "verdict", "bucket")
_SUMS = ("total", "run_seconds", "wait_seconds")


class WebhookOutcome(StrEnum):
    """How a delivery went. One that failed is tried again, and one that is abandoned is not."""

    DELIVERED = "delivered"
    FAILED = "failed"
    ABANDONED = "abandoned"


def this_minute() -> Any:
    # Whole seconds first, since one database's cast rounds and the other's truncates.
    return cast(now(), BigInteger) // literal_column("60", BigInteger)


def _add(earlier: Earlier, **row: Any) -> Any:
    statement = earlier.insert(tallies, **row)
    return statement.on_conflict_do_update(
        index_elements=list(tallies.primary_key),
        set_={name: tallies.c[name] + statement.excluded[name] for name in _SUMS},
    )


def count_ending(earlier: Earlier) -> Any:
    """The link that follows one which ended a job and returned its row."""
    started = func.coalesce(earlier["started_at"], earlier["finished_at"])
    ran = earlier["finished_at"] - started
    buckets: list[tuple[Any, Any]] = [
        (ran <= literal_column(repr(bound)), literal_column(str(index)))
        for index, bound in enumerate(DURATION_BOUNDS)
    ]
    return _add(
        earlier,
        minute=this_minute(),
        owner=earlier["owner"],
        kind=earlier["kind"],
        event=earlier["status"],
        verdict=func.coalesce(earlier["verdict"], literal_column("''")),
        bucket=case(*buckets, else_=literal_column(str(len(buckets)))),
        total=literal_column("1"),
        run_seconds=ran,
        wait_seconds=started - earlier["created_at"],
    )


def _add_count(earlier: Earlier) -> Any:
    return _add(
        earlier,
        minute=this_minute(),
        **{name: given(name, tallies.c[name]) for name in ("owner", "kind", "event", "total")},
        verdict=literal(""),
        bucket=literal(0),
        run_seconds=literal(0.0),
        wait_seconds=literal(0.0),
    ).returning(tallies.c.minute)


_ADD_COUNT = Chain(_add_count)


def count_retry(connection: Connection, owner: str, kind: str) -> None:
    _ADD_COUNT.run_on(connection, giving(owner=owner, kind=kind, event=RETRIED, total=1))


def count_webhooks(connection: Connection, outcomes: Iterable[tuple[str, WebhookOutcome]]) -> None:
    """Count deliveries, each given as its owner and its outcome."""
    for (owner, outcome), total in sorted(Counter(outcomes).items()):
        row = giving(owner=owner, kind=WEBHOOK, event=outcome.value, total=total)
        _ADD_COUNT.run_on(connection, row)


def _add_to_past(earlier: Earlier) -> Any:
    row = {name: given(name, tallies.c[name]) for name in _KEY + _SUMS}
    return _add(earlier, minute=literal(0), **row).returning(tallies.c.minute)


_ADD_TO_PAST = Chain(_add_to_past)


def fold_past_minutes(database: Database) -> None:
    """Merge the tallies of past minutes into one, which keeps the table small."""
    past = tallies.c.minute.between(1, this_minute() - RECENT_MINUTES - 1)
    with database.transaction() as connection:
        rows = connection.execute(delete(tallies).where(past).returning(tallies)).mappings().all()
        for row in sorted(rows, key=lambda row: [row[name] for name in _KEY]):
            _ADD_TO_PAST.run_on(connection, giving(**row))


@dataclass(frozen=True)
class Backlog:
    """Jobs that have not ended, by kind, and the age of the oldest queued one (0 if none)."""

    queued: dict[JobKind, int]
    running: dict[JobKind, int]
    oldest_wait_seconds: float


@dataclass(frozen=True)
class Totals:
    """All that ever happened to jobs of one kind. Deleting jobs lowers none of these.

    `ended` counts by last status, and `verdicts` the finished jobs by `Job.verdict`.
    `retries` counts attempts that were lost and made again. The times are those of finished jobs:
    `durations` is a cumulative histogram of run times, from upper bound (infinity last) to count.
    """

    ended: dict[Status, int]
    verdicts: dict[str, int]
    retries: int
    durations: dict[float, int]
    run_seconds: float
    wait_seconds: float


@dataclass(frozen=True)
class WebhookTotals:
    """How many webhooks are still owed, and how every delivery so far has gone."""

    pending: int
    deliveries: dict[WebhookOutcome, int]


@dataclass(frozen=True)
class Minute:
    start: datetime
    finished: int
    failed: int
    cancelled: int


@dataclass(frozen=True)
class LiveWorker:
    """One `fitq worker` or `fitq serve`, and how many fits it runs at once."""

    name: str
    processes: int
    started_at: datetime


class Figures:
    """Reads the figures. All but the workers cover only the jobs that the caller may see."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def backlog(self, caller: Caller) -> Backlog:
        age = (now() - func.min(jobs.c.created_at)).label("age")
        rows = self._database.rows(
            select(jobs.c.status, jobs.c.kind, func.count().label("total"), age)
            .where(jobs.c.status.in_(["queued", "running"]), _visible(jobs, caller))
            .group_by(jobs.c.status, jobs.c.kind)
        )
        counts = Counter({(row["status"], row["kind"]): row["total"] for row in rows})
        return Backlog(
            {kind: counts["queued", kind] for kind in JobKind},
            {kind: counts["running", kind] for kind in JobKind},
            max([0.0, *(row["age"] for row in rows if row["status"] == "queued")]),
        )

    def totals(self, caller: Caller) -> dict[JobKind, Totals]:
        key = tallies.c["kind", "event", "verdict", "bucket"]
        sums = tallies.c["total", "run_seconds", "wait_seconds"]
        rows = self._database.rows(
            select(*key, *(func.sum(column).label(column.name) for column in sums))
            .where(_visible(tallies, caller))
            .group_by(*key)
        )
        return {kind: _totals([row for row in rows if row["kind"] == kind]) for kind in JobKind}

    def throughput(self, caller: Caller) -> list[Minute]:
        """How many jobs ended in each minute of the last hour, oldest first."""
        last = self._database.rows(select(this_minute().label("minute")))[0]["minute"]
        rows = self._database.rows(
            select(tallies.c.minute, tallies.c.event, func.sum(tallies.c.total).label("total"))
            .where(tallies.c.minute > last - RECENT_MINUTES, _visible(tallies, caller))
            .where(tallies.c.kind != WEBHOOK)
            .group_by(tallies.c.minute, tallies.c.event)
        )
        counts = Counter({(row["minute"], row["event"]): int(row["total"]) for row in rows})
        return [
            Minute(
                moment(60 * minute),
                finished=counts[minute, "finished"],
                failed=counts[minute, "failed"],
                cancelled=counts[minute, "cancelled"],
            )
            for minute in range(last - RECENT_MINUTES + 1, last + 1)
        ]

    def webhooks(self, caller: Caller) -> WebhookTotals:
        owed = select(func.count().label("total")).where(events.c.due_at.is_not(None))
        rows = self._database.rows(
            select(tallies.c.event, func.sum(tallies.c.total).label("total"))
            .where(tallies.c.kind == WEBHOOK, _visible(tallies, caller))
            .group_by(tallies.c.event)
        )
        counts = Counter({row["event"]: int(row["total"]) for row in rows})
        return WebhookTotals(
            self._database.rows(owed.where(_visible(events, caller)))[0]["total"],
            {outcome: counts[outcome] for outcome in WebhookOutcome},
        )

    def workers(self) -> list[LiveWorker]:
        """Workers heard from within the lease."""
        alive = select(workers).where(workers.c.alive_until > now()).order_by(workers.c.name)
        return [
            LiveWorker(row["name"], row["processes"], moment(row["started_at"]))
            for row in self._database.rows(alive)
        ]


def _visible(table: Table, caller: Caller) -> Any:
    return true() if caller.operator else table.c.owner == caller.owner


def _totals(rows: list[Any]) -> Totals:
    finished = [row for row in rows if row["event"] == Status.FINISHED]

    def count(among: list[Any], column: str, value: object) -> int:
        return sum(int(row["total"]) for row in among if row[column] == value)

    bounds = (*DURATION_BOUNDS, float("inf"))
    buckets = (count(finished, "bucket", index) for index in range(len(bounds)))
    return Totals(
        ended={status: count(rows, "event", status) for status in Status if status.ended},
        verdicts={
            name: count(finished, "verdict", name) for name in ("good", "doubtful", "failed")
        },
        retries=count(rows, "event", RETRIED),
        durations=dict(zip(bounds, accumulate(buckets), strict=True)),
        run_seconds=sum(row["run_seconds"] for row in finished),
        wait_seconds=sum(row["wait_seconds"] for row in finished),
    )
