"""How long a key's small fit takes while another floods the queue: `python -m benchmarks.turns`.

There is one worker. The other key has endless fits and comparisons, and a full queue behind them.
"""

import argparse
import time
from contextlib import closing
from dataclasses import dataclass
from statistics import median

import orjson

from benchmarks.client import Client
from fitq.service.store import JobKind
from fitq.service.submission import check_body
from tests.harness.installation import BACKENDS, temporary_installation
from tests.harness.requests import quick_fit, slow_fit


@dataclass(frozen=True)
class Waits:
    backend: str
    queued: int
    idle: float
    first: float
    later: float

    def __str__(self) -> str:
        return (
            f"{self.backend}: a small fit takes {self.idle:.3f} s on an idle service; behind "
            f"{self.queued:,} jobs of another key, {self.first:.2f} s at first and then "
            f"{self.later:.3f} s"
        )


def behind_a_flood(backend: str, queued: int = 10_000, repeats: int = 9) -> Waits:
    endless = slow_fit(3600)
    comparison = dict(endless)
    comparison["models"] = [comparison.pop("model")]
    with temporary_installation(backend) as site:
        port, store, limits = site.serve(workers=1).port, site.store, site.settings.limits
        flooder = store.keys.authenticate(store.keys.create("flooder"))
        with closing(Client(port, store.keys.create("other"))) as other:
            idle = median(_small_fit(other) for _ in range(repeats))
        long_jobs = [
            check_body(JobKind.FIT, endless, limits),
            check_body(JobKind.COMPARISON, comparison, limits),
        ] * 4
        small = check_body(JobKind.FIT, quick_fit(), limits)
        for new in long_jobs + [small] * (queued - len(long_jobs)):
            store.jobs.create(flooder, new)
        with closing(Client(port, store.keys.create("late"))) as late:
            first, *later = (_small_fit(late) for _ in range(repeats + 1))
        backlog = store.figures.backlog(flooder)
        if not (backlog.running[JobKind.FIT] and backlog.running[JobKind.COMPARISON]):
            raise RuntimeError(f"the long jobs were not running: {backlog}")
    return Waits(backend, sum(backlog.queued.values()), idle, first, median(later))


def _small_fit(client: Client) -> float:
    began = time.perf_counter()
    client.finished(client.json("/v1/fits?wait=60", orjson.dumps(quick_fit())))
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=BACKENDS)
    parser.add_argument("--queued", type=int, default=10_000)
    options = parser.parse_args()
    for backend in [options.backend] if options.backend else BACKENDS:
        print(behind_a_flood(backend, options.queued), flush=True)


if __name__ == "__main__":
    main()
