"""Learning that jobs have ended, with one thread and one connection for all of a process's waiters.

PostgreSQL sends a notice as a job ends. SQLite is polled, and only while someone waits.
"""

import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from sqlalchemy import bindparam, select

from service.store.database import Database
from service.store.errors import DatabaseUnavailable
from service.store.sql import ENDINGS_CHANNEL
from service.store.tables import jobs

_UNENDED = select(jobs.c.id).where(
    jobs.c.id.in_(bindparam("ids", expanding=True)), jobs.c.finished_at.is_(None)
)
_QUICKEST_POLL, _SLOWEST_POLL = 0.002, 0.05
# Notices are lost while disconnected, so PostgreSQL is asked as well, this often.
_SWEEP_SECONDS = 1.0


class Watcher:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._waiting: dict[threading.Event, str] = {}
        # A quick job can end between its submission and the start of the wait for it.
        self._just_ended: deque[str] = deque(maxlen=256)
        self._arrival = threading.Event()
        self._thread: threading.Thread | None = None
        self._stopped = False

    def wait(self, job_id: str, deadline: float) -> None:
        """Block until the job has ended or gone, or until `deadline` on the monotonic clock."""
        ended = threading.Event()
        with self._lock:
            if self._stopped or job_id in self._just_ended:
                return
            self._waiting[ended] = job_id
            # Started here because threads do not survive the fork of a server's processes.
            if self._thread is None or not self._thread.is_alive():
                self._thread = threading.Thread(target=self._watch, name="watcher", daemon=True)
                self._thread.start()
        self._arrival.set()
        ended.wait(deadline - time.monotonic())
        with self._lock:
            del self._waiting[ended]

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for ended in self._waiting:
                ended.set()
        self._arrival.set()

    def _watch(self) -> None:
        while not self._stopped:
            try:
                self._poll() if self._database.is_sqlite else self._listen()
            except DatabaseUnavailable:
                time.sleep(_SWEEP_SECONDS / 2)

    def _poll(self) -> None:
        """Ask often just after a waiter arrives, as most jobs are quick, and then less often."""
        pause = _QUICKEST_POLL
        while not self._stopped:
            if not self._waiting:
                self._arrival.wait()
            if self._arrival.is_set():
                self._arrival.clear()
                pause = _QUICKEST_POLL
            time.sleep(pause)
            pause = min(pause * 1.15, _SLOWEST_POLL)
            self._sweep()

    def _listen(self) -> None:
        with self._database.connect() as connection:
            try:
                connection.exec_driver_sql(f"LISTEN {ENDINGS_CHANNEL}")
                listener: Any = connection.connection.driver_connection
                with suppress(listener.Error):
                    while not self._stopped:
                        self._sweep()
                        for notice in listener.notifies(timeout=_SWEEP_SECONDS):
                            self._release(notice.payload)
            finally:
                connection.invalidate()

    def _sweep(self) -> None:
        with self._lock:
            awaited = set(self._waiting.values())
        if awaited:
            rows = self._database.rows(_UNENDED, {"ids": list(awaited)})
            for job_id in awaited - {row["id"] for row in rows}:
                self._release(job_id)

    def _release(self, job_id: str) -> None:
        with self._lock:
            self._just_ended.append(job_id)
            for ended, awaited in self._waiting.items():
                if awaited == job_id:
                    ended.set()
