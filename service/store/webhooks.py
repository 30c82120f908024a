"""Webhooks: the secret that signs them, those that are owed, and those that are failing.

Any number of processes may deliver at once. Taking a delivery only puts it off, so one whose
sender dies falls due again by itself.
"""

import base64
import hmac
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime
from secrets import token_hex
from typing import Any

from sqlalchemy import and_, select, true, tuple_, update

from fitq.service.store.database import Database
from fitq.service.store.events import WITH_JOBS, Event
from fitq.service.store.figures import WebhookOutcome, count_webhooks
from fitq.service.store.records import Caller, moment
from fitq.service.store.sql import Chain, Earlier, given, giving, now
from fitq.service.store.tables import events, secrets

_AT_ONCE = 64
_DUE = events.c.due_at <= now()


@dataclass(frozen=True)
class FailedDelivery:
    """A webhook whose last delivery failed. With no `next_attempt_at` it has been given up."""

    job_id: str
    url: str
    attempts: int
    last_attempt_at: datetime
    next_attempt_at: datetime | None
    error: str


@dataclass(frozen=True)
class FailurePage:
    """`next` is the `before` of the following page, or None on the last one."""

    items: tuple[FailedDelivery, ...]
    next: int | None


def _set_secret(earlier: Earlier) -> Any:
    row = {column.name: given(column.name, column) for column in secrets.c}
    statement = earlier.insert(secrets, **row)
    changed = statement.on_conflict_do_update(index_elements=["name"], set_={"value": row["value"]})
    return changed.returning(secrets.c.name)


_SET_SECRET = Chain(_set_secret)


class Webhooks:
    def __init__(self, database: Database) -> None:
        self._database = database

    def secret(self, caller: Caller) -> str:
        """The caller's signing key, in the form that Standard Webhooks libraries take."""
        return f"whsec_{base64.b64encode(self.signing_key(caller.owner)).decode()}"

    def change_secret(self, caller: Caller) -> str:
        """Give the caller a new secret, which signs every delivery from now on."""
        name = f"webhooks of {caller.owner}"
        _SET_SECRET.run(self._database, giving(name=name, value=token_hex(32)))
        return self.secret(caller)

    def signing_key(self, owner: str) -> bytes:
        """Derive the key from the owner's own root, or from the shared one if it has none."""
        roots = select(secrets).where(secrets.c.name.in_(["webhooks", f"webhooks of {owner}"]))
        root = max(self._database.rows(roots), key=lambda row: len(row["name"]))
        return hmac.digest(bytes.fromhex(root["value"]), owner.encode(), "sha256")

    def failures(self, caller: Caller, limit: int, before: int | None = None) -> FailurePage:
        """List the webhooks whose last delivery failed, those of the latest jobs first."""
        query = WITH_JOBS.add_columns(*events.c["deliveries", "tried_at", "due_at", "failure"])
        query = query.where(events.c.failure.is_not(None)).order_by(events.c.seq.desc())
        if not caller.operator:
            query = query.where(events.c.owner == caller.owner)
        if before is not None:
            query = query.where(events.c.seq < before)
        rows = self._database.rows(
            query.add_columns(events.c.webhook.label("url")).limit(limit + 1)
        )
        items = tuple(
            FailedDelivery(
                job_id=Event.from_row(row).job.id,
                url=row["url"],
                attempts=row["deliveries"],
                last_attempt_at=moment(row["tried_at"]),
                next_attempt_at=row["due_at"] and moment(row["due_at"]),
                error=row["failure"],
            )
            for row in rows[:limit]
        )
        return FailurePage(items, rows[limit - 1]["position"] if len(rows) > limit else None)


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
