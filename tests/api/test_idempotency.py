"""An Idempotency-Key makes one job, however often and however at once it is sent."""

import gzip
import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.api.answers import accepted, address, faults, run
from tests.harness.requests import quick_fit


@pytest.fixture
def once():
    return {"Idempotency-Key": str(uuid.uuid4())}


@pytest.mark.parametrize("tagged", [False, True])
def test_concurrent_duplicates_make_one_job(either, once, tagged):
    name = once["Idempotency-Key"]
    body = quick_fit(name=name, tags=["once"] * tagged)
    with ThreadPoolExecutor(16) as pool:
        answers = list(
            pool.map(lambda _: either.post("/v1/fits", json=body, headers=once), range(32))
        )
    assert len({accepted(answer)["id"] for answer in answers}) == 1
    assert sum("Idempotent-Replayed" not in answer.headers for answer in answers) == 1
    assert [job["name"] for job in either.get("/v1/jobs").json()["items"]].count(name) == 1


def test_a_replay_has_the_result_however_the_request_is_spelt(either, once):
    job = run(either, quick_fit(), headers=once)
    respelt = json.dumps(dict(reversed(quick_fit().items())), indent=2).encode()
    headers = once | {"Content-Type": "application/json", "Content-Encoding": "gzip"}
    assert run(either, None, content=gzip.compress(respelt), headers=headers) == job


@pytest.mark.parametrize(
    "changed",
    [quick_fit(2.001), quick_fit(name="other"), quick_fit(options={"seed": 1})],
    ids=["data", "name", "options"],
)
def test_a_changed_request_is_refused(either, once, changed):
    job = accepted(either.post("/v1/fits", json=quick_fit(), headers=once))
    response = either.post("/v1/fits", json=changed, headers=once)
    assert job["id"] in faults(response)["Idempotency-Key"]


def test_a_repeat_with_data_from_outlives_its_source(either, once):
    source, other = (run(either, quick_fit()) for _ in range(2))
    body = {"model": "k*x", "data_from": source["id"]}
    job = run(either, body, headers=once)
    for each in (source, other):
        either.delete(address(each))
    assert run(either, body, headers=once) == job
    changes = {"Idempotency-Key": {"model": "c*x"}, "data_from": {"data_from": other["id"]}}
    for field, changed in changes.items():
        assert field in faults(either.post("/v1/fits", json=body | changed, headers=once))


def test_a_repeat_finds_its_job_although_it_would_now_be_refused(install, once):
    site = install()
    posts = [
        {"json": quick_fit(), "headers": once},
        {
            "json": quick_fit(model="a*x", parameters={}, webhook="HTTP://127.0.0.1:1"),
            "headers": {"Idempotency-Key": "hooked"},
        },
    ]
    before = site.api(FITQ_WEBHOOK_HOSTS="127.0.0.1:1").client
    after = site.api(FITQ_MAX_FREE_PARAMETERS=1).client
    for post in posts:
        assert faults(after.post("/v1/fits", **post))
        assert accepted(before.post("/v1/fits", **post)) == accepted(after.post("/v1/fits", **post))


def test_a_refused_request_does_not_use_up_its_key(client, once):
    assert faults(client.post("/v1/fits", json=quick_fit(model="a +"), headers=once))
    accepted(client.post("/v1/fits", json=quick_fit(), headers=once))


def test_an_upload_and_a_retry_take_a_key_too(client, once):
    def upload():
        parts = {"file": b"x,y\n1,2\n2,4.1\n3,6\n"}
        return accepted(client.post("/v1/fits?model=k*x", files=parts, headers=once))

    def retry():
        headers = {"Idempotency-Key": "retry of " + job["id"]}
        return accepted(client.post(address(job, "retry"), headers=headers))

    job = upload()
    assert upload()["id"] == job["id"] != retry()["id"] == retry()["id"]


@pytest.mark.parametrize("key", ["", "k" * 256])
def test_a_key_has_a_sensible_length(client, key):
    response = client.post("/v1/fits", json=quick_fit(), headers={"Idempotency-Key": key})
    assert "255" in faults(response)["Idempotency-Key"]
