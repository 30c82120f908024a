"""A request that cannot be met is refused at once, with its cause and the mend."""

import json

import pytest

from tests.api.answers import faults, problem, run
from tests.harness.requests import quick_fit

JSON = {"Content-Type": "application/json"}
X = [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"model": None}, "model", "required"),
        ({"model": 5}, "model", "not the number 5"),
        ({"model": "gausian", "parameters": None}, "model", "gaussian"),
        ({"model": "a + * x"}, "model", "5"),
        ({"model": "a + b*z"}, "model", "column"),
        ({"model": "__import__('os').system('id')"}, "model", ""),
        ({"modle": "a*x"}, "modle", "Did you mean 'model'?"),
        ({"method": "lm"}, "method", "inside `options`"),
        ({"models": ["a*x"]}, "models", "/v1/comparisons"),
        ({"options": {"metod": "lm"}}, "options.metod", "Did you mean 'method'?"),
        ({"options": {"method": "hybird"}}, "options.method", "Did you mean 'hybrid'?"),
        ({"options": {"method": "lm", "batch_size": 4}}, "options.batch_size", "means nothing"),
        ({"options": {"seed": "1"}}, "options.seed", "whole number"),
        ({"options": {"gtol": True}}, "options.gtol", "not true"),
        ({"parameters": {"c": 1}}, "parameters.c", "'c'"),
        ({"parameters": {"a": {"min": 2, "max": 1}}}, "parameters.a.min", "below max"),
        ({"parameters": {"a": {"inital": 2}}}, "parameters.a.inital", "'initial'"),
        ({"data": {"x": X, "y": [1, 2, "3", 4]}}, "data.y", "Row 3 is the text '3'"),
        ({"data": {"x": X, "y": [1, True, 3, 4]}}, "data.y", "Row 2 is true"),
        ({"data": {"x": X * 100, "y": [2] * 399 + [False]}}, "data.y", "Row 400 is false"),
        ({"data": {"x": X, "y": [[1, 2], [3, "4"]]}}, "data.y", "Row 2 of curve 1"),
        ({"data": {"x": X, "y": 3}}, "data.y", "a list"),
        ({"data": [[1, 2]]}, "data", "an object"),
        ({"name": "a\0b"}, "name", "NUL"),
        ({"name": "n" * 201}, "name", "200"),
        ({"tags": "one"}, "tags", "a list"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_fault_is_named(client, change, field, words):
    found = faults(client.post("/v1/fits", json=quick_fit() | change))
    assert list(found) == [field]
    assert words in found[field]


def test_all_faults_of_type_come_at_once_up_to_twenty(client):
    body = quick_fit(name=1, options={"seed": 0.5})
    assert set(faults(client.post("/v1/fits", json=body))) == {"name", "options.seed"}
    body |= {f"extra{number}": 0 for number in range(1000)}
    assert len(faults(client.post("/v1/fits", json=body))) == 20


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b'{"model": "a*x",}', "line 1, column"),
        (b'{"data": {"x": [NaN]}}', "Write null"),
        (b'{"data": {"x": [-Infinity]}}', "Write null"),
        (b'{"data": {"x": [1e999]}}', "line 1, column"),
        (b"[" * 5000 + b"]" * 5000, "nested too deeply"),
        ('{"name": "é"}'.encode("latin-1"), "UTF-8"),
        ("{}".encode("utf-16"), "UTF-16"),
        (rb'{"name": "\ud800"}', "surrogate"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_body_that_is_not_json_says_why(client, content, words):
    assert words in problem(client.post("/v1/fits", content=content, headers=JSON), 400)


@pytest.mark.parametrize("content", [b"[]", b"null", b"3", b'"a*x"'])
def test_a_body_must_be_an_object(client, content):
    assert list(faults(client.post("/v1/fits", content=content, headers=JSON))) == ["body"]


def test_json_may_start_with_a_byte_order_mark(client):
    content = json.dumps(quick_fit()).encode("utf-8-sig")
    assert run(client, None, content=content, headers=JSON)["result"]["converged"]


@pytest.mark.parametrize("media_type", ["application/x-www-form-urlencoded", "application/xml"])
def test_json_under_another_type_is_told_the_right_one(client, media_type):
    content, headers = json.dumps(quick_fit()), {"Content-Type": media_type}
    response = client.post("/v1/fits", content=content, headers=headers)
    assert "application/json" in problem(response, 415)


@pytest.mark.parametrize("wait", ["61", "-1", "nan", "soon"])
def test_a_bad_wait_is_refused(client, wait):
    assert list(faults(client.post(f"/v1/fits?wait={wait}", json=quick_fit()))) == ["wait"]


def test_a_query_does_not_silently_lose_to_the_body(client):
    assert "body" in faults(client.post("/v1/fits?model=gaussian", json=quick_fit()))["model"]


def test_a_wrong_address_or_method_is_a_problem_too(client):
    assert "/docs" in problem(client.get("/v1/fit"), 404)
    response = client.get("/v1/fits")
    assert "POST" in problem(response, 405)
    assert "POST" in response.headers["Allow"]


def test_a_request_id_is_echoed_only_if_it_is_harmless(client):
    def echoed(text):
        return client.get("/healthz", headers={"X-Request-Id": text}).headers["X-Request-Id"]

    assert echoed("trace-17") == "trace-17"
    assert echoed("<script>").isalnum()
