"""How the solver's time and memory grow with the data: `python -m benchmarks.scaling`."""

import tracemalloc
from functools import partial

from threadpoolctl import threadpool_limits

from benchmarks.curves import FAMILIES
from benchmarks.speed import race
from fitq import fit, fit_batch

_MEGABYTE = 1e6


def _batch(family, count, start):
    data = {"x": family.x, "y": family.curves(count)}
    return partial(fit_batch, family.expression, data, parameters=start, threads=1), data


def _curve(family, rows, start):
    x = family.grid(rows)
    data = {"x": x, "y": family.curves(1, x)[0]}
    return partial(fit, family.expression, data, parameters=start, threads=1), data


def _peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rows():
    family = FAMILIES[0]
    with threadpool_limits(1):
        for make, size, unit in ((_batch, 10_000, "curves"), (_curve, 500_000, "points")):
            for start in (family.start, None):
                (small, _), (large, data) = (make(family, n, start) for n in (size, 10 * size))
                (short, long), _ = race(3, small, large)
                held = sum(column.nbytes for column in data.values()) / _MEGABYTE
                yield (
                    f"{10 * size:,} {unit}, {'one start' if start else 'no start'}: "
                    f"{long / short:.1f}× the time of {size:,}; "
                    f"{_peak_bytes(large) / _MEGABYTE:.0f} MB beyond {held:.0f} MB of data "
                    f"(allowed: {3 * held + 100:.0f})"
                )


if __name__ == "__main__":
    for row in rows():
        print(row, flush=True)
