"""The feed and webhooks over HTTP. Every receiver is one that the test starts on loopback."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from email.utils import formatdate
from functools import partial
from itertools import pairwise
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from standardwebhooks import WebhookVerificationError

from tests.api.answers import accepted, address, faults, finished, run
from tests.harness import free_port, wait_until
from tests.harness.receiver import Receiver
from tests.harness.requests import batch, quick_fit, slow_fit

pytestmark = pytest.mark.slow


def status_in(path):
    """/503 is answered with 503."""
    return int(path[1:4]) if path[1:4].isdecimal() else 204


@pytest.fixture(scope="module")
def site(install_for_module, backend):
    with Receiver(status_in) as receiver:
        closed = f"127.0.0.1:{free_port()}"
        installation = install_for_module(backend, FITQ_WEBHOOK_HOSTS=f"{receiver.host},{closed}")
        server, keys = installation.serve(), installation.store.keys
        server.client.headers["Authorization"] = f"Bearer {keys.create('ann')}"
        yield SimpleNamespace(
            server=server,
            client=server.client,
            receiver=receiver,
            closed=closed,
            bob={"Authorization": f"Bearer {keys.create('bob')}"},
            operator={"Authorization": f"Bearer {keys.create('root', operator=True)}"},
        )


def hooked(site, path, **arguments):
    return run(site.client, quick_fit(webhook=site.receiver.url + path), **arguments)


def posts(site, job, count=1):
    wait_until(lambda: len(site.receiver.posts_of(job["id"])) >= count, "a webhook")
    return site.receiver.posts_of(job["id"])


def failure_of(server, job, key=None):
    failures = server.client.get("/v1/webhooks/failures", headers=key).json()["items"]
    return next((each for each in failures if each["job_id"] == job["id"]), None)


def test_the_feed_gives_each_job_as_it_ends(site):
    start = site.server.get("/v1/events", limit=1000)["next"]
    assert site.server.get("/v1/events", cursor=start, wait=0.05) == {"items": [], "next": start}
    run(site.client, quick_fit(), headers=site.bob)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(site.server.get, "/v1/events", cursor=start, wait=60)
        job = run(site.client, batch(2), "batches")
    (event,) = waiting.result()["items"]
    assert (event["type"], event["timestamp"]) == ("job.finished", job["finished_at"])
    assert event["data"] | {"result": job["result"]} == job

    cancelled = site.client.post(f"/v1/jobs/{site.server.submit(slow_fit(60))}/cancel").json()
    first = site.server.get("/v1/events", cursor=start, limit=1, include="result")
    rest = site.server.get("/v1/events", cursor=first["next"], include="result")
    assert [(each["type"], each["data"]) for each in first["items"] + rest["items"]] == [
        ("job.finished", job),
        ("job.cancelled", cancelled),
    ]
    assert faults(site.client.get("/v1/events?cursor=x&include=data")).keys() == {
        "cursor",
        "include",
    }


def test_a_webhook_is_the_event_signed_with_its_keys_secret(site):
    ann, bob = (
        site.client.get("/v1/webhooks/secret", headers=key).json()["secret"]
        for key in ({}, site.bob)
    )
    hooked(site, "/first", headers=site.bob)
    job = hooked(site, "/hook?token=s3cret")
    (post,) = posts(site, job)
    event = post.verified(ann)
    assert event == site.server.get("/v1/events", limit=1000)["items"][-1]
    assert (post.path, post.headers["webhook-id"]) == ("/hook?token=s3cret", event["id"])
    assert "Cookie" not in post.headers
    with pytest.raises(WebhookVerificationError):
        post.verified(bob)
    assert ann not in site.server.log
    assert "s3cret" not in site.server.log


def test_a_retry_an_upload_and_a_deleted_job_each_have_their_webhook(site):
    again = site.client.post(address(hooked(site, "/hook"), "retry")).json()
    query = {"model": "a*x", "webhook": site.receiver.url}
    upload = accepted(site.client.post("/v1/fits", params=query, content="x,y\n1,2\n2,4\n3,7\n"))
    assert posts(site, again)
    assert posts(site, upload)
    doomed = {"id": site.server.submit(slow_fit(60, webhook=site.receiver.url))}
    site.client.delete(address(doomed))
    assert json.loads(posts(site, doomed)[0].body)["type"] == "job.cancelled"


def test_an_operators_retry_does_not_post_to_the_users_webhook(site):
    job = hooked(site, "/hook")
    again = finished(site.client.post(address(job, "retry?wait=60"), headers=site.operator))
    assert "webhook" in again["notes"][0]
    assert "webhook" not in site.client.get(address(again, "request"), headers=site.operator).json()
    posts(site, hooked(site, "/later"))
    assert not site.receiver.posts_of(again["id"])


def test_a_changed_secret_signs_from_then_on_and_is_one_keys_alone(site):
    def secrets():
        answers = (site.client.get("/v1/webhooks/secret", headers=key) for key in ({}, site.bob))
        return [answer.json()["secret"] for answer in answers]

    old, bobs = secrets()
    first, new = (site.client.post("/v1/webhooks/secret").json()["secret"] for _ in range(2))
    assert (secrets(), len({old, first, new})) == ([new, bobs], 3)
    (post,) = posts(site, hooked(site, "/hook"))
    assert [post.is_signed_with(each) for each in (old, first, new)] == [False, False, True]


def test_a_delivery_waits_as_long_as_the_receiver_asks(site):
    pauses = {
        "600": (600, 750),
        formatdate(time.time() + 900, usegmt=True): (800, 1125),
        "9" * 400: (86_000, 108_000),
        "soon": (1, 40),
    }
    for text, (least, most) in pauses.items():
        job = hooked(site, f"/429?retry_after={quote(text)}", headers=site.operator)
        failure = wait_until(partial(failure_of, site.server, job, site.operator))
        last, due = (datetime.fromisoformat(failure[f"{n}_attempt_at"]) for n in ("last", "next"))
        assert least <= (due - last).total_seconds() <= most + 5


def test_a_url_that_is_not_ascii_is_sent_or_else_refused(site):
    assert posts(site, hooked(site, "/" + "µ" * 300))[0].path == "/" + "%C2%B5" * 300
    answer = site.client.post(
        "/v1/fits", json=quick_fit(webhook=f"{site.receiver.url}/{'µ' * 400}")
    )
    assert "percent-encoded" in faults(answer)["webhook"]


def test_failures_are_tried_again_ever_later_and_can_be_seen(site):
    refused, moved, gone = (hooked(site, f"/{status}") for status in (503, 307, 410))
    unheard = run(site.client, quick_fit(webhook=f"http://{site.closed}/"))
    tries = posts(site, refused, 3)
    assert len({post.headers["webhook-id"] for post in tries}) == 1
    first, second = (later.at - earlier.at for earlier, later in pairwise(tries[:3]))
    assert (first >= 1, second >= 2) == (True, True)
    for job, words in ((refused, "503"), (moved, "redirect"), (unheard, "connection failed")):
        failure = failure_of(site.server, job)
        assert (words in failure["error"], bool(failure["next_attempt_at"])) == (True, True)
    assert not any(post.path == "/elsewhere" for post in site.receiver.posts)
    assert (len(posts(site, gone)), failure_of(site.server, gone)["next_attempt_at"]) == (1, None)
    assert site.client.get("/v1/webhooks/failures", headers=site.bob).json()["items"] == []
    metrics = site.client.get("/metrics").text
    assert 'fitq_webhook_deliveries_total{outcome="abandoned"} 1.0' in metrics
    assert 'fitq_webhook_deliveries_total{outcome="failed"} 0.0' not in metrics

    site.receiver.answer = lambda path: 200
    wait_until(lambda: not failure_of(site.server, refused), "the delivery")


def test_a_slow_receiver_delays_nobody_else(site):
    stuck = [hooked(site, "/slow") for _ in range(12)]
    posts(site, stuck[7])
    assert posts(site, hooked(site, "/quick"))
    assert not site.receiver.posts_of(stuck[-1]["id"])
    site.receiver.release.set()
    assert posts(site, stuck[-1])


def test_only_a_listed_host_is_accepted(site):
    host = site.receiver.host
    for url in (
        "http://127.0.0.1:1/",
        f"http://localhost:{site.receiver.server_port}/",
        f"http://{host}@127.0.0.1:1/",
        f"http://user:password@{host}/",
        f"ftp://{host}/",
        f"http://{host}0000/",
        f"http://{host}/\r\nHost: other",
        host,
        "",
    ):
        assert faults(site.client.post("/v1/fits", json=quick_fit(webhook=url))).keys() == {
            "webhook"
        }


def test_by_default_no_host_is(client):
    answer = client.post("/v1/fits", json=quick_fit(webhook="http://127.0.0.1:1/"))
    assert "FITQ_WEBHOOK_HOSTS" in faults(answer)["webhook"]


def test_a_delivery_outlives_a_restart_and_is_given_up_in_the_end(install):
    with Receiver(status_in) as receiver:
        installation = install(FITQ_WEBHOOK_HOSTS="127.0.0.1")
        server = installation.serve()
        cut, hopeless = (
            run(server.client, quick_fit(webhook=receiver.url + path)) for path in ("/slow", "/500")
        )
        wait_until(lambda: receiver.posts_of(cut["id"]))
        assert server.stop() == 0
        receiver.release.set()
        server = installation.serve(FITQ_WEBHOOK_RETRY_HOURS=1e-6)
        wait_until(lambda: "fitq_webhooks_pending 0.0" in server.client.get("/metrics").text)
        assert (len(receiver.posts_of(cut["id"])), failure_of(server, cut)) == (2, None)
        assert failure_of(server, hopeless)["next_attempt_at"] is None
