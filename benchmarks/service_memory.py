"""The most memory that any process takes for a job at the size limit. It needs Linux."""

import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import orjson

from benchmarks.client import Client
from benchmarks.curves import FAMILIES
from fitq.solver.limits import Limits
from tests.harness.installation import temporary_installation

_PEAK = FAMILIES[0]


@dataclass(frozen=True)
class PeakMemory:
    """Peak resident sizes, in bytes, from the upload to the last download."""

    job: str
    api: int
    worker: int

    def __str__(self) -> str:
        return f"{self.job}: API {self.api / 1e9:.2f} GB, worker {self.worker / 1e9:.2f} GB"


def peak_memory() -> list[PeakMemory]:
    limits = Limits()
    x, y = _curves(1, limits.values // 2)
    rows = "".join(f"{a},{b}\n" for a, b in zip(x.tolist(), y[0].tolist(), strict=True))
    of_fit = ("request", "residuals", "plot.svg")
    of_batch = ("request", "table", "table.csv", "members/0")
    points = limits.values // (limits.curves + 1)
    return [
        _measure(f"one curve of {x.size:,} points", "/v1/fits?", _json(x, y[0]), of_fit),
        _measure(
            "the same as CSV, with no start",
            "/v1/fits?model=gaussian&",
            f"x,y\n{rows}".encode(),
            of_fit,
            "text/csv",
        ),
        _measure(
            f"{limits.curves:,} curves of {points} points",
            "/v1/batches?",
            _json(*_curves(limits.curves, points)),
            of_batch,
        ),
        _measure(
            f"{limits.curves:,} labelled curves in one long CSV table",
            "/v1/batches?model=gaussian&group=well&",
            _long_table(limits.curves, limits.values // (3 * limits.curves)),
            of_batch,
            "text/csv",
        ),
    ]


def _curves(count: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """With as many digits as the limit on a body's size leaves room for."""
    x = np.linspace(0, 10, points)
    noise = np.random.default_rng(0).normal(0, 0.05, (count, points))
    return x.round(9), (_PEAK.function(x, 5.5, 4.6, 1.1, 0.9) + noise).round(9)


def _json(x: np.ndarray, y: np.ndarray) -> bytes:
    request = {"model": _PEAK.expression, "data": {"x": x, "y": y}, "parameters": _PEAK.start}
    return orjson.dumps(request, option=orjson.OPT_SERIALIZE_NUMPY)


def _long_table(count: int, points: int) -> bytes:
    x, curves = (array.tolist() for array in _curves(count, points))
    rows = (
        f"well {number},{a},{b}\n"
        for number, y in enumerate(curves)
        for a, b in zip(x, y, strict=True)
    )
    return f"well,x,y\n{''.join(rows)}".encode()


def _measure(
    name: str, path: str, body: bytes, downloads: tuple[str, ...], kind: str = "application/json"
) -> PeakMemory:
    with temporary_installation() as site:
        worker, api = site.worker(), site.api()
        with closing(Client(api.port)) as client:
            job = client.finished(client.json(f"{path}wait=60", body, kind))
            for download in downloads:
                client.send(f"/v1/jobs/{job['id']}/{download}")
        peaks = (max(_peak(process.pid) for process in side.family()) for side in (api, worker))
        return PeakMemory(name, *peaks)


def _peak(pid: int) -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0])
