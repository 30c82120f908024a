"""Memory of the API and of a worker over many distinct models, each fitted and then read."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
import orjson
import psutil

from benchmarks.client import Client
from tests.harness.installation import temporary_installation

_STAGES = 5
_X = np.linspace(0.5, 6, 24)
_DATA = {"x": _X.tolist(), "y": (1 + 3 * np.exp(-0.7 * _X) + 0.01 * np.sin(40 * _X)).tolist()}
_SHAPES = ("sin", "cos", "tanh", "atan", "erf")


@dataclass(frozen=True)
class Growth:
    """Resident megabytes after each fifth of the models."""

    process: str
    models: int
    megabytes: list[float]

    def __str__(self) -> str:
        stages = ", ".join(f"{size:.0f}" for size in self.megabytes)
        late = (self.megabytes[-1] - self.megabytes[-2]) * 1000 * _STAGES / self.models
        return (
            f"{self.process} after each fifth of {self.models:,} distinct models: {stages} MB "
            f"({late:.1f} kB a model in the last)"
        )


def distinct_models(models: int = 5000) -> list[Growth]:
    with temporary_installation("embedded", FITQ_SPARE_WORKERS=0) as site:
        server, sizes = site.serve(workers=1, FITQ_API_PROCESSES=1), []
        with closing(Client(server.port)) as client:
            for stage in np.array_split(np.arange(models), _STAGES):
                for number in stage.tolist():
                    _fit_and_read(client, number)
                pids = [server.events(word)[-1]["pid"] for word in ("job accepted", '"finished"')]
                sizes.append([psutil.Process(pid).memory_info().rss / 1e6 for pid in pids])
    stages = zip(("the API", "a worker"), zip(*sizes, strict=True), strict=True)
    return [Growth(process, models, list(megabytes)) for process, megabytes in stages]


def _fit_and_read(client: Client, number: int) -> None:
    """Names, constants and functions all differ, so that no cache can take two models for one."""
    shape = _SHAPES[number % len(_SHAPES)]
    model = f"a{number}*exp(-k{number}*x) + c + {shape}(x/{number + 2})/{1000 + number}"
    starts = {f"a{number}": 3, f"k{number}": 0.7, "c": 1}
    body = orjson.dumps({"model": model, "data": _DATA, "parameters": starts})
    job = client.finished(client.json("/v1/fits?wait=60", body))
    client.send(f"/v1/jobs/{job['id']}/predict", b'{"data": {"x": [1, 2]}}')
