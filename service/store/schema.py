"""Bringing a database to this release's tables, and checking that it is there."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, column, func, inspect, select, table

from fitq import migrations
from fitq.service.store.database import Database
from fitq.service.store.errors import DatabaseUnavailable, DatabaseUnsuitable, SchemaMismatch
from fitq.service.store.sqlite import check_version
from fitq.solver.version import __version__

REVISION = "0003"
"""The newest migration. They are numbered in order, so a later one is from a newer release."""

_VERSION = table("alembic_version", column("version_num"))
_MIGRATION_LOCK = int.from_bytes(b"fitq-ddl")


def check_schema(database: Database) -> None:
    """Raise `SchemaMismatch` unless the tables are this release's."""
    _check_suitable(database)
    if database.file and not database.file.path.exists():
        raise SchemaMismatch("the database does not exist yet: run `fitq migrate`")
    with database.connect() as connection:
        if _revision(connection) != REVISION:
            raise SchemaMismatch("the database is not migrated to this release: run `fitq migrate`")


def migrate(database: Database) -> bool:
    """Apply the missing migrations, all or none, and return whether there were any.

    Any number of processes may call this at once: they take turns.
    """
    _check_suitable(database)
    with _exclusively(database) as connection, database.bulk(unbounded=True):
        if _revision(connection) == REVISION:
            return False
        # Alembic takes long to import, and most starts have nothing to migrate.
        from alembic import command, config

        alembic = config.Config(attributes={"connection": connection})
        location = str(Path(migrations.__file__).parent)
        alembic.set_main_option("script_location", location.replace("%", "%%"))
        command.upgrade(alembic, "head")
        return True


def _check_suitable(database: Database) -> None:
    if database.is_sqlite:
        return check_version()
    encoding = database.rows(select(func.current_setting("server_encoding").label("name")))[0]
    if encoding["name"] != "UTF8":
        raise DatabaseUnsuitable(
            f"the database's encoding is {encoding['name']}, and fitq needs UTF-8: make one with "
            "`createdb --encoding UTF8 --template template0`, and restore a dump of this one there"
        )
    return None


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(_VERSION.name):
        return None
    found: str | None = connection.scalar(select(_VERSION.c.version_num))
    if found is not None and not (found.isdecimal() and int(found) <= int(REVISION)):
        raise DatabaseUnsuitable(
            f"the database was made by a newer release of fitq (its schema is {found}, and fitq "
            f"{__version__} knows up to {REVISION}): upgrade fitq, or restore an older backup"
        )
    return found


@contextmanager
def _exclusively(database: Database) -> Iterator[Connection]:
    if database.file:
        with _file_lock(database.file.path):
            with database.connect() as connection:
                database.file.prepare(connection)
            with database.transaction() as connection:
                yield connection
    else:
        with database.transaction() as connection:
            with database.bulk(unbounded=True):
                connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            yield connection


@contextmanager
def _file_lock(file: Path) -> Iterator[None]:
    try:
        # The folder holds everyone's data and the secret that signs webhooks.
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = file.with_name(f"{file.name}.lock").open("w")
    except OSError as error:
        raise DatabaseUnavailable(f"cannot write in {file.parent}: {error.strerror}") from error
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
