"""A batch over HTTP, from its upload to its table downloaded, beside a local `curve_fit` loop."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from statistics import median

import numpy as np
import orjson
from scipy.optimize import curve_fit

from benchmarks.client import Client
from tests.harness.installation import temporary_installation

WORKERS = 2


@dataclass(frozen=True)
class Family:
    """Curves whose parameters lie within a fifth of `start`, with 1% noise."""

    name: str
    expression: str
    function: Callable[..., np.ndarray]
    x: np.ndarray
    start: dict[str, float]

    def curves(self, count: int) -> np.ndarray:
        random = np.random.default_rng(0)
        truth = (value * random.uniform(0.8, 1.2, (count, 1)) for value in self.start.values())
        clean = self.function(self.x, *truth)
        return clean + random.normal(0, 0.01 * np.ptp(clean), clean.shape)


FAMILIES = (
    Family(
        "Gaussian peak",
        "h*exp(-0.5*((x - c)/s)^2) + b",
        lambda x, h, c, s, b: h * np.exp(-0.5 * ((x - c) / s) ** 2) + b,
        np.linspace(0, 10, 64),
        {"h": 5, "c": 5, "s": 1.2, "b": 1},
    ),
    Family(
        "dose-response",
        "low + (high - low)/(1 + (x/half)^slope)",
        lambda x, low, high, half, slope: low + (high - low) / (1 + (x / half) ** slope),
        np.geomspace(0.01, 100, 48),
        {"low": 10, "high": 100, "half": 1, "slope": 1.2},
    ),
    Family(
        "two decays",
        "a*exp(-x/fast) + b*exp(-x/slow)",
        lambda x, a, fast, b, slow: a * np.exp(-x / fast) + b * np.exp(-x / slow),
        np.linspace(0, 12, 56),
        {"a": 3, "fast": 0.6, "b": 2, "slow": 5},
    ),
)


@dataclass(frozen=True)
class BatchOverHttp:
    model: str
    curves: int
    seconds: float
    loop_seconds: float

    @property
    def ratio(self) -> float:
        return self.loop_seconds / self.seconds

    def __str__(self) -> str:
        return (
            f"{self.curves:,} curves over HTTP, {self.model}: fitq {self.seconds:.2f} s, "
            f"curve_fit loop {self.loop_seconds:.2f} s: {self.ratio:.1f}×"
        )


def batches(curves: int = 10_000, rounds: int = 3) -> list[BatchOverHttp]:
    with temporary_installation() as site, closing(Client(site.serve(WORKERS).port)) as client:
        return [_measure(client, family, curves, rounds) for family in FAMILIES]


def _measure(client: Client, family: Family, count: int, rounds: int) -> BatchOverHttp:
    curves = family.curves(count)
    data = {"x": family.x, "y": curves}
    request = {"model": family.expression, "data": data, "parameters": family.start}
    body = orjson.dumps(request, option=orjson.OPT_SERIALIZE_NUMPY)
    ours, theirs = [], []
    for _ in range(rounds):
        began = time.perf_counter()
        job = client.finished(client.json("/v1/batches?wait=60", body))
        table = client.json(f"/v1/jobs/{job['id']}/table")
        between = time.perf_counter()
        fits = [curve_fit(family.function, family.x, y, [*family.start.values()]) for y in curves]
        ours.append(between - began)
        theirs.append(time.perf_counter() - between)
    _check_agreement(table, fits, family)
    return BatchOverHttp(family.name, count, median(ours), median(theirs))


def _check_agreement(table: dict, fits: list, family: Family) -> None:
    """Every value to a hundredth of its standard error, and every standard error to 1%."""
    values, stderr = (
        np.transpose([table[column][name] for name in family.start])
        for column in ("values", "stderr")
    )
    np.testing.assert_allclose(stderr, [np.sqrt(np.diag(fit[1])) for fit in fits], rtol=0.01)
    np.testing.assert_array_less(abs(values - [fit[0] for fit in fits]), 0.01 * stderr)
