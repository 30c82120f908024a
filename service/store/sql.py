"""SQL that is written once for SQLite and PostgreSQL: a few functions, and chains of writes."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from sqlalchemy import ColumnElement, Connection, Double, Table, Text, bindparam, select, true
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from fitq.service.store.database import Database

ENDINGS_CHANNEL = "fitq_ended"


class now(FunctionElement[float]):
    """The database's clock, in seconds since 1970."""

    type = Double()
    inherit_cache = True


class larger(FunctionElement[Any]):
    """The larger of two values."""

    inherit_cache = True


class notify_ended(FunctionElement[str]):
    """Tell listeners, at commit, that the job with this id and owner has ended. SQLite has none."""

    type = Text()
    inherit_cache = True


@compiles(now, "postgresql")
def _postgresql_now(element: now, compiler: SQLCompiler, **options: Any) -> str:
    return "date_part('epoch', statement_timestamp())"


@compiles(now, "sqlite")
def _sqlite_now(element: now, compiler: SQLCompiler, **options: Any) -> str:
    return "round((julianday('now') - 2440587.5) * 86400, 3)"


@compiles(larger, "postgresql")
def _postgresql_larger(element: larger, compiler: SQLCompiler, **options: Any) -> str:
    return f"greatest({compiler.process(element.clauses, **options)})"


@compiles(larger, "sqlite")
def _sqlite_larger(element: larger, compiler: SQLCompiler, **options: Any) -> str:
    return f"max({compiler.process(element.clauses, **options)})"


@compiles(notify_ended, "postgresql")
def _postgresql_notify(element: notify_ended, compiler: SQLCompiler, **options: Any) -> str:
    words = compiler.process(element.clauses, **options)
    return f"pg_notify('{ENDINGS_CHANNEL}', concat_ws(' ', {words}))::text"


@compiles(notify_ended, "sqlite")
def _sqlite_notify(element: notify_ended, compiler: SQLCompiler, **options: Any) -> str:
    return "NULL"


class Earlier:
    """What a link builds on: `earlier["name"]` is a column that a previous link returned."""

    def __init__(self, is_sqlite: bool) -> None:
        self.is_sqlite = is_sqlite
        self.columns: dict[str, ColumnElement[Any]] = {}
        self._insert = sqlite.insert if is_sqlite else postgresql.insert

    def __getitem__(self, name: str) -> ColumnElement[Any]:
        return self.columns[name]

    def insert(self, table: Table, where: Any = None, /, **values: Any) -> Any:
        """INSERT … SELECT of one row, which can be given an ON CONFLICT clause."""
        row = select(*values.values()).where(true() if where is None else where)
        return self._insert(table).from_select(list(values), row)


Link = Callable[[Earlier], Any]


class Chain:
    """Several dependent writes as one atomic step, in one round trip to PostgreSQL.

    A small fit costs less than the round trips around it, so each change of a job's state is a
    chain. A link builds a statement from the columns that earlier links returned, and must use at
    least one of them. If a link that returns columns matches no row, the links after it do nothing.
    PostgreSQL gets one statement of common table expressions. SQLite has no writing CTEs, and no
    round trips either, so it runs the links in turn.
    """

    def __init__(self, *links: Link) -> None:
        self._links = links

    def run(self, database: Database, values: Mapping[str, Any]) -> Mapping[Any, Any] | None:
        """Run and commit. Return every returned column, or None if a link matched nothing."""
        if not database.is_sqlite:
            return database.frequent_row(_merged(self._links), values)
        with database.transaction() as connection:
            return self.run_on(connection, values)

    def run_on(self, connection: Connection, values: Mapping[str, Any]) -> Mapping[Any, Any] | None:
        """The same, inside the caller's transaction."""
        if connection.dialect.name != "sqlite":
            return connection.execute(_merged(self._links), values).mappings().first()
        returned: dict[str, Any] = {}
        values = dict(values)
        for statement in _one_by_one(self._links):
            result = connection.execute(statement, values)
            if result.returns_rows:
                row = result.mappings().one_or_none()
                if row is None:
                    return None
                returned |= dict(row)
                values.update({f"earlier_{name}": value for name, value in row.items()})
        return returned


@cache
def _merged(links: tuple[Link, ...]) -> Any:
    earlier = Earlier(is_sqlite=False)
    expressions = []
    for link in links:
        expressions.append(link(earlier).cte())
        earlier.columns.update(expressions[-1].columns.items())
    columns = (column.label(name) for name, column in earlier.columns.items())
    return select(*columns).add_cte(*expressions)


@cache
def _one_by_one(links: tuple[Link, ...]) -> list[Any]:
    earlier = Earlier(is_sqlite=True)
    statements = []
    for link in links:
        statements.append(link(earlier))
        for name, column in statements[-1].exported_columns.items():
            earlier.columns[name] = bindparam(f"earlier_{name}", type_=column.type)
    return statements


def given(name: str, column: ColumnElement[Any]) -> ColumnElement[Any]:
    """A value of the column's type, to be passed to `run` as `given_<name>`.

    The prefix keeps SQLAlchemy from reading it as a value for a column of the same name.
    """
    return bindparam(f"given_{name}", type_=column.type)


def giving(**values: Any) -> dict[str, Any]:
    """The values for statements built with `given`."""
    return {f"given_{name}": value for name, value in values.items()}
