"""How the solver's time and memory grow with the data: `python -m benchmarks.scaling [groups]`."""

import sys
import tracemalloc
from functools import partial
from itertools import chain

import numpy as np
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


def _groups(count, own):
    """Give a global fit with no start, whose `own` parameters are amplitudes or a peak's place."""
    random, x = np.random.default_rng(0), np.linspace(0, 10, 40)
    a, b = random.uniform(1, 9, (2, count, 1))
    model, y = "a*exp(-k1*x) + b*exp(-k2*x)", a * np.exp(-1.8 * x) + b * np.exp(-0.3 * x)
    if own == "places":
        model, y = "a*exp(-(x - b)^2/(2*s^2))", a * np.exp(-((x - b) ** 2) / 0.32)
    y += random.normal(0, 0.05, y.shape)
    data = {"x": np.tile(x, count), "y": y.ravel(), "group": np.arange(count).repeat(len(x))}
    parameters = {name: {"per_group": True} for name in "ab"}
    return partial(fit, model, data, parameters=parameters, threads=1)


def group_rows():
    with threadpool_limits(1):
        for own in ("amplitudes", "places"):
            small, large = _groups(1000, own), _groups(10_000, own)
            (short, long), _ = race(3, small, large)
            less, more = (_peak_bytes(each) / _MEGABYTE for each in (small, large))
            yield (
                f"10,000 groups with their own {own}, no start: {long:.1f} s, {long / short:.1f}× "
                f"the time of 1,000; {more:.0f} MB, {more / less:.1f}× the memory"
            )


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
    for row in chain(() if "groups" in sys.argv else rows(), group_rows()):
        print(row, flush=True)
