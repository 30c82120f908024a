"""Clients that keep submitting jobs whatever happens, and then check what became of each."""

import threading
import time
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import httpx
import numpy as np

from tests.harness.processes import PATIENCE, wait_until
from tests.harness.requests import batch, centres, quick_fit, slow_fit

_CURVES = 5200
"""Enough for three parts."""


@dataclass
class Audit:
    """What became of the accepted jobs. `faults` should be empty."""

    accepted: int = 0
    retried: int = 0
    events: int = 0
    webhooks: int = 0
    webhooks_repeated: int = 0
    faults: dict = field(default_factory=dict)

    def note(self, fault, cases):
        if cases := list(cases):
            self.faults.setdefault(fault, []).extend(cases)


@dataclass(frozen=True)
class Mix:
    """Which of a stream's jobs are costly. The rest are quick fits."""

    slow_every: int = 5
    batch_every: int = 100

    def request(self, number):
        if number % self.batch_every == 0:
            return "/v1/batches", batch(_CURVES)
        if number % self.slow_every == 0:
            return "/v1/fits", slow_fit(0.3, parameters={"a": number, "b": 1})
        return "/v1/fits", quick_fit(slope=number)

    def is_right(self, server, number, job):
        if number % self.batch_every == 0:
            found = server.get(f"/v1/jobs/{job['id']}/table")["values"]["c"]
            return len(found) == _CURVES and np.allclose(found, centres(_CURVES), atol=0.02)
        parameters = job["result"]["parameters"]
        if number % self.slow_every == 0:
            history = server.iterations(job["id"])
            return parameters["a"]["initial"] == number and is_one_descent(history)
        return abs(parameters["b"]["value"] - number) < 0.01


class Stream:
    """While it is entered, each of the deployment's users submits jobs and follows its feed.

    Together they submit up to `count` jobs, `pause` seconds apart, and each job has a webhook.
    `answers` counts the statuses that they got, with None for a broken connection.
    """

    def __init__(self, deployment, count=10**6, pause=0.05, mix=None):
        self._deployment = deployment
        self._mix = mix or Mix()
        self._tag = uuid.uuid4().hex
        keys = deployment.user_keys
        self._users = [
            _User(
                deployment,
                key,
                self._tag,
                self._mix,
                range(first, count + 1, len(keys)),
                pause * len(keys),
            )
            for first, key in enumerate(keys, 1)
        ]

    @property
    def flowing(self):
        return any(user.submitting.is_alive() for user in self._users)

    @property
    def accepted(self):
        return {job_id: number for user in self._users for job_id, number in user.accepted.items()}

    @property
    def answers(self):
        return sum((user.answers for user in self._users), Counter())

    def __enter__(self):
        for user in self._users:
            user.start()
        return self

    def __exit__(self, *error):
        for user in self._users:
            user.closing.set()
        for user in self._users:
            user.join()

    def audit(self):
        """Wait for the accepted jobs, and compare them with the requests, the logs and the news."""
        server, accepted = self._deployment.server, self.accepted
        audit = Audit(len(accepted))
        _await(lambda: not self._unended())
        stored = server.pages("/v1/jobs", tag=self._tag)
        names = Counter(job["name"] for job in stored)
        audit.retried = sum(job["attempts"] > 1 for job in stored)
        audit.note("jobs stored twice", (name for name, times in names.items() if times > 1))
        audit.note(
            "jobs lost", accepted.keys() - {job["id"] for job in stored if job["finished_at"]}
        )
        audit.note("jobs failed", (job["error"] for job in stored if job["error"]))
        # A worker writes such a line when, and only when, the database has taken its result.
        lines = self._deployment.installation.events('"message":"finished')
        recorded = Counter((line["job_id"], line.get("curves")) for line in lines)
        audit.note("recorded twice", (part for part, times in recorded.items() if times > 1))
        for user in self._users:
            user.audit_events(audit, server)
            user.audit_webhooks(audit, self._deployment.receiver)
        return audit

    def _unended(self):
        get = self._deployment.server.get
        return any(
            get("/v1/jobs", status=s, tag=self._tag, limit=1)["items"]
            for s in ("queued", "running")
        )


