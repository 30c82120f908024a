"""Webhooks as their owner sees them: the secret that signs them, and those that are failing."""

import base64
import hmac
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from sqlalchemy import select

from fitq.service.store.database import Database
from fitq.service.store.events import WITH_JOBS, Event
from fitq.service.store.records import Caller, moment
from fitq.service.store.tables import events, secrets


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


class Webhooks:
    def __init__(self, database: Database) -> None:
        self._database = database

    def secret(self, caller: Caller) -> str:
        """The caller's signing key, in the form that Standard Webhooks libraries take."""
        return f"whsec_{base64.b64encode(self.signing_key(caller.owner)).decode()}"

    def signing_key(self, owner: str) -> bytes:
        return hmac.digest(self._root_key, owner.encode(), "sha256")

    def failures(self, caller: Caller, limit: int, before: int | None = None) -> FailurePage:
        """Those of the latest jobs come first. A webhook leaves the list once it is delivered."""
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

    @cached_property
    def _root_key(self) -> bytes:
        rows = self._database.rows(select(secrets.c.value).where(secrets.c.name == "webhooks"))
        return bytes.fromhex(rows[0]["value"])
