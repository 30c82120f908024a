"""Censored values and combined noise, over HTTP."""

import json

import pytest

from tests.api.answers import faults, finished, read
from tests.api.test_cases import check_over_http
from tests.cases import load_cases

CENSORED, COMBINED = load_cases("likelihoods")
REQUEST, Y = CENSORED["request"], CENSORED["request"]["data"]["y"]


@pytest.mark.parametrize("case", [CENSORED, COMBINED], ids=lambda case: case["id"])
def test_a_case_holds(client, case):
    check_over_http(client, case)


def test_limits_stay_with_the_job(client):
    first = finished(client.post("/v1/fits?wait=60", json=REQUEST))
    again = {"model": REQUEST["model"], "data_from": first["id"]}
    job = finished(client.post("/v1/fits?wait=60", json=again))
    assert job["result"]["censored"] == {"below": 15, "above": 0}
    assert read(client, job, "residuals")["censored"] == ["below" * (y == "<0.6") for y in Y]


def test_a_batch_takes_limits_in_its_matrix(client):
    data = {"x": REQUEST["data"]["x"][::-1], "y": [Y[::-1], Y[:0:-1]]}
    job = finished(client.post("/v1/batches?wait=60", json=REQUEST | {"data": data}))
    assert read(client, job, "table")["values"]["k"][0] == pytest.approx(0.51598, rel=1e-4)


def test_a_file_that_says_blq_needs_its_limit(client):
    rows = zip(REQUEST["data"]["x"], Y, strict=True)
    text = "x,y\n" + "".join(f"{x},{y}\n" for x, y in rows).replace("<0.6", "BLQ")

    def post(**options):
        spec = json.dumps({"model": REQUEST["model"], "options": options})
        return client.post("/v1/fits?wait=60", data={"spec": spec}, files={"file": text.encode()})

    assert "line" in faults(post())["options.detection_limit"]
    job = finished(post(detection_limit=0.6))
    assert job["result"]["parameters"]["k"]["value"] == pytest.approx(0.51598, rel=1e-4)
