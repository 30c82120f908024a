"""Protocols, with all their versions. Another key's is treated as missing, unless it is shared."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import orjson
from sqlalchemy import Connection, delete, func, insert, or_, select, update

from fitq.json_text import encode_json
from fitq.service.store.database import Database
from fitq.service.store.intake import lock_name
from fitq.service.store.records import ANYONE, Caller, JobKind, moment
from fitq.service.store.sql import now
from fitq.service.store.tables import protocols
from fitq.solver.errors import InputError

MOST_VERSIONS = 500
_KEPT = protocols.c.request.is_not(None)


@dataclass(frozen=True)
class StoredProtocol:
    name: str
    version: int
    kind: JobKind
    shared: bool
    created_at: datetime
    request: dict[str, Any]
    owner: str

    @classmethod
    def from_row(cls, row: Mapping[Any, Any]) -> "StoredProtocol":
        kind, saved = JobKind(row["kind"]), moment(row["created_at"])
        request = orjson.loads(row["request"])
        return cls(row["name"], row["version"], kind, row["shared"], saved, request, row["owner"])


class StoredProtocols:
    def __init__(self, database: Database, most: int) -> None:
        self._database = database
        self._most = most

    def list(self, caller: Caller, name: str | None = None) -> list[StoredProtocol]:
        """Give the latest version of each, by name. A key's own hides a shared one of its name.

        Operators also have those that were saved before there were keys.
        """
        owners = [caller.owner, *[ANYONE.owner] * caller.operator]
        seen = or_(protocols.c.owner.in_(owners), protocols.c.shared)
        query = select(protocols).where(seen, protocols.c.latest)
        rows = self._database.rows(query if name is None else query.filter_by(name=name))
        ordered = sorted(rows, key=lambda r: (r["name"], r["owner"] == caller.owner, r["shared"]))
        return [StoredProtocol.from_row(row) for row in {r["name"]: r for r in ordered}.values()]

    def get(self, caller: Caller, name: str, version: int | None = None) -> StoredProtocol | None:
        """Give a version, by default the latest. Other keys see only versions that were shared."""
        latest = next(iter(self.list(caller, name)), None)
        if latest is None or version in (None, latest.version):
            return latest
        asked = select(protocols).filter_by(owner=latest.owner, name=name, version=version)
        row = self._database.row(asked.where(_KEPT))
        is_foreign = latest.shared and latest.owner != caller.owner
        return StoredProtocol.from_row(row) if row and (row["shared"] or not is_foreign) else None

    def save(
        self, caller: Caller, name: str, kind: JobKind, request: Mapping[str, Any], shared: bool
    ) -> tuple[StoredProtocol, bool]:
        """Store a new version unless nothing has changed, and say whether the name is new.

        Raises `InputError` at a limit, or if another key shares the name already.
        """
        own = {"owner": caller.owner, "name": name}
        newest = select(protocols).filter_by(**own).order_by(protocols.c.version.desc()).limit(1)
        with self._database.transaction() as connection:
            lock_name(connection, protocols.name)
            last = connection.execute(newest).mappings().first()
            old = StoredProtocol.from_row(last) if last and last["latest"] else None
            if old and (old.kind, old.request, old.shared) == (kind, request, shared):
                return old, False
            connection.execute(delete(protocols).filter_by(**own, request=None))
            connection.execute(update(protocols).filter_by(**own, latest=True).values(latest=False))
            self._check_room(connection, caller.owner, name, shared)
            new = insert(protocols).values(
                **own,
                version=last["version"] + 1 if last else 1,
                kind=kind.value,
                shared=shared,
                latest=True,
                created_at=now(),
                request=encode_json(request),
            )
            row = connection.execute(new.returning(protocols)).mappings().one()
        return StoredProtocol.from_row(row), old is None

    def _check_room(self, connection: Connection, owner: str, name: str, shared: bool) -> None:
        def count(**columns: object) -> int:
            query = select(func.count()).select_from(protocols).filter_by(**columns)
            return connection.scalar(query) or 0

        if count(owner=owner, latest=True) >= self._most:
            message = f"This key has {self._most:,} protocols, which is the limit. Delete one."
            raise InputError("protocol", message)
        if count(owner=owner, name=name) >= MOST_VERSIONS:
            message = f"This protocol has {MOST_VERSIONS} versions, which is the limit."
            raise InputError("protocol", f"{message} Delete it, or use another name.")
        if shared and count(name=name, latest=True, shared=True):
            message = "Another key shares a protocol of this name. Delete it, or use another name."
            raise InputError("shared", message)

    def delete(self, protocol: StoredProtocol) -> None:
        """Remove every version. The last number is kept, so that none ever has two meanings."""
        own = {"owner": protocol.owner, "name": protocol.name}

        def remove(connection: Connection) -> None:
            lock_name(connection, protocols.name)
            connection.execute(delete(protocols).filter_by(**own, latest=False).where(_KEPT))
            emptied = update(protocols).values(request=None, latest=False, shared=False)
            connection.execute(emptied.filter_by(**own))

        self._database.make_room(remove)
