"""A kombu transport over one SQLite file, so that Celery needs no server.

kombu's own file and SQLAlchemy transports crash under concurrency or poll once a second.
"""

import fcntl
import sqlite3
import threading
import time
from pathlib import Path
from queue import Empty
from typing import Any

from kombu.transport import virtual
from kombu.utils.json import dumps, loads

_SCHEMA = """
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS messages (
        id INTEGER PRIMARY KEY, queue TEXT NOT NULL, body TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS messages_by_queue ON messages (queue, id);
    PRAGMA synchronous = NORMAL;
"""
_OLDEST = "SELECT min(id) FROM messages WHERE queue = ?"
# An empty queue is polled after a hundredth of the time for which it has been idle, within these
# bounds: a stream of jobs meets no delay, and an idle laptop stays cool.
_QUICKEST_POLL, _SLOWEST_POLL = 0.004, 0.1


class Channel(virtual.Channel):  # type: ignore[misc]
    def __init__(self, connection: Any, **options: Any) -> None:
        super().__init__(connection, **options)
        self._lock = threading.Lock()
        self._file: sqlite3.Connection | None = None
        self._inode: int | None = None
        self._idle_since: float | None = None

    def _execute(self, statement: str, *values: str) -> list[Any]:
        with self._lock:
            return self._current_file().execute(statement, values).fetchall()

    def _current_file(self) -> sqlite3.Connection:
        """Give the open file, opening it again if it has been deleted or replaced."""
        options = self.connection.client.transport_options
        path = Path(options["path"])
        if self._file is not None and _inode(path) != self._inode:
            self._file.close()
            self._file = None
        if self._file is None:
            self._file, self._inode = _open(path, options["timeout"])
        return self._file

    def _put(self, queue: str, message: Any, **options: Any) -> None:
        self._execute("INSERT INTO messages (queue, body) VALUES (?, ?)", queue, dumps(message))

    def _get(self, queue: str, timeout: float | None = None) -> Any:
        # Look before taking the write lock, since nearly every poll finds nothing.
        if self._execute(_OLDEST, queue) != [(None,)]:
            taken = f"DELETE FROM messages WHERE id = ({_OLDEST}) RETURNING body"
            for (body,) in self._execute(taken, queue):
                self._idle_since = None
                return loads(body)
        self._idle_since = self._idle_since or time.monotonic()
        time.sleep(min(_QUICKEST_POLL + (time.monotonic() - self._idle_since) / 100, _SLOWEST_POLL))
        raise Empty

    def _size(self, queue: str) -> int:
        return int(self._execute("SELECT count(*) FROM messages WHERE queue = ?", queue)[0][0])

    def _purge(self, queue: str) -> int:
        return len(self._execute("DELETE FROM messages WHERE queue = ? RETURNING id", queue))

    def close(self) -> None:
        try:
            super().close()
        finally:
            with self._lock:
                if self._file is not None:
                    self._file.close()
                    self._file = None


class Transport(virtual.Transport):  # type: ignore[misc]
    Channel = Channel
    driver_type = "sql"
    driver_name = "sqlite"
    polling_interval = None
    connection_errors = (*virtual.Transport.connection_errors, sqlite3.Error, OSError)

    def driver_version(self) -> str:
        return sqlite3.sqlite_version


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def _open(path: Path, timeout: float) -> tuple[sqlite3.Connection, int | None]:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        _create(path)
    inode = _inode(path)
    file = sqlite3.connect(path, timeout=timeout, isolation_level=None, check_same_thread=False)
    file.executescript(_SCHEMA)
    return file, inode


def _create(path: Path) -> None:
    """Make the file, after removing any log and index that a deleted one has left."""
    with path.with_name(f"{path.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not path.exists():
            for ending in ("-wal", "-shm"):
                path.with_name(path.name + ending).unlink(missing_ok=True)
            path.touch()