class _User:
    """As a careful client would, it repeats a request under one idempotency key until accepted."""

    def __init__(self, deployment, key, tag, mix, numbers, pause):
        self.accepted, self.answers, self.closing = {}, Counter(), threading.Event()
        self._tag, self._mix, self._webhook = tag, mix, deployment.receiver.url
        self._url, self._headers = deployment.server.url, {"Authorization": f"Bearer {key}"}
        self._events, self._cursor = [], "0"
        self.submitting = threading.Thread(
            target=self._submit_all, args=(numbers, pause), daemon=True
        )
        self._following = threading.Thread(target=self._follow, daemon=True)

    def start(self):
        self.submitting.start()
        self._following.start()

    def join(self):
        self.submitting.join(PATIENCE)
        self._following.join(PATIENCE)

    def _client(self):
        return httpx.Client(
            base_url=self._url, headers=self._headers, timeout=PATIENCE, trust_env=False
        )

    def _submit_all(self, numbers, pause):
        with self._client() as client:
            for number in numbers:
                self._submit(client, number)
                if self.closing.wait(pause):
                    return

    def _submit(self, client, number):
        path, body = self._mix.request(number)
        body |= {"tags": [self._tag], "name": str(number), "webhook": self._webhook}
        headers = {"Idempotency-Key": f"{self._tag}-{number}"}
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            try:
                answer = client.post(path, json=body, headers=headers)
            except httpx.TransportError:
                self.answers[None] += 1
            else:
                self.answers[answer.status_code] += 1
                if answer.status_code == 202:
                    self.accepted[answer.json()["id"]] = number
                    return
            time.sleep(0.1)

    def _follow(self):
        with self._client() as client:
            while not self.closing.wait(0.1):
                with suppress(httpx.HTTPError):
                    self._read_feed(client, wait=0.5)

    def _read_feed(self, client, wait):
        query = {"cursor": self._cursor, "wait": wait, "limit": 1000, "include": "result"}
        page = client.get("/v1/events", params=query).raise_for_status().json()
        self._events += [event for event in page["items"] if self._tag in event["data"]["tags"]]
        self._cursor = page["next"]
        return page["items"]

    def audit_events(self, audit, server):
        with self._client() as client:
            while self._read_feed(client, wait=0):
                pass
        told = Counter(event["data"]["id"] for event in self._events)
        audit.events += told.total()
        audit.note("events lost", self.accepted.keys() - told.keys())
        audit.note("events of another key", told.keys() - self.accepted.keys())
        audit.note("events told twice", (job_id for job_id, times in told.items() if times > 1))
        finished = [event["data"] for event in self._events if event["type"] == "job.finished"]
        audit.note(
            "jobs wrong",
            (
                job["id"]
                for job in finished
                if not self._mix.is_right(server, int(job["name"]), job)
            ),
        )

    def audit_webhooks(self, audit, receiver):
        def delivered():
            return [p for p in receiver.posts if p.status < 300 and p.job_id in self.accepted]

        _await(lambda: len({post.job_id for post in delivered()}) == len(self.accepted))
        with self._client() as client:
            secret = client.get("/v1/webhooks/secret").json()["secret"]
        posts = delivered()
        heard = {post.job_id for post in posts}
        audit.webhooks += len(heard)
        audit.webhooks_repeated += len(posts) - len(heard)
        audit.note("webhooks lost", self.accepted.keys() - heard)
        audit.note(
            "webhooks wrongly signed", (p.job_id for p in posts if not p.is_signed_with(secret))
        )


def is_one_descent(history):
    """Whether this is the history of one run of `slow_fit`, and not a mixture of several."""
    numbers, costs = ([entry[name] for entry in history] for name in ("iteration", "cost"))
    return numbers[0] == 0 and (np.diff(numbers) > 0).all() and (np.diff(costs) < 0).all()


def _await(condition):
    """What has not come about in time is noted as a fault by the caller."""
    with suppress(TimeoutError):
        wait_until(condition, pause=0.1)
