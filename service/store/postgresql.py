"""An engine for PostgreSQL that notices quickly when the server has gone or stopped answering."""

import select
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import psycopg
from sqlalchemy import URL, Engine, create_engine, event
from sqlalchemy.exc import DisconnectionError

# How long the server may stay silent. A frozen server's kernel still acknowledges packets,
# so no TCP timeout would notice, and its own statement_timeout is frozen with it.
_silence_allowed = ContextVar("silence_allowed", default=5.0)

_CONNECTION_DEFAULTS = {
    "application_name": "fitq",
    "client_encoding": "utf8",
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
}


@contextmanager
def patience(seconds: float) -> Iterator[None]:
    """Let statements inside take this long, because they have much to do."""
    token = _silence_allowed.set(seconds)
    try:
        yield
    finally:
        _silence_allowed.reset(token)


class _BinaryCursor(psycopg.Cursor[Any]):
    """Reads arrays as they are; the text protocol would send them as hexadecimal."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.format = psycopg.pq.Format.BINARY


class _ImpatientConnection(psycopg.Connection[Any]):
    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._until_silent(gen), *arguments, **options)

    def _until_silent(self, steps: Any) -> Any:
        """Pass on psycopg's waiting protocol, in which a false value means "nothing yet"."""
        heard = time.monotonic()
        try:
            wanted = next(steps)
            while True:
                ready = yield wanted
                if ready:
                    heard = time.monotonic()
                elif time.monotonic() - heard > _silence_allowed.get():
                    self.pgconn.finish()
                    raise psycopg.OperationalError("the server has stopped answering")
                wanted = steps.send(ready)
        except StopIteration as done:
            return done.value


def postgresql_engine(url: URL, durable: bool, **options: Any) -> Engine:
    url = url.set(drivername="postgresql+psycopg", query={**_CONNECTION_DEFAULTS, **url.query})
    engine = create_engine(url, use_native_hstore=False, **options)
    event.listen(engine, "do_connect", partial(_connect, durable))
    event.listen(engine, "checkout", _discard_if_closed)
    return engine


def _connect(
    durable: bool, dialect: Any, record: Any, arguments: Any, options: Any
) -> _ImpatientConnection:
    connection = _ImpatientConnection.connect(
        *arguments, **options, autocommit=True, cursor_factory=_BinaryCursor
    )
    # A process frozen in mid-transaction must not keep its jobs locked against recovery.
    connection.execute("SET idle_in_transaction_session_timeout = '20s'")
    if not durable:
        connection.execute("SET synchronous_commit = off")
    return connection


def _discard_if_closed(connection: psycopg.Connection[Any], record: Any, proxy: Any) -> None:
    """An idle connection has something to read only if the server hung up: a ping for free."""
    poll = select.poll()
    poll.register(connection.fileno(), select.POLLIN)
    if poll.poll(0):
        raise DisconnectionError("the server closed this connection")
