"""Submitting, following, listing and removing jobs."""

import uuid

import pytest

from tests.api.answers import accepted, address, faults, finished, problem, read, run, values
from tests.harness import wait_until
from tests.harness.requests import batch, quick_fit, slow_fit


def test_a_job_is_accepted_and_then_finishes(either):
    job = accepted(either.post("/v1/fits", json=quick_fit(3.0, name="run 7", tags=["a", "b"])))
    assert (job["kind"], job["status"], job["result"]) == ("fit", "queued", None)

    job = finished(either.get(address(job), params={"wait": 60}))
    assert values(job["result"])["b"] == pytest.approx(3.0, abs=0.01)
    assert (job["name"], job["tags"], job["error"]) == ("run 7", ["a", "b"], None)
    assert (job["attempts"], job["progress"], job["verdict"]) == (1, 1, job["result"]["verdict"])
    assert job["finished_at"].endswith("Z")


def test_a_running_job_shows_its_history_and_can_be_cancelled(either):
    job = accepted(either.post("/v1/fits?wait=0.05", json=slow_fit(60)))

    def latest(cursor):
        return read(either, job, "iterations", cursor=cursor)["items"]

    seen = wait_until(lambda: latest(0))[-1]
    later = wait_until(lambda: latest(seen["iteration"] + 1))[0]
    assert later["cost"] < seen["cost"]
    assert "no result yet" in problem(either.get(address(job, "residuals")), 409)

    assert either.post(address(job, "cancel")).json()["status"] == "cancelled"
    assert read(either, job, wait=60)["result"] is None
    assert "cancelled" in problem(either.get(address(job, "plot.svg")), 409)


def test_cancelling_a_finished_job_leaves_its_result(either):
    job = run(either, quick_fit())
    assert either.post(address(job, "cancel")).json() == job


def test_a_retry_is_a_new_job_with_the_same_request(either):
    job = run(either, quick_fit(name="again", tags=["t"]))
    again = finished(either.post(address(job, "retry?wait=60")))
    assert again["id"] != job["id"]
    assert (again["result"], again["name"], again["tags"]) == (job["result"], "again", ["t"])
    assert read(either, job) == job


@pytest.mark.parametrize("body", [quick_fit(), slow_fit(60)], ids=["finished", "running"])
def test_a_deleted_job_is_gone(either, body):
    job = either.post("/v1/fits?wait=0.3", json=body).json()
    response = either.delete(address(job))
    assert (response.status_code, response.content) == (204, b"")
    for part in (None, "request", "iterations"):
        problem(either.get(address(job, part)), 404)
    problem(either.delete(address(job)), 404)


@pytest.mark.parametrize("name", ["0" * 32, "nothing", "%00", "%ff", "é" * 500])
def test_any_unknown_id_is_not_found(either, name):
    assert "no such job" in problem(either.get(f"/v1/jobs/{name}"), 404)


def test_jobs_are_listed_newest_first_in_pages(either):
    tag = uuid.uuid4().hex
    fits = [run(either, quick_fit(tags=[tag]))["id"] for _ in range(4)]
    plate = run(either, batch(2, tags=[tag]), "batches")["id"]

    def page(**query):
        found = either.get("/v1/jobs", params={"tag": tag, **query}).json()
        assert not any({"result", "data"} & set(item) for item in found["items"])
        return [item["id"] for item in found["items"]], found["next"]

    first, cursor = page(limit=3)
    run(either, quick_fit(tags=[tag, "arrived between pages"]))
    second, end = page(limit=3, cursor=cursor)
    assert (first + second, end) == ([plate, *reversed(fits)], None)
    assert page(kind="batch", status="finished") == ([plate], None)
    assert page(status="failed") == ([], None)


@pytest.mark.parametrize(
    ("query", "field"),
    [
        ("status=done", "status"),
        ("limit=0", "limit"),
        ("limit=1001", "limit"),
        ("cursor=abc", "cursor"),
        ("kind=fit&kind=batch", "kind"),
        ("tag=%00", "tag"),
        ("state=queued", "state"),
    ],
)
def test_a_bad_filter_is_refused_by_name(client, query, field):
    assert list(faults(client.get(f"/v1/jobs?{query}"))) == [field]


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("fits", quick_fit(name="é ☃", derived={"twice": "2*b"}, options={"loss": "huber"})),
        ("fits", {"model": {"residuals": ["a^2 = 2"]}, "parameters": {"a": {"min": 0}}}),
        ("batches", batch(3)),
        ("comparisons", {"models": ["a + b*x", "c*x"], "data": quick_fit()["data"]}),
    ],
)
def test_a_stored_request_can_be_posted_again(client, route, body):
    job = run(client, body, route)
    stored = read(client, job, "request")
    assert stored.get("data") == body.get("data")
    again = run(client, stored, route)
    assert (again["result"], again["name"]) == (job["result"], job["name"])


def test_results_outlast_a_restart(install):
    installation = install()
    first = installation.serve()
    job = run(first.client, quick_fit())
    history = read(first.client, job, "iterations")
    first.stop()

    client = installation.api().client
    assert (read(client, job), read(client, job, "iterations")) == (job, history)


def test_jobs_are_listed_by_verdict(either):
    good = run(either, quick_fit(tags=["judged"]))
    doubtful = run(either, quick_fit(model="a + b*x + c", tags=["judged"]))
    for job, verdict in ((good, "good"), (doubtful, "doubtful")):
        for query in ({}, {"tag": "judged"}, {"status": "finished", "kind": "fit"}):
            page = either.get("/v1/jobs", params={"verdict": verdict, **query}).json()["items"]
            assert (page[0]["id"], {each["verdict"] for each in page}) == (job["id"], {verdict})
    assert "doubtful" in faults(either.get("/v1/jobs?verdict=bad"))["verdict"]


def test_a_comparison_that_ranks_nothing_is_not_good(client):
    data = {"x": [1, 2, 3], "y": [2.01, 3.98, 6.0]}
    job = run(client, {"models": ["a + b*x", "a*x^b"], "data": data}, "comparisons")
    assert [entry["aicc"] for entry in job["result"]["ranking"]] == [None, None]
    assert job["verdict"] == "doubtful"


@pytest.mark.parametrize("first", [2**53, 2**64 - 2, -(2**63)])
def test_labels_of_64_bits_stay_apart(client, first):
    data = {"x": [1, 2, 3] * 2, "y": [1, 2, 3.1, 2, 4, 6.1], "id": [first] * 3 + [first + 1] * 3}
    body = {"model": "a*x", "data": data, "columns": {"group": "id"}}
    table = read(client, run(client, body, "batches"), "table")
    assert table["labels"] == [str(first), str(first + 1)]
    data["id"] = [2**70] * 3 + [2**70 + 1] * 3
    assert "in quotes" in faults(client.post("/v1/batches", json=body))["data.id"]


def test_long_whole_numbers_in_another_role_stay_numbers(client):
    data = {"x": [10**18, 2 * 10**18, 3 * 10**18], "y": [1, 2, 3]}
    estimate = run(client, {"model": "a*x", "data": data})["result"]["parameters"]["a"]
    assert estimate["value"] * 1e18 == pytest.approx(1)
