"""A batch over HTTP, from its upload to its table downloaded, beside a local `curve_fit` loop."""

import io
import time
from contextlib import closing
from dataclasses import dataclass

import httpx
import numpy as np
import orjson
from scipy.optimize import curve_fit

from benchmarks.client import Client
from benchmarks.curves import FAMILIES, Family
from tests.harness.installation import temporary_installation

WORKERS = 2


@dataclass(frozen=True)
class BatchOverHttp:
    model: str
    curves: int
    seconds: float
    loop_seconds: float
    arrays: bool = False

    @property
    def ratio(self) -> float:
        return self.loop_seconds / self.seconds

    def __str__(self) -> str:
        return (
            f"{self.curves:,} curves over HTTP as {'.npz' if self.arrays else 'JSON'}, "
            f"{self.model}: fitq {self.seconds:.2f} s, "
            f"curve_fit loop {self.loop_seconds:.2f} s: {self.ratio:.1f}×"
        )


def batches(curves: int = 10_000, rounds: int = 9, arrays: bool = False) -> list[BatchOverHttp]:
    """The models take turns, since the first dozen jobs of a new service and database are slow."""
    with temporary_installation() as site, closing(Client(site.serve(WORKERS).port)) as client:
        times = [
            [_measure(client, family, curves, arrays) for family in FAMILIES] for _ in range(rounds)
        ]
    medians = np.median(times, axis=0).tolist()
    return [
        BatchOverHttp(f.name, curves, *pair, arrays)
        for f, pair in zip(FAMILIES, medians, strict=True)
    ]


def _measure(client: Client, family: Family, count: int, arrays: bool) -> tuple[float, float]:
    curves = family.curves(count)
    data = {"x": family.x, "y": curves}
    request = {"model": family.expression, "parameters": family.start}
    body = orjson.dumps(request | {"data": data}, option=orjson.OPT_SERIALIZE_NUMPY)
    began = time.perf_counter()
    if arrays:
        file = io.BytesIO()
        np.savez(file, **data)
        parts = {"spec": (None, orjson.dumps(request)), "file": ("data.npz", file.getvalue())}
        upload = httpx.Request("POST", "http://fitq", files=parts)
        job = client.json("/v1/batches?wait=60", upload.read(), upload.headers["Content-Type"])
        path = f"/v1/jobs/{client.finished(job)['id']}/table"
        dict(np.load(io.BytesIO(client.send(f"{path}.npz"))))
    else:
        path = f"/v1/jobs/{client.finished(client.json('/v1/batches?wait=60', body))['id']}/table"
        client.json(path)
    between = time.perf_counter()
    fits = [curve_fit(family.function, family.x, y, [*family.start.values()]) for y in curves]
    ended = time.perf_counter()
    table = client.json(path)
    family.check_agreement(table["values"], table["classical_stderr"], fits)
    return between - began, ended - between
