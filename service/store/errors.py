"""The ways in which the store refuses, and how a driver's errors are told to be outages."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import exc

# PostgreSQL's codes for a table or column that a migration has yet to make, for a read-only server
# (a standby), and for a transaction that it ended as idle.
_PASSING_STATES = {"42P01", "42703", "25006", "25P03"}
_PROGRAM_LIMITS = "54"
_DISK_FULL = "53100"
# PostgreSQL calls it an internal error when a quota, and not the disk, is full.
_FAILED_WRITES = ("could not extend file", "could not write")
# The second is what a full disk causes when the index of the log cannot grow.
_FULL_SQLITE_ERRORS = {sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE}
_NOT_MIGRATED = ("no such table", "no such column", "has no column named")


class DatabaseUnavailable(Exception):
    """The database is unreachable, frozen, full or not migrated; trying later may succeed.

    The message is the driver's and may name hosts: it is for the log, not for a client.
    """


class DatabaseFull(DatabaseUnavailable):
    """The database's disk has no room left."""


class SchemaMismatch(Exception):
    """The database's tables are not those of this release; the message says what to do."""


class DatabaseUnsuitable(SchemaMismatch):
    """The database is too old, in another encoding or a newer release's. Waiting will not help."""


class QueueFull(Exception):
    """The owner already has as many queued jobs as are allowed."""


class IdempotencyConflict(Exception):
    """The owner has used this idempotency key for a different request."""


class KeyRefused(ValueError):
    """An API key cannot be made or revoked as asked."""


_PASSING_SQLITE_ERRORS = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}


@contextmanager
def naming_outages() -> Iterator[None]:
    try:
        yield
    except exc.TimeoutError as error:
        raise DatabaseUnavailable("every connection to the database is busy") from error
    except (exc.DBAPIError, sqlite3.Error) as error:
        cause = error.orig if isinstance(error, exc.DBAPIError) else error
        outage = _of_sqlite(cause) if isinstance(cause, sqlite3.Error) else _of_postgresql(error)
        if outage is None:
            raise
        raise outage(str(cause).partition("\n")[0]) from error


def _of_sqlite(error: sqlite3.Error) -> type[DatabaseUnavailable] | None:
    code = getattr(error, "sqlite_errorcode", 0)
    if code in _FULL_SQLITE_ERRORS:
        return DatabaseFull
    # The low byte of a code is its kind.
    passing = code & 0xFF in _PASSING_SQLITE_ERRORS
    return DatabaseUnavailable if passing or any(w in str(error) for w in _NOT_MIGRATED) else None


def _of_postgresql(error: Any) -> type[DatabaseUnavailable] | None:
    state = getattr(error.orig, "sqlstate", None) or ""
    if state == _DISK_FULL or str(error.orig).startswith(_FAILED_WRITES):
        return DatabaseFull
    operational = isinstance(error, exc.OperationalError) and not state.startswith(_PROGRAM_LIMITS)
    passing = operational or error.connection_invalidated or state in _PASSING_STATES
    return DatabaseUnavailable if passing else None
