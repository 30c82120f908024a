"""Figures for metrics and the overview, read from the database so that every process agrees."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate
from typing import Any

from sqlalchemy import Table, func, select, true

from fitq.service.store.database import Database
from fitq.service.store.records import Caller, JobKind, Status, moment
from fitq.service.store.sql import now
from fitq.service.store.tables import events, jobs, tallies, workers
from fitq.service.store.tallies import (
    DURATION_BOUNDS,
    RECENT_MINUTES,
    RETRIED,
    WEBHOOK,
    WebhookOutcome,
    this_minute,
)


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
    """Each figure but the workers covers the jobs that the caller may see."""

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
