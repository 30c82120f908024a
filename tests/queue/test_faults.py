"""The promise, under faults of the workers: an accepted job runs, and is recorded once."""

import random
import time

import pytest

from tests.harness.requests import quick_fit, slow_fit
from tests.harness.stream import is_one_descent

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("stream")]


@pytest.mark.parametrize("fault", ["kill_child", "kill_worker", "kill_everything", "stop_worker"])
def test_an_interrupted_job_is_run_again(deployment, fault):
    job_id = getattr(deployment, fault)()
    job = deployment.server.ended(job_id)
    assert job["status"] == "finished"
    assert job["attempts"] > 1
    assert is_one_descent(deployment.server.iterations(job_id))


def test_a_worker_frozen_past_its_lease_has_its_late_work_refused(deployment):
    job_id = deployment.freeze_worker()
    job = deployment.server.ended(job_id)
    assert (job["status"], job["attempts"] > 1) == ("finished", True)
    assert deployment.worker.events(job_id, '"attempt":1', "given to another worker")
    history = deployment.server.iterations(job_id)
    assert is_one_descent(history)
    assert history[-1]["iteration"] == job["result"]["iterations"]


def test_a_job_that_always_kills_its_process_fails_after_three_attempts(deployment):
    job_id = deployment.server.submit(slow_fit(60))
    for attempt in (1, 2, 3):
        deployment.process_of(job_id, attempt).kill()
    job = deployment.server.ended(job_id)
    assert (job["status"], job["attempts"], job["result"]) == ("failed", 3, None)
    assert "3 attempts" in job["error"]
    assert "signal 9" in job["error"]


def test_a_cancellation_that_races_with_completion_ends_a_job_one_way(deployment):
    server, pauses = deployment.server, random.Random(0)
    answers = []
    for _ in range(30):
        job_id = server.submit(quick_fit())
        time.sleep(pauses.uniform(0, 0.02))
        answers.append(server.client.post(f"/v1/jobs/{job_id}/cancel").json())
    server.ended(server.submit(quick_fit()))
    for answer in answers:
        assert server.job(answer["id"]) == answer
        assert (answer["status"], bool(answer["result"])) in {
            ("finished", True),
            ("cancelled", False),
        }
