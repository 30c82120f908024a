"""Listing and reading jobs with 100,000 stored against 1,000: `python -m benchmarks.listing`."""

import time
import uuid
from contextlib import ExitStack, closing
from dataclasses import dataclass
from statistics import median

import orjson
from sqlalchemy import insert, select, text

from benchmarks.client import Client
from fitq.service.store import tables
from tests.harness import Installation
from tests.harness.installation import BACKENDS, temporary_installation
from tests.harness.requests import quick_fit

FEW, MANY = 1_000, 100_000
# The oldest jobs are the odd ones out, so that a query which scans must pass all the others.
_RARE = 60
_REQUESTS = {
    "one job": ("user", "/v1/jobs/{id}"),
    "newest jobs": ("operator", "/v1/jobs"),
    "a key's newest jobs": ("user", "/v1/jobs"),
    "a rare status": ("operator", "/v1/jobs?status=failed"),
    "a rare kind": ("user", "/v1/jobs?kind=comparison"),
    "a rare verdict": ("user", "/v1/jobs?verdict=doubtful"),
    "a rare tag": ("operator", "/v1/jobs?tag=rare"),
    "a common tag": ("user", "/v1/jobs?tag=common"),
    "metrics": ("operator", "/metrics"),
}


@dataclass(frozen=True)
class Reading:
    backend: str
    request: str
    few_ms: float
    many_ms: float

    @property
    def ratio(self) -> float:
        return self.many_ms / self.few_ms

    def __str__(self) -> str:
        return (
            f"{self.backend}, {self.request}: {self.few_ms:.2f} ms with {FEW:,} jobs, "
            f"{self.many_ms:.2f} ms with {MANY:,}: {self.ratio:.2f}×"
        )


def listing(backend: str, repeats: int = 100) -> list[Reading]:
    with ExitStack() as stack:
        sites = [stack.enter_context(temporary_installation(backend)) for _ in (FEW, MANY)]
        few, many = _fill(sites[0], FEW, stack), _fill(sites[1], MANY, stack)
        readings = []
        for name in _REQUESTS:
            turns = [(_time(*few[name]), _time(*many[name])) for _ in range(repeats)]
            readings.append(Reading(backend, name, *map(median, zip(*turns, strict=True))))
    return readings


def _time(client: Client, path: str) -> float:
    began = time.perf_counter()
    client.send(path)
    return 1000 * (time.perf_counter() - began)


def _fill(site: Installation, count: int, stack: ExitStack) -> dict[str, tuple[Client, str]]:
    """Run one job and store copies of it. Return each request's client and path."""
    port = site.serve().port
    clients = {
        name: stack.enter_context(closing(Client(port, site.store.keys.create(name, operator))))
        for name, operator in (("user", False), ("operator", True))
    }
    job = clients["user"].finished(clients["user"].json("/v1/fits", orjson.dumps(quick_fit())))
    _copy_job(site, count)
    return {name: (clients[who], path.format(**job)) for name, (who, path) in _REQUESTS.items()}


def _copy_job(site: Installation, count: int) -> None:
    database = site.store.database
    first = database.row(select(tables.jobs))
    jobs, tags = [], []
    for seq in range(2, count + 1):
        owner = first["owner"] if seq % 2 else "another"
        odd = (
            {"status": "failed", "kind": "comparison", "verdict": "doubtful"}
            if seq <= 2 * _RARE
            else {}
        )
        jobs.append({**first, "seq": seq, "id": uuid.uuid4().hex, "owner": owner, **odd})
        tag = "rare" if odd else "common"
        tags.append({"job": seq, "tag": tag, "folded": tag, "owner": owner})
    with database.transaction() as connection, database.bulk():
        connection.execute(insert(tables.jobs), jobs)
        connection.execute(insert(tables.tags), tags)
        for table in (tables.requests, tables.outputs):
            original = select(table).where(table.c.job == 1).subquery()
            copies = select(tables.jobs.c.seq, *original.c[1:]).where(tables.jobs.c.seq > 1)
            connection.execute(insert(table).from_select(table.c.keys(), copies))
        if not database.is_sqlite:
            # As its autovacuum would have done, had the jobs come one by one.
            connection.execute(text("ANALYZE"))


if __name__ == "__main__":
    for each in BACKENDS:
        print(*listing(each), sep="\n", flush=True)
