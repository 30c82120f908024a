"""What can go wrong with a database itself, and how the store tells of it."""

import sqlite3
import subprocess
from contextlib import closing, contextmanager

import numpy as np
import psycopg
import pytest
from sqlalchemy import exc, text

from fitq.service.settings import Settings
from fitq.service.store import (
    DatabaseFull,
    DatabaseUnavailable,
    DatabaseUnsuitable,
    Store,
)
from fitq.service.store.jobs import delete_old_jobs
from fitq.service.store.postgresql import patience
from fitq.service.store.recovery import Presence
from fitq.worker.recovery import Recovery
from tests.harness import free_port, wait_until
from tests.queue.storing import reread, submit

MIB = 2**20
on_postgresql = pytest.mark.parametrize("backend", ["redis+postgresql"], indirect=True)


def large_job(store, mebibytes):
    return store.jobs.cancel(submit(store, data={"x": np.ones(mebibytes * MIB // 8)}))


def shrink(store):
    while not store.database.erase_deleted():
        pass


def test_an_error_in_a_statement_is_no_outage(store):
    with pytest.raises(exc.DBAPIError):
        store.database.rows(text("SELECT no_such_function(1)"))
    with pytest.raises(DatabaseUnavailable):
        store.database.rows(text("SELECT made_by_a_later_migration FROM jobs"))


def test_an_old_sqlite_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    store = Store(Settings(data_dir=tmp_path))
    for start in (store.migrate, store.check_ready):
        with pytest.raises(DatabaseUnsuitable, match=r"3\.34\.1.*3\.35"):
            start()


@on_postgresql
def test_a_database_that_is_not_utf8_is_refused(site):
    url = site.postgres.create_database("ENCODING 'LATIN1' TEMPLATE template0")
    outcome = site.run("worker", FITQ_DATABASE_URL=url)
    (line,) = outcome.stderr.splitlines()
    assert (outcome.returncode, "LATIN1" in line, "UTF-8" in line) == (1, True, True)


@on_postgresql
def test_a_url_may_list_several_hosts(site, store):
    hosts = f"127.0.0.1:{free_port()},127.0.0.1:{site.postgres.port}"
    name = site.settings.database_url.rpartition("/")[2]
    url = f"postgresql://fitq:hunter2@{hosts}/{name}?target_session_attrs=read-write"
    with closing(Store(Settings(database_url=url))) as second:
        assert reread(store, submit(second))
        assert "hunter2" not in str(second.database)


@contextmanager
def missing_standby(admin):
    def name_standby(name):
        admin.execute(f"ALTER SYSTEM SET synchronous_standby_names = '{name}'")
        admin.execute("SELECT pg_reload_conf()")

    name_standby("missing")
    try:
        yield
    finally:
        name_standby("")


@contextmanager
def locked_table(admin):
    with psycopg.connect(admin.info.dsn) as other:
        other.execute("LOCK TABLE jobs")
        yield


@on_postgresql
@pytest.mark.parametrize("obstacle", [missing_standby, locked_table])
def test_an_abandoned_statement_does_not_go_on_in_the_server(site, store, obstacle):
    def is_abandoned():
        try:
            with patience(0.3):
                submit(store)
        except DatabaseUnavailable:
            return True
        return False

    busy = "SELECT 1 FROM pg_stat_activity WHERE application_name = 'fitq' AND state = 'active'"
    with psycopg.connect(site.settings.database_url, autocommit=True) as admin, obstacle(admin):
        wait_until(is_abandoned)
        wait_until(lambda: not admin.execute(busy).fetchall(), "the statement to end", seconds=20)


def test_retention_deletes_few_bytes_at_once(store, monkeypatch):
    monkeypatch.setattr("fitq.service.store.jobs._MOST_BYTES", 2 * MIB)
    for _ in range(3):
        large_job(store, 1)
    assert [delete_old_jobs(store.database, days=-1) for _ in range(3)] == [2, 1, 0]


@pytest.mark.parametrize("made_by", ["this release", "the first release"])
def test_deleting_gives_space_back_and_writes_little(install, made_by):
    site = install()
    file = site.settings.data_dir / "fitq.sqlite"
    if made_by == "the first release":
        file.parent.mkdir()
        with closing(sqlite3.connect(file)) as earlier:
            earlier.executescript("PRAGMA journal_mode = WAL; CREATE TABLE earlier (x)")
    store = site.store
    doomed, kept = large_job(store, 16), large_job(store, 1)
    store.database.rows(text("PRAGMA wal_checkpoint(TRUNCATE)"))
    store.jobs.delete(doomed)
    shrink(store)
    assert file.stat().st_size + file.with_name("fitq.sqlite-wal").stat().st_size < 4 * MIB
    assert store.contents.request(kept).data["x"].sum() == MIB // 8


def holders_of(secret, site):
    return [file.name for file in site.settings.data_dir.iterdir() if secret in file.read_bytes()]


@pytest.mark.parametrize("rows", [3, 3000])
def test_nothing_of_a_deleted_job_stays_in_sqlites_files(install, rows):
    site, number = install(), np.float64(1234.56789)
    jobs = [submit(site.store, data={name: np.full(rows, number)}) for name in ("patient", "other")]
    assert holders_of(b"patient", site)
    site.store.jobs.delete(jobs[0])
    assert not holders_of(b"patient", site)
    site.store.jobs.delete(jobs[1])
    assert not holders_of(number.tobytes(), site)


def test_a_worker_erases_what_a_backup_kept_in_the_log(install):
    site = install()
    job = submit(site.store, data={"patient": np.arange(3.0)})
    with closing(sqlite3.connect(site.store.database.file.path)) as backup:
        backup.execute("BEGIN").execute("SELECT * FROM jobs").fetchall()
        site.store.jobs.delete(job)
        backup.rollback()
    recovery = Recovery(site.settings, Presence("id", "name", 1), summon=lambda: None)
    assert holders_of(b"patient", site)
    with closing(recovery):
        recovery.sweep()
        assert not holders_of(b"patient", site)


def test_a_commit_reaches_the_disk_on_macos(install):
    assert install().store.database.row(text("PRAGMA fullfsync"))["fullfsync"] == 1


@pytest.fixture
def small_disk(tmp_path):
    command = ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", tmp_path]
    if subprocess.run(command, capture_output=True, check=False).returncode:
        pytest.skip("this user may not mount a small file system")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


@pytest.mark.parametrize("restart", [False, True])
def test_a_full_disk_is_named_and_deleting_is_the_way_out(small_disk, restart):
    with closing(Store(Settings(data_dir=small_disk))) as store:
        store.migrate()
        jobs = [large_job(store, 3) for _ in range(4)]
        store.database.rows(text("PRAGMA wal_checkpoint(TRUNCATE)"))
        if restart:
            store.database.close()
        with pytest.raises(OSError, match="No space"):
            (small_disk / "something else").write_bytes(bytes(32 * MIB))
        for write in (lambda: submit(store), lambda: store.sessions.start("ann")):
            with pytest.raises(DatabaseFull):
                write()
        if restart:
            store.migrate()
        for job in jobs[:3]:
            store.jobs.delete(job)
        shrink(store)
        assert reread(store, submit(store))
        assert reread(store, jobs[3])
