"""Each limit gives a clear refusal, and an oversized request costs little memory."""

import gzip
import io
import json
import socket
import sys
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from itertools import repeat
from pathlib import Path

import pytest

from tests.api.answers import accepted, address, faults, problem
from tests.harness.requests import batch, quick_fit

MIB = 2**20
JSON = {"Content-Type": "application/json"}
WORKBOOK = Path(__file__).parents[1] / "data" / "files" / "workbook.xlsx"


@pytest.fixture(scope="module")
def api(install_for_module):
    """The default limits, in one process."""
    return install_for_module().api(FITQ_API_PROCESSES=1)


@pytest.fixture(scope="module")
def strict(install_for_module):
    """Low limits, and no worker."""
    limits = {"BODY_BYTES": 20_000, "VALUES": 500, "CURVES": 3, "QUEUED_JOBS": 5, "WAITERS": 1}
    variables = {f"FITQ_MAX_{name}": value for name, value in limits.items()}
    return install_for_module().api(FITQ_API_PROCESSES=1, **variables)


@pytest.fixture
def empty_queue(strict):
    for job in strict.client.get("/v1/jobs").json()["items"]:
        strict.client.delete(address(job))
    return strict.client


def peak_memory(server):
    """The highest resident size that any of its processes has had."""
    if sys.platform != "linux":
        return max(process.memory_info().rss for process in server.family())
    reports = [Path(f"/proc/{process.pid}/status").read_text() for process in server.family()]
    return max(int(report.split("VmHWM:")[1].split()[0]) for report in reports) * 1024


def with_data(column):
    return b'{"model": "a*x", "data": {"x": [' + column + b"0]}}"


def inflating_workbook():
    target = io.BytesIO()
    with zipfile.ZipFile(WORKBOOK) as source, zipfile.ZipFile(target, "w", 8, True, 1) as copy:
        for name in source.namelist():
            with copy.open(name, "w") as member:
                member.write(source.read(name))
                if "worksheets/" in name:
                    member.writelines(repeat(b" " * MIB, 200))
    return target.getvalue()


OVERSIZED = {
    "declared": lambda: (b" " * (129 * MIB), JSON, "134,217,728 bytes"),
    "chunked": lambda: (repeat(b" " * MIB, 129), JSON, "134,217,728 bytes"),
    "compressed": lambda: (
        gzip.compress(b" " * 16 * MIB) * 256,
        JSON | {"Content-Encoding": "gzip"},
        "once decompressed",
    ),
    "numbers": lambda: (with_data(b"0," * 30_000_000), JSON, "10,000,000 values"),
    "lists": lambda: (with_data(b"[]," * 9_000_000), JSON, "100,000 curves"),
    "lines": lambda: (b"x,y\n" + b"1,2\n" * 15_000_000, {}, "10,000,000"),
    "workbook": lambda: (inflating_workbook(), {}, "134,217,728"),
}


@pytest.mark.parametrize("kind", OVERSIZED)
def test_an_oversized_request_is_refused_in_little_memory(api, kind):
    content, headers, words = OVERSIZED[kind]()
    query = {} if headers else {"model": "a*x"}
    response = api.client.post("/v1/fits", params=query, content=content, headers=headers)
    assert words in problem(response, 413)
    assert peak_memory(api) < 400 * MIB
    accepted(api.client.post("/v1/fits", json=quick_fit()))


def test_refused_requests_do_not_add_up_in_memory(api):
    content = with_data(b"0.5," * 3_000_000 + b"true,")
    for _ in range(4):
        assert (
            "Row 3000001"
            in faults(api.client.post("/v1/fits", content=content, headers=JSON))["data.x"]
        )
    assert peak_memory(api) < 400 * MIB


def sum_of(count):
    return " + ".join(f"p{number}*x^{number}" for number in range(count))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": sum_of(201), "data": {"x": [1] * 300, "y": [1] * 300}}, "200"),
        ({"model": "a*x" + " + x" * 2500}, "10,000"),
        ({"model": "(" * 101 + "a*x" + ")" * 101}, "100"),
        ({"options": {"max_iterations": 1_000_001}}, "1,000,000"),
        ({"options": {"time_limit": 3601}}, "3,600"),
        ({"model": sum_of(200), "data": {"x": [1] * 10**6, "y": [1] * 10**6}}, "memory"),
    ],
    ids=["parameters", "length", "depth", "iterations", "time", "memory"],
)
def test_a_default_limit_is_named(api, change, words):
    body = quick_fit(parameters=None) | change
    assert words in " ".join(faults(api.client.post("/v1/fits", json=body)).values())


