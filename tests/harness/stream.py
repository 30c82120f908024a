"""A client that keeps submitting jobs whatever happens, and then checks what became of each."""

import threading
import time
import uuid
from collections import Counter
from dataclasses import dataclass, field

import httpx
import numpy as np

from tests.harness.processes import PATIENCE
from tests.harness.requests import batch, centres, quick_fit, slow_fit

_CURVES = 2500
_SLOW_EVERY, _BATCH_EVERY = 5, 100


@dataclass
class Audit:
    """What became of the accepted jobs. Every list but `retried` should be empty."""

    accepted: int = 0
    retried: list = field(default_factory=list)
    lost: list = field(default_factory=list)
    failed: list = field(default_factory=list)
    wrong: list = field(default_factory=list)
    recorded_twice: list = field(default_factory=list)
    stored_twice: list = field(default_factory=list)

    @property
    def faults(self):
        names = ("lost", "failed", "wrong", "recorded_twice", "stored_twice")
        return {name: getattr(self, name) for name in names if getattr(self, name)}


class Stream:
    """Submits up to `count` jobs, `pause` seconds apart, from a thread while it is entered.

    As a careful client would, it repeats a request under the same idempotency key until it is
    accepted. `answers` counts the statuses it got, with None for a broken connection.
    """

    def __init__(self, url, count=10**6, pause=0.05):
        self.accepted = []
        self.answers = Counter()
        self._tag = uuid.uuid4().hex
        self._client = httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(count, pause), daemon=True)

    @property
    def flowing(self):
        return self._thread.is_alive()

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._closing.set()
        self._thread.join(PATIENCE)
        self._client.close()

    def _run(self, count, pause):
        for number in range(1, count + 1):
            self._submit(number)
            if self._closing.wait(pause):
                return

    def _submit(self, number):
        path, body = _request(number)
        body |= {"tags": [self._tag], "name": str(number)}
        headers = {"Idempotency-Key": f"{self._tag}-{number}"}
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            try:
                answer = self._client.post(path, json=body, headers=headers)
            except httpx.TransportError:
                self.answers[None] += 1
            else:
                self.answers[answer.status_code] += 1
                if answer.status_code == 202:
                    self.accepted.append((number, answer.json()["id"]))
                    return
            time.sleep(0.1)

    def audit(self, server, installation, slow_fits=()):
        """Wait for the accepted jobs, and compare them with the requests and the workers' logs.

        `slow_fits` are the ids of further jobs to look at, which were made by `slow_fit`.
        """
        jobs = [*self.accepted, *((None, job_id) for job_id in slow_fits)]
        audit = Audit(len(jobs))
        for number, job_id in jobs:
            job = _awaited(server, job_id, 0 if audit.lost else PATIENCE)
            if job is None:
                audit.lost.append(job_id)
            elif job["status"] != "finished":
                audit.failed.append(job["error"])
            elif not _is_right(server, number, job):
                audit.wrong.append(job_id)
            if job and job["attempts"] > 1:
                audit.retried.append(job_id)
        # A worker writes such a line when, and only when, the database has taken its result.
        lines = installation.events('"message":"finished')
        recorded = Counter((line["job_id"], line.get("curves")) for line in lines)
        audit.recorded_twice = [part for part, times in recorded.items() if times > 1]
        audit.stored_twice = [name for name, times in self._stored(server).items() if times > 1]
        return audit

    def _stored(self, server):
        pages = [server.get("/v1/jobs", tag=self._tag, limit=100)]
        while pages[-1]["next"]:
            pages.append(server.get("/v1/jobs", tag=self._tag, limit=100, cursor=pages[-1]["next"]))
        return Counter(job["name"] for page in pages for job in page["items"])


def _request(number):
    if number % _BATCH_EVERY == 0:
        return "/v1/batches", batch(_CURVES)
    if number % _SLOW_EVERY == 0:
        return "/v1/fits", slow_fit(0.3, parameters={"a": number, "b": 1})
    return "/v1/fits", quick_fit(slope=number)


def _is_right(server, number, job):
    if number is None:
        return is_one_descent(server.iterations(job["id"]))
    if number % _BATCH_EVERY == 0:
        found = server.get(f"/v1/jobs/{job['id']}/table")["values"]["c"]
        return len(found) == _CURVES and np.allclose(found, centres(_CURVES), atol=0.02)
    parameters = job["result"]["parameters"]
    if number % _SLOW_EVERY == 0:
        return parameters["a"]["initial"] == number and is_one_descent(server.iterations(job["id"]))
    return abs(parameters["b"]["value"] - number) < 0.01


def is_one_descent(history):
    """Whether this is the history of one run of `slow_fit`, and not a mixture of several."""
    numbers, costs = ([entry[name] for entry in history] for name in ("iteration", "cost"))
    return numbers[0] == 0 and (np.diff(numbers) > 0).all() and (np.diff(costs) < 0).all()


def _awaited(server, job_id, seconds):
    deadline = time.monotonic() + seconds
    while True:
        answer = server.client.get(f"/v1/jobs/{job_id}", params={"wait": 1})
        if answer.status_code == 200 and answer.json()["finished_at"]:
            return answer.json()
        if answer.status_code == 404 or time.monotonic() > deadline:
            return None
