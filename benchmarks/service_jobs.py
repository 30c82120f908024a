"""Single small fits through fitq and through the textbook service, on the same two servers.

Throughput: a few connections submit every job, then read every result. Latency: one job at a
time, from its submission to its result. The services take turns, and the medians are reported.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import orjson

from benchmarks.client import Client
from tests.harness import Installation, free_port, wait_until
from tests.harness.installation import temporary_installation
from tests.harness.requests import batch

PROCESSES = 2
CONNECTIONS = 4
POINTS = 50


@dataclass(frozen=True)
class Pace:
    jobs_per_second: float
    latency_ms: float


@dataclass(frozen=True)
class SmallJobs:
    fitq: Pace
    textbook: Pace

    @property
    def throughput_ratio(self) -> float:
        return self.fitq.jobs_per_second / self.textbook.jobs_per_second

    @property
    def latency_ratio(self) -> float:
        return self.textbook.latency_ms / self.fitq.latency_ms

    def __str__(self) -> str:
        ours, peer = self.fitq, self.textbook
        return (
            f"small jobs a second: fitq {ours.jobs_per_second:.0f}, "
            f"textbook {peer.jobs_per_second:.0f}: {self.throughput_ratio:.2f}×\n"
            f"median latency: fitq {ours.latency_ms:.1f} ms, "
            f"textbook {peer.latency_ms:.1f} ms: {self.latency_ratio:.2f}×"
        )


def small_jobs(jobs: int = 400, rounds: int = 5) -> SmallJobs:
    request = batch(jobs, POINTS)
    x, curves = request["data"]["x"], request["data"]["y"]
    bodies = [orjson.dumps(request | {"data": {"x": x, "y": y}}) for y in curves]
    with temporary_installation() as site:
        ports = (site.serve(PROCESSES, FITQ_API_PROCESSES=PROCESSES).port, _start_textbook(site))
        ours, theirs = (_values(_run_all(port, bodies)) for port in ports)
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
        turns = [[_pace(port, bodies) for port in ports] for _ in range(rounds)]
    return SmallJobs(*(_median_pace(paces) for paces in zip(*turns, strict=True)))


def _start_textbook(site: Installation) -> int:
    port = free_port()
    options = {
        "program": sys.executable,
        "PYTHONPATH": Path(__file__).parents[1],
        "OPENBLAS_NUM_THREADS": 1,
        "TEXTBOOK_DATABASE_URL": site.settings.database_url.replace("://", "+psycopg://"),
        "TEXTBOOK_BROKER_URL": site.redis.url,
    }
    site.start("-m", "benchmarks.textbook", **options).popen.wait()
    web = ("--bind", f"127.0.0.1:{port}", "--workers", PROCESSES, "benchmarks.textbook:app")
    gunicorn = site.start("-m", "gunicorn", "--no-control-socket", *web, **options)
    pool = ("--app", "benchmarks.textbook:celery", "worker", "--concurrency", PROCESSES)
    site.start("-m", "celery", *pool, **options)
    wait_until(lambda: "Listening at" in gunicorn.log, "the textbook service")
    return port


def _pace(port: int, bodies: list[bytes]) -> Pace:
    began = time.perf_counter()
    _run_all(port, bodies)
    rate = len(bodies) / (time.perf_counter() - began)
    with closing(Client(port)) as client:
        return Pace(rate, 1000 * median(_latency(client, body) for body in bodies[::5]))


def _median_pace(paces: tuple[Pace, ...]) -> Pace:
    return Pace(median(p.jobs_per_second for p in paces), median(p.latency_ms for p in paces))


def _latency(client: Client, body: bytes) -> float:
    began = time.perf_counter()
    client.finished(client.json("/v1/fits?wait=60", body))
    return time.perf_counter() - began


def _run_all(port: int, bodies: list[bytes]) -> list[dict]:
    def run(first: int) -> list[dict]:
        with closing(Client(port)) as client:
            accepted = [client.json("/v1/fits", body) for body in bodies[first::CONNECTIONS]]
            return [client.finished(job) for job in accepted]

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        return [job for share in pool.map(run, range(CONNECTIONS)) for job in share]


def _values(jobs: list[dict]) -> list[list[float]]:
    return [[job["result"]["parameters"][name]["value"] for name in "hcsb"] for job in jobs]
