"""Write a sample of what this release stores: `python -m tests.queue.stored_sample`.

Add one whenever a stored format changes. Never rewrite an old one: it stands for users' data.
To sample an earlier release, run this file as a script with that release first on the path.
"""

import base64
import gzip
import hashlib
import json
from pathlib import Path

import numpy as np
from sqlalchemy import select, update

from fitq.service.store import tables
from fitq.service.store.schema import REVISION
from fitq.solver.version import __version__
from tests.harness import wait_until
from tests.harness.installation import temporary_installation
from tests.harness.requests import batch, quick_fit, slow_fit

FOLDER = Path(__file__).parents[1] / "data" / "stored"
KEY = "a key that opens only the samples"

_LINE = quick_fit()["data"]
_X = np.linspace(0.5, 6, 12)
_NOISE = 0.02 * np.sin(37 * _X**2)


def _curve(y, **columns):
    return {"x": _X.tolist(), "y": (y + _NOISE).round(4).tolist(), **columns}


_DECAY = _curve(1 + 4 * np.exp(-0.6 * _X))
# Texts and columns that later releases read otherwise, or that are reserved words there.
_REREAD = [
    {"model": "π*x + c", "data": _curve(2 * _X + 1)},
    {"model": "a*e^x", "data": _curve(3 * 1.5**_X)},
    {"model": "a + b*x", "data": _curve(2 * _X + 1, sigma_x=[0.1, 0.9] * 6)},
    {"model": "a + b*x", "data": _curve(2 * _X + 1, sigma_y=[0.1, 0.9] * 6, trials=[20] * 12)},
    {"model": "floor + real*x + X*x^2", "data": _curve(1 + _X + 0.3 * _X**2)},
]
_OF_CATALOGUE = [
    {"model": "michaelis_menten", "data": _curve(5 * _X / (2 + _X))},
    {"model": "gaussian(x, h, c, s) + linear(x, a, b)", "data": _curve(np.exp(-((_X - 3) ** 2)))},
    {"model": {"name": "exponentials", "terms": 2}, "data": _DECAY},
]
# One curve has no data and one is flat, so that the stored concerns are not all zero.
_TROUBLED_BATCH = {
    "model": "c + a*e^(-x)",
    "data": {"x": _DECAY["x"], "y": [[None] * 12, _curve(1)["y"], _DECAY["y"]]},
}
_READINGS = ("", "/request", "/iterations?limit=3", "/residuals")
_OF_BATCH = ("", "/request", "/table", "/members/2", "/iterations?member=2&limit=3")
_FINISHED = [
    ("fits", quick_fit(name="Größe", tags=["a"], derived={"ratio": "a/b"}), _READINGS),
    (
        "fits",
        {
            "model": {"name": "polynomial", "degree": 1},
            "data": {"t": _LINE["x"], "y": [None, *_LINE["y"][1:]], "group": ["a", "b"] * 6},
            "columns": {"x": "t"},
            "options": {"loss": "huber"},
        },
        _READINGS,
    ),
    ("fits", {"model": {"residuals": ["u + v = 3", "u - v = 1"]}}, _READINGS),
    *(("fits", body, (*_READINGS, "/predict")) for body in _REREAD + _OF_CATALOGUE),
    ("batches", batch(3, points=12), _OF_BATCH),
    ("batches", _TROUBLED_BATCH, (*_OF_BATCH, "/members/0", "/members/1", "/predict?member=2")),
    (
        "comparisons",
        {"models": ["a*x", "a + b*x"], "data": _LINE},
        ("", "/request", "/members/1", "/residuals?member=1"),
    ),
    (
        "comparisons",
        {"models": ["π*x + c", "e^x + c", "exponential_decay"], "data": _DECAY},
        ("", *(f"/predict?member={member}" for member in range(3))),
    ),
    (
        "comparisons",
        {"data": _DECAY, "options": {"max_iterations": 15}},
        ("", *(f"/predict?member={member}" for member in range(0, 45, 3))),
    ),
]
_QUEUED = [*(("fits", body) for body in _REREAD), ("batches", _TROUBLED_BATCH)]
PLACES = {"data": {"x": [0.75, 2.2, 4.1]}}
ONCE = {"json": quick_fit(slope=3), "headers": {"Idempotency-Key": "once"}}


def make_sample():
    with temporary_installation("embedded") as site:
        database, server = site.store.database, site.api()
        database.rows(update(tables.secrets).values(value="not a secret"))
        site.store.keys.create("sample")
        database.rows(
            update(tables.api_keys).values(digest=hashlib.sha256(KEY.encode()).hexdigest())
        )
        server.client.headers["Authorization"] = f"Bearer {KEY}"
        wait_until(lambda: server.client.get("/v1/jobs").is_success)
        worker, answers = site.worker(), {}
        for route, body, readings in _FINISHED:
            job_id = server.ended(server.submit(body, f"/v1/{route}"))["id"]
            paths = [f"/v1/jobs/{job_id}{reading}" for reading in readings]
            answers |= {path: ask(server, path) for path in paths}
        interrupted = server.submit(slow_fit(1))
        wait_until(lambda: server.job(interrupted)["status"] == "running")
        worker.kill()
        queued = [
            server.client.post("/v1/fits", **ONCE).json()["id"],
            interrupted,
        ]
        compared = [server.submit(body, f"/v1/{route}") for route, body in _QUEUED]
        rows = {
            table.name: [_encoded(row) for row in database.rows(select(table))]
            for table in tables.metadata.sorted_tables
        }
        site.worker()
        outcomes = {job_id: estimates(server, job_id) for job_id in compared}
    return {
        "revision": REVISION,
        "rows": rows,
        "answers": answers,
        "queued": queued,
        "outcomes": outcomes,
    }


def ask(server, path):
    method, body = ("POST", PLACES) if "/predict" in path else ("GET", None)
    answer = server.client.request(method, path, json=body)
    return answer.json() if answer.is_success else {"status": answer.status_code}


def estimates(server, job_id):
    """What a fit, or the last curve of a batch, comes to."""
    job = server.ended(job_id)
    if job["kind"] == "batch":
        job["result"] = server.get(f"/v1/jobs/{job_id}/members/{job['result']['count'] - 1}")
    return {name: each["value"] for name, each in job["result"]["parameters"].items()}


def _encoded(row):
    return {
        name: {"base64": base64.b64encode(value).decode()} if isinstance(value, bytes) else value
        for name, value in row.items()
    }


def decoded(row):
    return {
        name: base64.b64decode(value["base64"]) if isinstance(value, dict) else value
        for name, value in row.items()
    }


if __name__ == "__main__":
    sample = make_sample()
    FOLDER.mkdir(exist_ok=True)
    with gzip.open(FOLDER / f"{__version__}-{REVISION}.json.gz", "xt") as file:
        print(json.dumps(sample), file=file)
