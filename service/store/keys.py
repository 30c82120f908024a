"""API keys, and the dashboard's sessions that stand for them.

Only their SHA-256 digests are stored: 256 random bits need no slow hash.
"""

import hashlib
import secrets
import time
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import delete, exists, insert, or_, select, update

from fitq.service.store.database import Database
from fitq.service.store.errors import KeyRefused
from fitq.service.store.records import ANYONE, Caller, moment
from fitq.service.store.sql import now
from fitq.service.store.tables import api_keys, sessions

# A process trusts its copy of the keys this long, which spares most requests a query.
# `create` and `revoke` outwait it, so a change is in force everywhere when they return.
_TRUSTED_SECONDS = 0.25
_LIVE = api_keys.c.revoked_at.is_(None)
_ALL = select(api_keys).order_by(api_keys.c.created_at, api_keys.c.id)
SESSION_LIFETIME = timedelta(days=7)


@dataclass(frozen=True)
class ApiKey:
    id: str
    name: str
    operator: bool
    created_at: datetime
    revoked_at: datetime | None


@dataclass(frozen=True)
class _Snapshot:
    read_at: float
    closed: bool
    by_digest: dict[str, Caller]


class Keys:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._snapshot: _Snapshot | None = None

    def required(self) -> bool:
        """Whether a key has ever been made. Revoking them all does not reopen access."""
        return self._current().closed

    def authenticate(self, key: str | None) -> Caller | None:
        """Give the holder of a live key, or None; `ANYONE` while access is open."""
        snapshot = self._current()
        if not snapshot.closed:
            return ANYONE
        return snapshot.by_digest.get(_digest(key)) if key else None

    def resume(self, owner: str | None) -> Caller | None:
        """`authenticate` for a session, which holds a `Caller.owner` and not the key."""
        snapshot = self._current()
        if not snapshot.closed:
            return ANYONE
        return next((one for one in snapshot.by_digest.values() if one.owner == owner), None)

    def create(self, name: str, operator: bool = False) -> str:
        """Make a key and return it; it cannot be read again."""
        if not (name.strip() and name.isprintable() and len(name) <= 100):
            raise KeyRefused("a key's name must be 1 to 100 printable characters")
        key = f"fitq_{secrets.token_hex(32)}"
        row = {"id": secrets.token_hex(6), "name": name, "operator": operator}
        with self._database.transaction() as connection:
            if connection.scalar(select(exists().where(api_keys.c.name == name, _LIVE))):
                raise KeyRefused(f"a key named {name!r} exists: revoke it, or choose another name")
            connection.execute(
                insert(api_keys).values(digest=_digest(key), created_at=now(), **row)
            )
        time.sleep(_TRUSTED_SECONDS)
        return key

    def revoke(self, name_or_id: str) -> None:
        named = or_(api_keys.c.name == name_or_id, api_keys.c.id == name_or_id)
        statement = update(api_keys).where(named, _LIVE).values(revoked_at=now())
        if not self._database.rows(statement.returning(api_keys.c.id)):
            raise KeyRefused("no active key has that name or id: see `fitq keys list`")
        time.sleep(_TRUSTED_SECONDS)

    def list(self) -> list[ApiKey]:
        """Every key ever made, oldest first."""
        return [
            ApiKey(
                row["id"],
                row["name"],
                row["operator"],
                moment(row["created_at"]),
                row["revoked_at"] and moment(row["revoked_at"]),
            )
            for row in self._database.rows(_ALL)
        ]

    def _current(self) -> _Snapshot:
        snapshot, asked_at = self._snapshot, time.monotonic()
        if snapshot is None or asked_at - snapshot.read_at >= _TRUSTED_SECONDS:
            rows = self._database.rows(_ALL)
            live = {
                row["digest"]: Caller(row["id"], row["name"], row["operator"])
                for row in rows
                if row["revoked_at"] is None
            }
            snapshot = self._snapshot = _Snapshot(asked_at, bool(rows), live)
        return snapshot


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


class Sessions:
    """The dashboard's sessions, stored so that signing out ends every copy of a cookie."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def start(self, owner: str) -> str:
        """Return the token that stands for the owner's key. Only its digest is stored."""
        token = secrets.token_urlsafe(32)
        row = {"digest": _digest(token), "expires_at": now() + SESSION_LIFETIME.total_seconds()}
        with self._database.transaction() as connection:
            connection.execute(delete(sessions).where(sessions.c.expires_at < now()))
            connection.execute(insert(sessions).values(owner=owner, **row))
        return token

    def owner(self, token: str) -> str | None:
        """Give a session's owner; None if it has ended or expired."""
        row = self._database.row(
            select(sessions.c.owner).where(
                sessions.c.digest == _digest(token), sessions.c.expires_at > now()
            )
        )
        return row["owner"] if row else None

    def end(self, token: str) -> None:
        self._database.rows(delete(sessions).where(sessions.c.digest == _digest(token)))
