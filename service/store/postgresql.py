"""An engine for PostgreSQL that notices quickly when the server has gone or stopped answering."""

import select
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

import psycopg
from sqlalchemy import URL, Engine, Select, create_engine, event
from sqlalchemy.exc import DBAPIError, DisconnectionError

# How long the server may stay silent. A frozen server's kernel still acknowledges packets,
# so no TCP timeout would notice, and its own statement_timeout is frozen with it.
_silence_allowed = ContextVar("silence_allowed", default=5.0)
_CANCEL_SECONDS = 1.0

_CONNECTION_DEFAULTS = {
    "application_name": "fitq",
    "client_encoding": "utf8",
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
}
# A process frozen in mid-transaction must not keep its jobs locked against recovery.
_SESSION = ("idle_in_transaction_session_timeout = '20s'", "jit = off")
_NOT_DURABLE = ("synchronous_commit = off",)
# Planning takes longer than running. A plan made once, while the queue is empty, must not scan it.
_ROUTINE = (
    "plan_cache_mode = force_generic_plan",
    "enable_seqscan = off",
    "enable_bitmapscan = off",
)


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
                    self._abandon()
                    raise psycopg.OperationalError("the server has stopped answering")
                wanted = steps.send(ready)
        except StopIteration as done:
            return done.value

    def _abandon(self) -> None:
        """Cancel the statement, since a server that waits for a lock would not see us leave."""
        # An older libpq can only cancel with no limit on the time that takes.
        if psycopg.capabilities.has_cancel_safe():
            with suppress(psycopg.Error):
                self.cancel_safe(timeout=_CANCEL_SECONDS)
        self.pgconn.finish()


class DirectQuery:
    """A query of one row, compiled by SQLAlchemy once and then run on the driver alone.

    That halves its cost. Values come back as psycopg reads them, whatever their column's type.
    """

    def __init__(self, engine: Engine, query: Select[Any]) -> None:
        compiled = query.compile(engine)
        self._engine = engine
        self._text = compiled.string
        self._columns = query.selected_columns.keys()
        binds = {name: bind for bind, name in compiled.bind_names.items()}
        self._constants = {name: bind.value for name, bind in binds.items() if not bind.required}
        self._converters = {
            name: bind.type.bind_processor(engine.dialect)
            for name, bind in binds.items()
            if bind.required
        }

    def run(self, values: Mapping[str, Any]) -> dict[str, Any] | None:
        arguments = self._constants | {
            name: convert(values[name]) if convert else values[name]
            for name, convert in self._converters.items()
        }
        try:
            with closing(self._engine.raw_connection()) as pooled:
                # A cursor that repeats its query keeps the adapters that it has looked up.
                if (cursor := pooled.info.get(self)) is None:
                    cursor = pooled.info[self] = pooled.cursor()
                row = cursor.execute(self._text, arguments).fetchone()
        except psycopg.Error as error:
            raise DBAPIError.instance(self._text, None, error, psycopg.Error) from error
        return row and dict(zip(self._columns, row, strict=True))


def postgresql_engine(url: URL, durable: bool, routine: bool, **options: Any) -> Engine:
    url = url.set(drivername="postgresql+psycopg", query={**_CONNECTION_DEFAULTS, **url.query})
    engine = create_engine(url, use_native_hstore=False, **options)
    session = _SESSION + _NOT_DURABLE * (not durable) + _ROUTINE * routine
    event.listen(engine, "do_connect", partial(_connect, session))
    event.listen(engine, "checkout", _discard_if_closed)
    return engine


def _connect(
    session: tuple[str, ...], dialect: Any, record: Any, arguments: Any, options: Any
) -> _ImpatientConnection:
    connection = _ImpatientConnection.connect(
        *arguments, **options, autocommit=True, cursor_factory=_BinaryCursor
    )
    for setting in session:
        connection.execute(f"SET {setting}")
    return connection


def _discard_if_closed(connection: psycopg.Connection[Any], record: Any, proxy: Any) -> None:
    """Drop an idle connection that has something to read, since the server has hung up."""
    if connection.closed:
        raise DisconnectionError("this connection was lost")
    poll = select.poll()
    poll.register(connection.fileno(), select.POLLIN)
    if poll.poll(0):
        raise DisconnectionError("the server closed this connection")
