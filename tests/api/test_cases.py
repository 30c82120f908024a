"""The worked examples, the hard cases and the wider kinds of fit, over HTTP."""

import json

import pytest

from benchmarks import reference
from tests.api.answers import faults, finished, read
from tests.cases import check_case, load_cases

KEPT = ("worked", "hard_cases", "wider", "reported", "meaning")
CASES = {case["id"]: case for name in KEPT for case in load_cases(name)}
PUBLISHED = [reference.FOLDER / f"{name}.json" for name in ("wider_published", "populations")]


def check_over_http(client, case):
    response = client.post("/v1/fits?wait=60", json=case["request"])
    if "refused" in case["expect"]:
        messages = " ".join(faults(response).values())
        assert all(word in messages for word in case["expect"]["refused"]), messages
    elif not (case["expect"].get("or_refused") and response.status_code == 422):
        job = finished(response)
        check_case(case["expect"], job["result"], read(client, job, "iterations")["items"])


@pytest.mark.parametrize("name", CASES)
def test_a_case_holds(client, name):
    check_over_http(client, CASES[name])


def test_a_refusal_with_two_readings_offers_them_as_requests(client):
    request = CASES["meaning-dose-on-every-row"]["request"]
    (error,) = client.post("/v1/fits", json=request).json()["errors"]
    once, each_row = error["choices"]
    assert each_row["request"] == {"options": {"doses": "each_row"}}
    job = finished(client.post("/v1/fits?wait=60", json=request | once["request"]))
    assert job["result"]["derived"]["half_life"]["value"] == pytest.approx(7, rel=0.05)


def published_cases():
    if not all(path.exists() for path in PUBLISHED):
        return [pytest.param(None, marks=pytest.mark.skip(reason=reference.MISSING))]
    cases = (case for path in PUBLISHED for case in json.loads(path.read_text()))
    return [pytest.param(case, id=case["id"]) for case in cases]


@pytest.mark.parametrize("case", published_cases())
def test_a_published_case_holds(client, case):
    check_over_http(client, case)


@pytest.mark.parametrize(
    "name", ["enzyme-default", "enzyme-named", "hybrid-trace-lm", "hybrid-trace-qn"]
)
def test_a_case_holds_on_redis_and_postgresql(production, name):
    check_over_http(production.client, CASES[name])
