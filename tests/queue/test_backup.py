"""A backup taken while jobs run, in the ways that the manual gives, is all that is needed."""

import sqlite3
import subprocess
from contextlib import closing

import pytest

from tests.harness import wait_until
from tests.harness.requests import quick_fit, slow_fit
from tests.harness.servers import find_program

pytestmark = pytest.mark.slow


def copy_database(source, target):
    if source.postgres:
        dump = [
            find_program("pg_dump", "postgresql"),
            "--format",
            "custom",
            source.settings.database_url,
        ]
        restore = [
            find_program("pg_restore", "postgresql"),
            "--dbname",
            target.settings.database_url,
        ]
        subprocess.run(restore, input=subprocess.check_output(dump), check=True)
    else:
        target.settings.data_dir.mkdir()
        live, copy = (
            sqlite3.connect(s.settings.data_dir / "fitq.sqlite") for s in (source, target)
        )
        with closing(live), closing(copy):
            live.backup(copy)


def test_a_restored_backup_has_its_results_and_runs_its_unfinished_jobs(install, backend):
    original, restored = (install(backend, FITQ_LEASE_SECONDS=1) for _ in range(2))
    server = original.serve()
    done = server.ended(server.submit(quick_fit()))
    running, queued = server.submit(slow_fit(1.5)), server.submit(quick_fit())
    wait_until(lambda: server.job(running)["started_at"])
    copy_database(original, restored)
    server.kill()
    server = restored.serve()
    assert server.job(done["id"]) == done
    for job_id in (running, queued, server.submit(quick_fit())):
        assert server.ended(job_id)["status"] == "finished"
