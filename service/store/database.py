"""Connections and transactions, the same on SQLite and PostgreSQL."""

import math
import os
import sqlite3
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from sqlalchemy import (
    URL,
    Connection,
    Engine,
    Executable,
    RowMapping,
    Select,
    create_engine,
    event,
    exc,
    make_url,
)

from service.settings import Settings, SettingsError
from service.store.errors import DatabaseUnavailable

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
# PostgreSQL's codes for a missing table (not migrated) and for a read-only server (a standby).
_PASSING_STATES = {"42P01", "25006", "25P03"}
# PostgreSQL calls it an internal error when a quota, and not the disk, is full.
_FAILED_WRITES = ("could not extend file", "could not write")
_PASSING_SQLITE_ERRORS = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}
_BULK_SECONDS = 120.0

_engines: weakref.WeakSet[Engine] = weakref.WeakSet()


def _forget_connections() -> None:
    """A connection used on both sides of a fork hands one process the other's rows."""
    for engine in _engines:
        engine.dispose(close=False)


os.register_at_fork(after_in_child=_forget_connections)


class Database:
    """A pool of connections. It connects on first use, and is safe across threads and forks.

    Unless `durable`, a commit does not wait for the disk, and a crash of the database may undo it.
    """

    def __init__(self, settings: Settings, durable: bool = True) -> None:
        self.url = _database_url(settings)
        self._direct: dict[Select[Any], Any] = {}
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            self.engine = create_engine(self.url, connect_args={"timeout": 8}, **_ENGINE_OPTIONS)
            event.listen(self.engine, "connect", partial(_configure_sqlite, durable))
        else:
            # Imported here, so that the embedded default does not wait for the driver to load.
            from service.store.postgresql import postgresql_engine

            self.engine = postgresql_engine(self.url, durable, **_ENGINE_OPTIONS)
        _engines.add(self.engine)

    def __str__(self) -> str:
        return str(self.url.database if self.is_sqlite else self.url.set(query={}))

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """A connection on which each statement is its own transaction."""
        with _naming_outages(), self.engine.connect() as connection:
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
        from service.store.postgresql import patience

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
            from service.store.postgresql import DirectQuery

            self._direct[query] = DirectQuery(self.engine, query)
        with _naming_outages():
            found: dict[str, Any] | None = self._direct[query].run(values)
        return found

    def close(self) -> None:
        self.engine.dispose()


def _database_url(settings: Settings) -> URL:
    if not settings.database_url:
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / "fitq.sqlite"))
    try:
        url = make_url(settings.database_url)
    except (exc.ArgumentError, ValueError):
        raise SettingsError(
            "FITQ_DATABASE_URL is not a valid URL; write special characters in a password as %XX"
        ) from None
    if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
        raise SettingsError("FITQ_DATABASE_URL must name a file, as in sqlite:////srv/fitq.sqlite")
    return url


def _configure_sqlite(durable: bool, connection: sqlite3.Connection, record: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")


@contextmanager
def _naming_outages() -> Iterator[None]:
    try:
        yield
    except exc.TimeoutError as error:
        raise DatabaseUnavailable("every connection to the database is busy") from error
    except exc.DBAPIError as error:
        if not _may_pass(error):
            raise
        raise DatabaseUnavailable(str(error.orig).partition("\n")[0]) from error


def _may_pass(error: exc.DBAPIError) -> bool:
    """Whether the fault lies with the database's state, and not with our statement."""
    return (
        isinstance(error, exc.OperationalError)
        or error.connection_invalidated
        or getattr(error.orig, "sqlstate", None) in _PASSING_STATES
        or str(error.orig).startswith(_FAILED_WRITES)
        or getattr(error.orig, "sqlite_errorcode", None) in _PASSING_SQLITE_ERRORS
    )
