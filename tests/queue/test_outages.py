"""The promise, while the broker or the database is away."""

import pytest

from tests.harness.requests import quick_fit

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("stream")]
needs_servers = pytest.mark.parametrize("backend", ["redis+postgresql"], indirect=True)


def test_jobs_outlive_their_messages(deployment):
    # With both processes busy, the messages of the next jobs stay in the broker.
    deployment.running_job(on=deployment.server)
    deployment.running_job(on=deployment.worker)
    waiting = [deployment.server.submit(quick_fit()) for _ in range(5)]
    deployment.flush_broker()
    assert {deployment.server.ended(job_id)["status"] for job_id in waiting} == {"finished"}


def _accepts_without_a_broker(deployment, outage):
    with outage:
        answers = [deployment.server.client.post("/v1/fits", json=quick_fit()) for _ in range(3)]
        assert deployment.server.client.get("/readyz").status_code == 200
    assert [answer.status_code for answer in answers] == [202] * 3
    for answer in answers:
        assert deployment.server.ended(answer.json()["id"])["status"] == "finished"


def test_a_job_is_accepted_while_the_broker_is_frozen(deployment):
    _accepts_without_a_broker(deployment, deployment.broker_frozen())


@needs_servers
def test_a_job_is_accepted_while_the_broker_is_down(deployment):
    _accepts_without_a_broker(deployment, deployment.broker_down())


def _refuses_and_then_carries_on(deployment, outage):
    server = deployment.server
    running, _ = deployment.running_job()
    with outage:
        answer = server.client.post("/v1/fits", json=quick_fit())
        assert server.client.get("/healthz").status_code == 200
    assert answer.status_code == 503
    assert int(answer.headers["Retry-After"]) > 0
    assert server.ended(running)["status"] == "finished"
    assert server.ended(server.submit(quick_fit()))["status"] == "finished"


@pytest.mark.parametrize("outage", ["database_full", "database_frozen"])
def test_a_database_that_cannot_be_written_means_503(deployment, outage):
    _refuses_and_then_carries_on(deployment, getattr(deployment, outage)())


@needs_servers
def test_a_database_that_has_crashed_means_503(deployment):
    _refuses_and_then_carries_on(deployment, deployment.database_down())