def test_a_batch_has_a_limit_on_curves(api):
    body = {"model": "a*x", "data": {"x": [1, 2], "y": [[1, 2]] * 100_001}}
    assert "100,000" in " ".join(faults(api.client.post("/v1/batches", json=body)).values())


def test_ragged_curves_are_sized_before_they_are_padded(api):
    body = {"model": "a*x", "data": {"x": [1] * 90_000, "y": [[1] * 90_000] + [[1]] * 90_000}}
    assert "10,000,000" in faults(api.client.post("/v1/batches", json=body))["data"]


@pytest.mark.parametrize(
    ("wrap", "encoding"),
    [
        (bytes, "identity"),
        (lambda content: iter([content[:99], content[99:]]), "identity"),
        (gzip.compress, "gzip"),
        (zlib.compress, "deflate"),
        (lambda content: zlib.compress(content, wbits=-15), "deflate"),
    ],
    ids=["plain", "chunked", "gzip", "deflate", "raw deflate"],
)
def test_the_limit_on_a_body_is_exact(empty_queue, wrap, encoding):
    def post(size):
        content = wrap(json.dumps(quick_fit()).encode().ljust(size))
        headers = JSON | {"Content-Encoding": encoding}
        return empty_queue.post("/v1/fits", content=content, headers=headers)

    job = accepted(post(20_000))
    assert "20,000 bytes" in problem(post(20_001), 413)
    problem(empty_queue.post(address(job, "predict"), content=b" " * 20_001), 413)


def test_limits_follow_their_settings(empty_queue):
    accepted(empty_queue.post("/v1/batches", json=batch(3)))
    assert faults(empty_queue.post("/v1/batches", json=batch(4)))
    assert "500" in faults(empty_queue.post("/v1/batches", json=batch(3, points=126)))["data"]


def test_a_full_queue_says_when_to_come_back(empty_queue):
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: empty_queue.post("/v1/fits", json=quick_fit()), range(9)))
    assert sorted(answer.status_code for answer in answers) == [202] * 5 + [429] * 4
    job = next(answer.json() for answer in answers if answer.is_success)
    response = empty_queue.post(address(job, "retry"))
    assert "5 of your jobs" in problem(response, 429)
    assert int(response.headers["Retry-After"]) > 0

    empty_queue.post(address(job, "cancel"))
    accepted(empty_queue.post("/v1/fits", json=quick_fit()))


def test_waiters_past_the_cap_are_answered_at_once(empty_queue):
    job = accepted(empty_queue.post("/v1/fits", json=quick_fit()))
    statuses = []

    def wait():
        statuses.append(empty_queue.get(address(job), params={"wait": 60}).json()["status"])
        empty_queue.post(address(job, "cancel"))

    with ThreadPoolExecutor(2) as pool:
        for future in [pool.submit(wait) for _ in range(2)]:
            future.result()
    assert statuses == ["queued", "cancelled"]


@pytest.mark.parametrize(
    ("encoding", "content", "status"),
    [("gzip", gzip.compress(b"{}")[:-4], 400), ("gzip", b"{}", 400), ("br", b"{}", 415)],
    ids=["cut short", "not gzip", "unknown"],
)
def test_a_bad_encoding_is_refused(strict, encoding, content, status):
    headers = JSON | {"Content-Encoding": encoding}
    response = strict.client.post("/v1/fits", content=content, headers=headers)
    assert "Content-Encoding" in problem(response, status)


@pytest.mark.parametrize(
    "rest",
    [
        b"Content-Length: 100\r\n\r\nx,y\n1,2\n2,4\n3,6\n",
        b"Transfer-Encoding: chunked\r\n\r\n10\r\nx,y\n1,2\n2,4\n3,6\n\r\n",
    ],
    ids=["declared", "chunked"],
)
def test_an_upload_that_breaks_off_makes_no_job(strict, empty_queue, rest):
    with socket.create_connection(("127.0.0.1", strict.port), timeout=60) as connection:
        connection.sendall(b"POST /v1/fits?model=k*x HTTP/1.1\r\nHost: localhost\r\n" + rest)
        connection.shutdown(socket.SHUT_WR)
        assert connection.recv(12) == b"HTTP/1.1 400"
    assert empty_queue.get("/v1/jobs").json()["items"] == []
