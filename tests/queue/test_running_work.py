"""Work while it runs: how it is shared out, watched and cancelled."""

import os
import sys
from collections import Counter

import numpy as np
import psutil
import pytest

from tests.harness import wait_until
from tests.harness.requests import batch, centres, quick_fit, slow_batch, slow_fit
from tests.harness.stream import is_one_descent

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(install_for_module, backend):
    server = install_for_module(backend, FITQ_LOG_LEVEL="DEBUG").serve(workers=2)
    wait_until(lambda: len(server.events("ready for jobs")) == 4)
    return server


def cancel(server, job_id):
    """Cancel the job, and wait until a worker has let go of it."""
    assert server.client.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    wait_until(lambda: server.events(job_id, "the job was cancelled"), "the work to stop")


def test_a_worker_process_uses_one_thread(server):
    assert {event["blas_threads"] for event in server.events("ready for jobs")} == {1}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has this policy")
def test_a_worker_process_is_scheduled_as_batch_work(server):
    policies = {os.sched_getscheduler(event["pid"]) for event in server.events("ready for jobs")}
    assert policies == {os.SCHED_BATCH}


def test_a_history_grows_while_the_fit_runs_and_outlives_its_cancellation(server):
    job_id = server.submit(slow_fit(600))
    early = wait_until(lambda: server.iterations(job_id))
    wait_until(lambda: server.iterations(job_id)[-1]["iteration"] > early[-1]["iteration"])
    assert server.job(job_id)["status"] == "running"
    cancel(server, job_id)
    assert is_one_descent(server.iterations(job_id))
    assert server.job(job_id)["result"] is None


def test_a_busy_process_keeps_no_message_from_an_idle_one(server):
    slow = server.submit(slow_fit(600))
    wait_until(lambda: server.job(slow)["status"] == "running")
    rescues = server.events("announced queued jobs again")
    for _ in range(6):
        assert server.ended(server.submit(quick_fit()))["status"] == "finished"
    assert server.events("announced queued jobs again") == rescues
    cancel(server, slow)


def test_a_batch_takes_every_worker_yet_holds_up_no_fit_and_no_other_batch(server):
    job_id = server.submit(slow_batch(30_000), "/v1/batches")
    wait_until(lambda: len({event["pid"] for event in server.events(job_id, "started")}) == 2)
    assert server.ended(server.submit(quick_fit()))["status"] == "finished"
    assert server.ended(server.submit(batch(10), "/v1/batches"))["result"]["count"] == 10
    wait_until(lambda: server.job(job_id)["progress"] > 0)
    assert server.job(job_id)["progress"] < 1
    cancel(server, job_id)


def test_a_batch_that_loses_a_worker_does_no_finished_part_again(server):
    curves = 640
    job_id = server.submit(slow_batch(curves), "/v1/batches")
    first = wait_until(lambda: server.events(job_id, "finished a part"))[0]
    psutil.Process(first["pid"]).kill()
    assert server.ended(job_id)["result"]["count"] == curves
    starts = Counter(event["curves"] for event in server.events(job_id, "started"))
    assert starts[first["curves"]] == 1
    assert starts.total() - len(starts) <= 1
    table = server.get(f"/v1/jobs/{job_id}/table")
    np.testing.assert_allclose(table["values"]["c"], centres(curves), atol=0.02)


def test_a_comparison_keeps_each_member(server):
    body = {"models": ["a*x", "a + b*x"], "data": quick_fit()["data"]}
    job = server.ended(server.submit(body, "/v1/comparisons"))
    assert [entry["member"] for entry in job["result"]["ranking"]] == [1, 0]
    member = server.get(f"/v1/jobs/{job['id']}/members/1")
    assert member["parameters"]["b"]["value"] == pytest.approx(2, abs=0.01)
