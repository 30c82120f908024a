"""The service on Redis and PostgreSQL, beside its peers: `python -m benchmarks.service`."""

import argparse

from benchmarks.service_batches import batches
from benchmarks.service_jobs import small_jobs
from benchmarks.service_memory import peak_memory
from benchmarks.service_models import distinct_models

__all__ = ["batches", "peak_memory", "small_jobs"]

_MEASURES = {
    "jobs": lambda: [small_jobs()],
    "batches": batches,
    "arrays": lambda: batches(arrays=True),
    "memory": peak_memory,
    "models": distinct_models,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=_MEASURES)
    only = parser.parse_args().only
    for name in [only] if only else _MEASURES:
        for figures in _MEASURES[name]():
            print(figures, flush=True)


if __name__ == "__main__":
    main()
