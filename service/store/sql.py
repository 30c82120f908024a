"""The few expressions that SQLite and PostgreSQL spell differently."""

from typing import Any

from sqlalchemy import Double, Text
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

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
