"""A job that goes wrong inside its worker fails alone, and says why."""

import sys
import time
from pathlib import Path

import pytest
from sqlalchemy import text

from fitq.service.store.tables import tasks
from tests.harness import Server, wait_until
from tests.harness.requests import quick_fit
from tests.queue import misbehaving_worker
from tests.queue.misbehaving_worker import BUG, CRASH, HANG, OUT_OF_MEMORY

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(install_for_module):
    return install_for_module(PYTHONPATH=Path(__file__).parents[2], FITQ_LEASE_SECONDS=5)


@pytest.fixture(scope="module")
def server(site):
    command = ("-m", misbehaving_worker.__name__, "serve", "--port", 0, "--workers", 1)
    return site.start(*command, kind=Server, program=sys.executable).wait_until_listening()


@pytest.mark.parametrize(
    ("seed", "attempts", "words"),
    [(CRASH, 3, "signal 6"), (BUG, 1, "KeyError"), (OUT_OF_MEMORY, 1, "out of memory")],
)
def test_it_fails_with_its_reason_and_the_next_job_runs(server, seed, attempts, words):
    bad, good = server.submit(quick_fit(options={"seed": seed})), server.submit(quick_fit())
    job = server.ended(bad)
    assert (job["status"], job["attempts"]) == ("failed", attempts)
    assert words in job["error"]
    assert "private" not in job["error"]
    assert (server.ended(good)["status"], server.job(good)["attempts"]) == ("finished", 1)


def test_a_hung_job_is_failed_and_its_process_replaced(site, server):
    hung = server.submit(quick_fit(options={"seed": HANG}))
    wait_until(lambda: server.job(hung)["status"] == "running")
    site.store.database.rows(tasks.update().values(allowed_seconds=0.1))
    assert "time limit" in server.ended(hung)["error"]
    assert server.ended(server.submit(quick_fit()))["status"] == "finished"
    wait_until(lambda: "hung, and was ended" in server.log, "the hung process to be ended")


def test_a_worker_that_waits_out_an_outage_is_not_taken_for_hung(site, server):
    database = site.store.database
    refuse = "SELECT * FROM a_table_that_is_away"
    database.rows(text(f"CREATE TRIGGER outage BEFORE INSERT ON outputs BEGIN {refuse}; END"))
    database.rows(
        text(
            "CREATE TRIGGER hurry AFTER INSERT ON tasks BEGIN "
            "UPDATE tasks SET allowed_seconds = 1.5; END"
        )
    )
    job_id = server.submit(quick_fit())
    wait_until(lambda: server.events(job_id, "waiting for the database"))
    # Past the time at which either recovery or the process's own alarm would end the attempt.
    time.sleep(3.5)
    for trigger in ("outage", "hurry"):
        database.rows(text(f"DROP TRIGGER {trigger}"))
    job = server.ended(job_id)
    assert (job["status"], job["attempts"]) == ("finished", 1)
