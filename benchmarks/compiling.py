"""What compiling costs, and the bounds on it: `python -m benchmarks.compiling [--only ROW]`."""

import argparse
import time
from functools import partial

import numpy as np
import psutil

from benchmarks.curves import FAMILIES
from benchmarks.speed import race
from fitq import fit

_MEGABYTE = 1e6


def first_fits():
    """Time the first fit of each formula in this process, and the second."""
    for family in FAMILIES:
        work = partial(
            fit, family.expression, family.x, family.curves(1)[0], parameters=family.start
        )
        (first, second), _ = race(1, work, work)
        yield f"{family.name}: {1000 * first:.0f} ms at first, and then {1000 * second:.1f} ms"


def memory(models=5000):
    x = np.linspace(0, 5, 40)
    data = {"x": x, "y": 2 * np.exp(-x) + np.random.default_rng(0).normal(0, 0.01, len(x))}
    for done in range(1, models + 1):
        nested = "".join(("sin(", "abs(")[int(bit)] for bit in f"{done:b}")  # No two are alike.
        model = f"a*exp(-k*x) + 1e-9*{nested}k*x{')' * done.bit_length()}"
        fit(model, data, parameters={"a": 2, "k": 1}, search="never")
        if done % (models // 5) == 0:
            resident = psutil.Process().memory_info().rss / _MEGABYTE
            yield f"after {done:,} compiled models: {resident:.0f} MB"


def time_limit(rows=667_000, parameters=200):
    x = np.linspace(0, 100, rows)
    data = {"x": x, "y": np.sin(x) + np.random.default_rng(0).normal(0, 0.1, rows)}
    terms = range(parameters // 2)
    decays = " + ".join(f"a{n}*exp(-k{n}*x)" for n in terms)
    cases = {
        "decays, with a start": (decays, {f"k{n}": 0.01 * (n + 1) for n in terms}),
        "decays, with no start": (decays, None),
        "waves, all linear": (
            " + ".join(f"a{n}*sin({n + 1}*x/20)" for n in range(parameters)),
            None,
        ),
    }
    for name, (model, start) in cases.items():
        began = time.perf_counter()
        verdict = fit(model, data, parameters=start, time_limit=1, threads=1).verdict
        seconds = time.perf_counter() - began
        yield f"time_limit 1 on {rows:,} rows, {name}: {seconds:.2f} s, {verdict}"


MEASURES = {"first": first_fits, "limit": time_limit, "memory": memory}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=MEASURES, nargs="+", default=MEASURES)
    for name in parser.parse_args().only:
        for row in MEASURES[name]():
            print(row, flush=True)
