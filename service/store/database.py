"""Connections and transactions, the same on SQLite and PostgreSQL."""

import math
import os
import re
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import unquote, urlencode

from sqlalchemy import (
    URL,
    Connection,
    Engine,
    Executable,
    RowMapping,
    Select,
    exc,
    make_url,
)

from fitq.service.settings import Settings, SettingsError
from fitq.service.store.errors import DatabaseFull, naming_outages
from fitq.service.store.sqlite import DatabaseFile, sqlite_engine

T = TypeVar("T")

_ENGINE_OPTIONS = {
    # A lone statement needs no BEGIN and COMMIT; `Database.transaction` sends them when needed.
    "isolation_level": "AUTOCOMMIT",
    "pool_reset_on_return": None,
    "pool_size": 8,
    "max_overflow": 4,
    "pool_timeout": 5,
    "pool_use_lifo": True,
    "hide_parameters": True,
    "enable_from_linting": False,
}
_BULK_SECONDS = 120.0
_SEVERAL_HOSTS = re.compile(r"(postgres[^/]*//(?:[^/]*@)?)([^/?@]*,[^/?@]*)(/[^?]*)?(?:\?(.*))?")

_engines: weakref.WeakSet[Engine] = weakref.WeakSet()


def _forget_connections() -> None:
    """A connection used on both sides of a fork hands one process the other's rows."""
    for engine in _engines:
        engine.dispose(close=False)


os.register_at_fork(after_in_child=_forget_connections)


class Database:
    """A pool of connections. It connects on first use, and is safe across threads and forks.

    Unless `durable`, a commit does not wait for the disk, and a crash of the database may undo it.
    A `routine` one runs a few statements over and over, each of which an index serves.
    """

    def __init__(self, settings: Settings, durable: bool = True, routine: bool = False) -> None:
        self.url = _database_url(settings)
        self._direct: dict[Select[Any], Any] = {}
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.file = DatabaseFile(Path(str(self))) if self.is_sqlite else None
        if self.is_sqlite:
            self.engine = sqlite_engine(self.url, durable, **_ENGINE_OPTIONS)
        else:
            # Imported here, so that the embedded default does not wait for the driver to load.
            from fitq.service.store.postgresql import postgresql_engine

            self.engine = postgresql_engine(self.url, durable, routine, **_ENGINE_OPTIONS)
        _engines.add(self.engine)

    def __str__(self) -> str:
        if self.is_sqlite:
            return str(self.url.database)
        places = {name: self.url.query[name] for name in ("host", "port") if name in self.url.query}
        return unquote(str(self.url.set(query=places)))

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """A connection on which each statement is its own transaction."""
        with naming_outages(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """A writing transaction. SQLite's takes its lock at once: upgrading later can fail."""
        with self.connect() as connection:
            try:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN")
                yield connection
                connection.exec_driver_sql("COMMIT")
            except BaseException:
                with suppress(exc.DBAPIError):
                    connection.rollback()
                raise

    def bulk(self, unbounded: bool = False) -> AbstractContextManager[None]:
        """Mark statements that move much data, so that silence is not taken for an outage."""
        if self.is_sqlite:
            return nullcontext()
        from fitq.service.store.postgresql import patience

        return patience(math.inf if unbounded else _BULK_SECONDS)

    def rows(
        self, statement: Executable, values: Mapping[str, Any] | None = None
    ) -> Sequence[RowMapping]:
        """Run one statement, and return its rows if it has any."""
        with self.connect() as connection:
            result = connection.execute(statement, values)
            return result.mappings().all() if result.returns_rows else ()

    def row(
        self, statement: Executable, values: Mapping[str, Any] | None = None
    ) -> RowMapping | None:
        rows = self.rows(statement, values)
        return rows[0] if rows else None

    def frequent_row(
        self, query: Select[Any], values: Mapping[str, Any]
    ) -> Mapping[Any, Any] | None:
        """`row` for a query that every job needs. It is remembered, so it must be built once."""
        if self.is_sqlite:
            return self.row(query, values)
        if query not in self._direct:
            from fitq.service.store.postgresql import DirectQuery

            self._direct[query] = DirectQuery(self.engine, query)
        with naming_outages():
            found: dict[str, Any] | None = self._direct[query].run(values)
        return found

    def check_room(self, size: int) -> None:
        """Raise `DatabaseFull` if it is known that so many bytes will not fit."""
        if self.file:
            self.file.check_room(size)

    def make_room(self, delete: Callable[[Connection], None]) -> None:
        """Run a transaction that deletes. On SQLite it succeeds even on a full disk."""

        def run() -> None:
            with self.transaction() as connection, self.bulk():
                delete(connection)

        self.using_reserve(run)

    def using_reserve(self, action: Callable[[], T]) -> T:
        """Run an action, and on a full disk run it again with the space that was held back."""
        try:
            return action()
        except DatabaseFull:
            if not self.file:
                raise
            self.file.release_reserve()
            return action()

    def erase_deleted(self) -> bool:
        """Work for a moment at ridding SQLite's files of what was deleted. True once it is gone."""
        if not self.file:
            return True
        with self.connect() as connection:
            return self.file.erase_deleted(connection)

    def close(self) -> None:
        self.engine.dispose()


def _database_url(settings: Settings) -> URL:
    if not settings.database_url:
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / "fitq.sqlite"))
    try:
        url = make_url(_with_hosts_in_query(settings.database_url))
    except (exc.ArgumentError, ValueError):
        raise SettingsError(
            "FITQ_DATABASE_URL is not a valid URL; write special characters in a password as %XX"
        ) from None
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise SettingsError("FITQ_DATABASE_URL must name a file, as in sqlite:////srv/fitq.sqlite")
    return url


def _with_hosts_in_query(url: str) -> str:
    """libpq's `//one:5432,two:5433/name`, in the form in which SQLAlchemy takes it."""
    found = _SEVERAL_HOSTS.fullmatch(url)
    if not found:
        return url
    start, places, path, query = found.groups("")
    pairs = re.findall(r"(\[[^]]*\]|[^:,]+)(?::([^,]*))?", places)
    hosts = ",".join(unquote(host).strip("[]") for host, _ in pairs)
    ports = ",".join(port or "5432" for _, port in pairs)
    return f"{start}{path or '/'}?{urlencode({'host': hosts, 'port': ports})}&{query}"
