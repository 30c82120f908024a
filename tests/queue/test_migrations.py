from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import NullPool, create_engine, inspect, text

from fitq import migrations
from fitq.service.store import SchemaMismatch, Store
from fitq.service.store.schema import REVISION
from fitq.service.store.tables import metadata
from tests.harness import Server
from tests.harness.requests import quick_fit


def test_the_migrations_make_the_tables_that_the_code_uses(store):
    # The store's own cursors are binary, and SQLAlchemy reads PostgreSQL's catalogue as text.
    with create_engine(store.database.engine.url, poolclass=NullPool).connect() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, metadata) == []
        for table in metadata.tables.values():
            key = inspect(connection).get_pk_constraint(table.name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()


def test_the_code_knows_the_newest_migration():
    assert ScriptDirectory(Path(migrations.__file__).parent).get_heads() == [REVISION]


def test_concurrent_starts_migrate_once(site):
    with closing(Store(site.settings)) as store:
        with pytest.raises(SchemaMismatch, match="fitq migrate"):
            store.check_ready()
        starts = [site.start("migrate") for _ in range(3)]
        assert [start.popen.wait() for start in starts] == [0] * 3
        assert sum("is now migrated" in start.log for start in starts) == 1
        store.check_ready()


def test_parts_started_before_the_migration_wait_for_it(site):
    worker = site.start("worker", "--workers", 1)
    api = site.start("api", "--port", 0, kind=Server).wait_until_listening()
    worker.wait_for(lambda: "run `fitq migrate`" in worker.log, "it said what it waits for")
    assert api.client.get("/readyz").status_code == 503
    assert api.client.post("/v1/fits", json=quick_fit()).status_code == 503
    site.store.check_ready()
    assert api.ended(api.submit(quick_fit()))["status"] == "finished"


def test_a_database_from_a_newer_release_is_refused(site, store, backend):
    store.database.rows(text("UPDATE alembic_version SET version_num = '0999'"))
    commands = [["serve", "--port", 0]] if backend == "embedded" else [["migrate"], ["worker"]]
    for command in commands:
        outcome = site.run(*command)
        assert outcome.returncode == 1
        (line,) = outcome.stderr.splitlines()
        assert "newer release of fitq" in line


def test_a_percent_sign_in_the_path_does_no_harm(install, tmp_path):
    install(FITQ_DATA_DIR=tmp_path / "100% ? #").store.check_ready()
    assert (tmp_path / "100% ? #" / "fitq.sqlite").exists()
