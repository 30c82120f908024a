"""An engine for SQLite, and the care of its file: giving space back, and a way off a full disk."""

import logging
import os
import shutil
import sqlite3
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc

from fitq.service.store.errors import DatabaseFull, DatabaseUnsuitable

log = logging.getLogger(__name__)

_OLDEST_VERSION = (3, 35)
"""The first with RETURNING."""
_BUSY_SECONDS = 8
_INCREMENTAL = 2
# Deleting must write too, so this much of the disk is held back for it.
_RESERVE_BYTES = 4 * 2**20
# Free pages are given back so few at a time that the reserve can hold their log.
_STEP_PAGES = 256
# Erasing holds SQLite's one lock, so it goes on for only this long at a time.
_ERASING_SECONDS = 0.1


def sqlite_engine(url: URL, durable: bool, **options: Any) -> Engine:
    engine = create_engine(url, connect_args={"timeout": _BUSY_SECONDS}, **options)
    event.listen(engine, "connect", partial(_configure, durable))
    return engine


def _configure(durable: bool, connection: sqlite3.Connection, record: object) -> None:
    settings = {
        "foreign_keys": "ON",
        "synchronous": "FULL" if durable else "NORMAL",
        # On macOS a plain fsync leaves the data in the drive's cache.
        "fullfsync": "ON",
        # Debian's default would write every deleted byte once more, through the log.
        "secure_delete": "FAST",
        "journal_size_limit": 8 * 2**20,
    }
    for name, value in settings.items():
        connection.execute(f"PRAGMA {name} = {value}")


def check_version() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_VERSION:
        found = ".".join(map(str, sqlite3.sqlite_version_info))
        raise DatabaseUnsuitable(
            f"this Python has SQLite {found}, and fitq needs 3.35 or later: install a newer "
            "Python or SQLite, or name a PostgreSQL database in FITQ_DATABASE_URL"
        )


class DatabaseFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._reserve = path.with_name(f"{path.name}.reserve")

    def prepare(self, connection: Connection) -> None:
        """Make the settings that the file keeps. One that cannot shrink is rewritten, once."""
        if _pragma(connection, "auto_vacuum") != _INCREMENTAL:
            try:
                self._rewrite(connection)
            except (DatabaseFull, exc.OperationalError) as error:
                log.warning(
                    "%s cannot shrink until a later start rewrites it: %s", self.path, error
                )
        # This fails at once if another connection is busy.
        _pragma(connection, "journal_mode = WAL")
        self.keep_reserve()

    def check_room(self, size: int) -> None:
        """Refuse a job that would fill the disk, on which results could then not be recorded."""
        if not self._has_room(size):
            raise DatabaseFull(f"the disk of {self.path} has no room for {size:,} more bytes")

    def keep_reserve(self) -> None:
        if not self._reserve.exists() and self._has_room(_RESERVE_BYTES):
            # Random, since a file system may store zeros in no space at all.
            with suppress(OSError):
                self._reserve.write_bytes(os.urandom(_RESERVE_BYTES))

    def release_reserve(self) -> None:
        self._reserve.unlink(missing_ok=True)

    def erase_deleted(self, connection: Connection) -> bool:
        """Cut the free pages off the file, and then empty the log: both hold what was deleted."""
        driver: Any = connection.connection.driver_connection
        shrinks = _pragma(connection, "auto_vacuum") == _INCREMENTAL
        until = time.monotonic() + _ERASING_SECONDS
        while shrinks and _pragma(connection, "freelist_count"):
            if time.monotonic() > until:
                return False
            # Only a script runs this statement to its end; `execute` would free a single page.
            driver.executescript(f"PRAGMA incremental_vacuum({_STEP_PAGES})")
            _pragma(connection, "wal_checkpoint(PASSIVE)")
        # Writers wait while this waits for readers, so it soon gives up on one such as a backup.
        _pragma(connection, f"busy_timeout = {_ERASING_SECONDS * 1000:.0f}")
        try:
            is_busy = _pragma(connection, "wal_checkpoint(TRUNCATE)")
        finally:
            _pragma(connection, f"busy_timeout = {_BUSY_SECONDS * 1000}")
        return not is_busy

    def _rewrite(self, connection: Connection) -> None:
        pages = _pragma(connection, "page_count") - _pragma(connection, "freelist_count")
        self.check_room(pages * _pragma(connection, "page_size"))
        _pragma(connection, "auto_vacuum = INCREMENTAL")
        connection.exec_driver_sql("VACUUM")
        _pragma(connection, "wal_checkpoint(TRUNCATE)")

    def _has_room(self, size: int) -> bool:
        """Say whether so many bytes fit twice: first in the log, and then in the file."""
        with suppress(FileNotFoundError):
            return shutil.disk_usage(self.path.parent).free >= 2 * size + _RESERVE_BYTES
        return True


def _pragma(connection: Connection, text: str) -> Any:
    result = connection.exec_driver_sql(f"PRAGMA {text}")
    return result.scalar() if result.returns_rows else None
