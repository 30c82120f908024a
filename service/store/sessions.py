"""Sessions of the dashboard. They are kept here, so that signing out ends every copy of one."""

import secrets
from datetime import timedelta

from sqlalchemy import delete, insert, select

from fitq.service.store.database import Database
from fitq.service.store.keys import digest_of
from fitq.service.store.sql import now
from fitq.service.store.tables import sessions

LIFETIME = timedelta(days=7)


class Sessions:
    def __init__(self, database: Database) -> None:
        self._database = database

    def start(self, owner: str) -> str:
        """Return the token that stands for the owner's key. Only its digest is stored."""
        token = secrets.token_urlsafe(32)
        row = {"digest": digest_of(token), "expires_at": now() + LIFETIME.total_seconds()}
        with self._database.transaction() as connection:
            connection.execute(delete(sessions).where(sessions.c.expires_at < now()))
            connection.execute(insert(sessions).values(owner=owner, **row))
        return token

    def owner(self, token: str) -> str | None:
        """None unless the token is that of a session which has neither ended nor expired."""
        row = self._database.row(
            select(sessions.c.owner).where(
                sessions.c.digest == digest_of(token), sessions.c.expires_at > now()
            )
        )
        return row["owner"] if row else None

    def end(self, token: str) -> None:
        self._database.rows(delete(sessions).where(sessions.c.digest == digest_of(token)))
