"""The webhooks that are owed. Any number of processes may deliver from here at once.

Taking a delivery only puts it off, so one whose sender dies falls due again by itself.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from sqlalchemy import and_, select, true, tuple_, update

from fitq.service.store.database import Database
from fitq.service.store.events import WITH_JOBS, Event
from fitq.service.store.sql import now
from fitq.service.store.tables import events
from fitq.service.store.tallies import WebhookOutcome, count_webhooks

_AT_ONCE = 64
_DUE = events.c.due_at <= now()


@dataclass(frozen=True)
class Share:
    """An owner's webhooks: all of them, those to one origin, or those to one whole URL."""

    owner: str
    origin: str | None = None
    url: str | None = None


@dataclass(frozen=True)
class Owed:
    position: int
    owner: str
    url: str


@dataclass(frozen=True)
class Delivery:
    """One attempt. `age` is the seconds from the end of the job to the start of the attempt."""

    event: Event
    url: str
    attempt: int
    age: float


@dataclass(frozen=True)
class Receipt:
    """How a delivery went. After a `failure` it is tried again in `retry_seconds`, if ever."""

    delivery: Delivery
    failure: str | None = None
    retry_seconds: float | None = None

    @property
    def outcome(self) -> WebhookOutcome:
        if self.failure is None:
            return WebhookOutcome.DELIVERED
        return WebhookOutcome.ABANDONED if self.retry_seconds is None else WebhookOutcome.FAILED


def due(database: Database, full: Iterable[Share]) -> list[Owed]:
    """The webhooks that have been due longest, outside the shares that are `full`."""
    query = select(*events.c["seq", "owner", "webhook"]).where(_DUE)
    for share in full:
        query = query.where(
            ~and_(
                events.c.owner == share.owner,
                events.c.webhook.startswith(share.origin, autoescape=True)
                if share.origin
                else true(),
                events.c.webhook == share.url if share.url else true(),
            )
        )
    rows = database.rows(query.order_by(events.c.due_at).limit(_AT_ONCE))
    return [Owed(row["seq"], row["owner"], row["webhook"]) for row in rows]


def take(database: Database, positions: Collection[int], seconds: float) -> list[Delivery]:
    """Reserve for this long those of the webhooks that no other process has taken meanwhile."""
    free = select(events.c.seq).where(events.c.seq.in_(positions), _DUE)
    reserve = (
        update(events)
        .where(events.c.seq.in_(free.with_for_update(skip_locked=True).correlate(None)))
        .values(due_at=now() + seconds, tried_at=now(), deliveries=events.c.deliveries + 1)
        .returning(events.c.seq)
    )
    taken = [row["seq"] for row in database.rows(reserve)]
    details = (events.c.webhook.label("url"), *events.c["deliveries", "tried_at"])
    deliveries = []
    for row in database.rows(WITH_JOBS.add_columns(*details).where(events.c.seq.in_(taken))):
        event = Event.from_row(row)
        age = row["tried_at"] - event.timestamp.timestamp()
        deliveries.append(Delivery(event, row["url"], row["deliveries"], age))
    return deliveries


def extend(database: Database, deliveries: Iterable[Delivery], seconds: float) -> None:
    """Keep the deliveries that are under way reserved for this much longer."""
    attempts = [(each.event.position, each.attempt) for each in deliveries]
    ours = tuple_(*events.c["seq", "deliveries"]).in_(attempts)
    database.rows(
        update(events).where(events.c.due_at.is_not(None), ours).values(due_at=now() + seconds)
    )


def settle(database: Database, receipts: Iterable[Receipt]) -> None:
    """Record the outcomes, except those of attempts that a later one has overtaken."""
    counted = []
    with database.transaction() as connection:
        for receipt in sorted(receipts, key=lambda each: each.delivery.event.position):
            delivery, pause = receipt.delivery, receipt.retry_seconds
            this_attempt = update(events).where(
                events.c.seq == delivery.event.position, events.c.deliveries == delivery.attempt
            )
            due_at = None if pause is None else now() + pause
            settled = this_attempt.values(failure=receipt.failure, due_at=due_at)
            if connection.execute(settled).rowcount:
                counted.append((delivery.event.job.owner, receipt.outcome))
        count_webhooks(connection, counted)
