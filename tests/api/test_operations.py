"""Probes, metrics and logs, and the answers while the database is away."""

import json
import sys

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.api.answers import accepted, address, problem, read, run
from tests.harness import wait_until
from tests.harness.requests import quick_fit


def scrape(server):
    """Over a new connection, so that any of the server's processes may answer."""
    text = httpx.get(f"{server.url}/metrics", trust_env=False).text
    return {
        " ".join([sample.name, *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def test_every_process_reports_the_same_metrics(install):
    installation = install(FITQ_API_PROCESSES=1)
    first, second = installation.api(), installation.api()
    jobs = [accepted(api.client.post("/v1/fits", json=quick_fit())) for api in (first, second) * 2]
    first.client.post(address(jobs.pop(), "cancel"))
    for metrics in map(scrape, (first, second)):
        assert (metrics["fitq_queue_depth fit"], metrics["fitq_workers"]) == (3, 0)
        assert metrics["fitq_queue_oldest_age_seconds"] > 0

    installation.worker()
    verdicts = [read(first.client, job, wait=60)["verdict"] for job in jobs]
    second.client.delete(address(jobs[0]))
    wait_until(lambda: scrape(first)["fitq_workers"] == 1)
    metrics = scrape(first)
    assert metrics == scrape(second)
    assert metrics["fitq_queue_depth fit"] == metrics["fitq_retries_total fit"] == 0
    assert metrics["fitq_jobs_total fit cancelled"] == 1
    assert metrics["fitq_jobs_total fit finished"] == 3
    assert metrics[f"fitq_verdicts_total fit {verdicts[0]}"] == 3
    assert metrics["fitq_job_duration_seconds_bucket fit +Inf"] == 3


def test_the_log_ties_a_request_to_its_job(server):
    job = run(server.client, quick_fit(), headers={"X-Request-Id": "find-me"})
    lines = [json.loads(line) for line in server.log.splitlines() if "find-me" in line]
    assert [line.get("job_id") for line in lines] == [job["id"], None]
    assert (lines[1]["path"], lines[1]["status"]) == ("/v1/fits", 200)


def test_an_outage_of_the_database_is_a_503_and_then_passes(install):
    installation = install("redis+postgresql")
    client = installation.api().client
    job = accepted(client.post("/v1/fits", json=quick_fit()))

    installation.postgres.stop()
    try:
        for response in (
            client.post("/v1/fits", json=quick_fit()),
            client.get(address(job)),
            client.get("/metrics"),
            client.get("/readyz"),
        ):
            assert str(installation.postgres.port) not in problem(response, 503)
            assert int(response.headers["Retry-After"]) > 0
        assert client.get("/healthz").status_code == 200
        assert client.get("/healthz", headers={"Host": "api:8000"}).status_code == 200
    finally:
        installation.postgres.start()

    wait_until(lambda: client.get("/readyz").status_code == 200)
    wait_until(lambda: client.get("/v1/jobs").status_code == 200)
    assert [found["id"] for found in client.get("/v1/jobs").json()["items"]] == [job["id"]]


def test_a_request_that_cannot_be_read_gets_a_problem_too(client):
    assert "in the body" in problem(client.get("/v1/jobs", params={"tag": "t" * 9000}), 414)
    problem(client.get("/v1/jobs", headers={"X-Long": "x" * 9000}), 431)


def test_under_a_path_prefix_the_document_names_its_server(install):
    client = install().api(SCRIPT_NAME="/fitq").client
    assert client.get("/fitq/openapi.json").json()["servers"] == [{"url": "/fitq"}]


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the memory of another process")
def test_running_out_of_memory_is_not_called_bad_json(install):
    server = install().api(FITQ_API_PROCESSES=1)
    accepted(server.client.post("/v1/fits", json=quick_fit()))
    for process in server.family():
        process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 200 * 2**20,) * 2)
    content = b'{"model": "a*x", "data": {"x": [' + b"0.1234567," * 4_000_000 + b"0]}}"
    headers = {"Content-Type": "application/json"}
    assert "memory" in problem(
        server.client.post("/v1/fits", content=content, headers=headers), 503
    )
