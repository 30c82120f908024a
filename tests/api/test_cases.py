"""The worked examples, the hard cases and the wider kinds of fit, over HTTP."""

import json

import pytest

from benchmarks import reference
from tests.api.answers import faults, finished, read
from tests.cases import check_case, load_cases

KEPT = ("worked", "hard_cases", "wider", "reported")
CASES = {case["id"]: case for name in KEPT for case in load_cases(name)}
PUBLISHED = reference.FOLDER / "wider_published.json"


def check_over_http(client, case):
    response = client.post("/v1/fits?wait=60", json=case["request"])
    if "refused" in case["expect"]:
        messages = " ".join(faults(response).values())
        assert all(word in messages for word in case["expect"]["refused"]), messages
    else:
        job = finished(response)
        check_case(case["expect"], job["result"], read(client, job, "iterations")["items"])


@pytest.mark.parametrize("name", CASES)
def test_a_case_holds(client, name):
    check_over_http(client, CASES[name])


def published_cases():
    if not PUBLISHED.exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=reference.MISSING))]
    return [pytest.param(case, id=case["id"]) for case in json.loads(PUBLISHED.read_text())]


@pytest.mark.parametrize("case", published_cases())
def test_a_published_case_holds(client, case):
    check_over_http(client, case)


@pytest.mark.parametrize(
    "name", ["enzyme-default", "enzyme-named", "hybrid-trace-lm", "hybrid-trace-qn"]
)
def test_a_case_holds_on_redis_and_postgresql(production, name):
    check_over_http(production.client, CASES[name])
