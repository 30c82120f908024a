"""`fitq.Client` against a real server, with a proxy in between where trouble is wanted."""

import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import numpy as np
import pytest

import fitq
from tests.harness.processes import wait_until
from tests.harness.receiver import Receiver
from tests.harness.requests import slow_fit

pytestmark = pytest.mark.slow

MODEL = "V*x/(Km + x)"
X = np.geomspace(0.1, 20, 16)
CURVES = 2 * X / (0.5 + X) + np.random.default_rng(0).normal(0, 0.03, (4, len(X)))
Y = CURVES[0]


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def server(install_for_module, receiver):
    installation = install_for_module(FITQ_WEBHOOK_HOSTS=receiver.host)
    server = installation.serve()
    server.key = installation.run("keys", "create", "notebook").stdout.strip()
    return server


@pytest.fixture
def client(server):
    with fitq.Client(server.url, server.key) as client:
        yield client


@contextmanager
def proxy(server, troubles):
    """Pass calls on, but meet the first ones with these troubles."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            trouble = troubles.pop(0) if troubles else None
            if isinstance(trouble, tuple):
                (status, headers), content = trouble, b""
            else:
                headers = {n: v for n, v in self.headers.items() if n != "Host"}
                passed = httpx.request(
                    self.command, server.url + self.path, content=body, headers=headers
                )
                if trouble == "lose the answer":
                    return
                status, headers, content = passed.status_code, {}, passed.content
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(content)}).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_DELETE = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, args=(0.05,)).start()
        try:
            with fitq.Client(f"127.0.0.1:{listening.server_port}", server.key, retries=2) as client:
                yield client
        finally:
            listening.shutdown()


@pytest.mark.parametrize(
    ("call", "model", "y"),
    [("fit", MODEL, Y), ("fit_batch", MODEL, CURVES), ("compare", [MODEL, f"{MODEL} + c"], Y)],
)
def test_a_server_gives_the_result_of_a_local_call(client, call, model, y):
    local, remote = (getattr(where, call)(model, X, y, sigma=0.1) for where in (fitq, client))
    assert type(remote) is type(local)
    assert str(remote) == str(local)
    first = {"fit": lambda r: r, "fit_batch": lambda r: r[1], "compare": lambda r: r.best}[call]
    assert first(remote).predict(X) == pytest.approx(first(local).predict(X))
    assert first(remote).history == first(local).history


def test_a_job_can_be_found_again_by_its_id_or_in_a_list(client):
    job = client.submit(MODEL, {"x": X, "y": Y}, name="run 7", tags=["found"])
    wanted = job.result().bands(X)["prediction"]["upper"]
    (listed,) = client.jobs(tag="found", verdict="good")
    for again in (client.job(job.id), listed):
        assert again.result().bands(X)["prediction"]["upper"] == pytest.approx(wanted)
    client.delete(job.id)
    with pytest.raises(fitq.NotFound):
        client.job(job.id)


def test_a_function_is_sent_as_its_formula(client):
    def model(t, e, c):
        return c - e**t

    remote = client.fit(model, X, 2 - 0.3**X + Y / 100)
    assert remote.to_dict()["model"]["expression"] == "c - e^x"
    assert remote.values == pytest.approx(fitq.fit(model, X, 2 - 0.3**X + Y / 100).values)
    with pytest.raises(fitq.InputError, match="runs no code"):
        client.fit(lambda x, a: np.cumsum(a * x), X, Y)


def test_a_wait_can_time_out_and_a_cancelled_job_has_no_result(client):
    job = client.submit(MODEL, X, Y, parameters={"V": 1, "Km": 1}, **slow_fit(60)["options"])
    with pytest.raises(TimeoutError):
        job.result(timeout=0.1)
    assert client.cancel(job.id).status == "cancelled"
    with pytest.raises(fitq.JobFailed, match="cancelled"):
        job.result()


def test_errors_are_typed(server, client):
    with pytest.raises(fitq.Refused, match="model") as refusal:
        client.fit("V*x/(Km + ", X, Y)
    assert isinstance(refusal.value, fitq.InputError)
    assert (refusal.value.status, refusal.value.field) == (422, "model")
    with fitq.Client(server.url, "wrong") as stranger, pytest.raises(fitq.Unauthorised):
        stranger.fit(MODEL, X, Y)


def test_a_submission_whose_answer_is_lost_makes_one_job(server, client):
    with proxy(server, ["lose the answer", (502, {})]) as troubled:
        troubled.submit(MODEL, X, Y, tags=["once"])
    assert len(list(client.jobs(tag="once"))) == 1


def test_the_client_waits_as_long_as_it_is_asked_to_and_then_gives_up(server, monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    with (
        proxy(server, [(429, {"Retry-After": "7"})] * 3) as troubled,
        pytest.raises(fitq.Unavailable, match="429"),
    ):
        troubled.submit(MODEL, X, Y)
    assert pauses == [7, 7]


def test_a_redirect_is_reported_with_its_location(server):
    with (
        proxy(server, [(308, {"Location": f"{server.url}/v1/fits"})]) as troubled,
        pytest.raises(fitq.Redirected, match=f"{server.url}/v1/fits"),
    ):
        troubled.fit(MODEL, X, Y)


def test_events_are_followed_from_a_cursor(client):
    client.fit(MODEL, X, Y)
    cursor = list(client.events())[-1]["cursor"]
    job = client.submit(MODEL, X, Y)
    event = next(client.events(cursor, follow=True, results=True))
    assert (event["type"], event["data"]["id"]) == ("job.finished", job.id)
    assert event["data"]["result"]["verdict"] == "good"


def test_a_webhook_is_verified(client, receiver):
    job = client.submit(MODEL, X, Y, webhook=receiver.url)
    (delivery,) = wait_until(lambda: receiver.posts_of(job.id))
    assert client.verify_webhook(delivery.body, delivery.headers)["data"]["id"] == job.id
    with pytest.raises(fitq.InvalidSignature):
        client.verify_webhook(delivery.body + b" ", delivery.headers)
