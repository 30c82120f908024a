"""Write a sample of what this release stores: `python -m tests.queue.stored_sample`.

Add one whenever a stored format changes. Never rewrite an old one: it stands for users' data.
"""

import base64
import json
from pathlib import Path

from sqlalchemy import select, update

from service.store import tables
from service.store.keys import digest_of
from service.store.schema import REVISION
from solver.version import __version__
from tests.harness import wait_until
from tests.harness.installation import temporary_installation
from tests.harness.requests import batch, quick_fit

FOLDER = Path(__file__).parents[1] / "data" / "stored"
KEY = "a key that opens only the samples"

_LINE = quick_fit()["data"]
_READINGS = ("", "/request", "/iterations?limit=3", "/residuals")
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
    (
        "batches",
        batch(3, points=12),
        ("", "/request", "/table", "/members/2", "/iterations?member=2&limit=3"),
    ),
    (
        "comparisons",
        {"models": ["a*x", "a + b*x"], "data": _LINE},
        ("", "/request", "/members/1", "/residuals?member=1"),
    ),
]
ONCE = {"json": quick_fit(slope=3), "headers": {"Idempotency-Key": "once"}}


def make_sample():
    with temporary_installation("embedded") as site:
        database, server = site.store.database, site.api()
        database.rows(update(tables.secrets).values(value="not a secret"))
        site.store.keys.create("sample")
        database.rows(update(tables.api_keys).values(digest=digest_of(KEY)))
        server.client.headers["Authorization"] = f"Bearer {KEY}"
        wait_until(lambda: server.client.get("/v1/jobs").is_success)
        worker, answers = site.worker(), {}
        for route, body, readings in _FINISHED:
            job_id = server.ended(server.submit(body, f"/v1/{route}"))["id"]
            paths = [f"/v1/jobs/{job_id}{reading}" for reading in readings]
            answers |= {path: server.client.get(path).raise_for_status().json() for path in paths}
        worker.stop()
        queued = [
            server.client.post("/v1/fits", **ONCE).json()["id"],
            server.submit(batch(2, points=12), "/v1/batches"),
        ]
        rows = {
            table.name: [_encoded(row) for row in database.rows(select(table))]
            for table in tables.metadata.sorted_tables
        }
    return {"revision": REVISION, "rows": rows, "answers": answers, "queued": queued}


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
    with (FOLDER / f"{__version__}.json").open("x") as file:
        print(json.dumps(sample), file=file)
