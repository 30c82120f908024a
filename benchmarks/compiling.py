"""What compiling costs, and the bounds on it: `python -m benchmarks.compiling [--only ROW]`."""

import argparse
import math
import time
from functools import partial
from unittest.mock import patch

import numpy as np
import psutil

from benchmarks.curves import FAMILIES
from benchmarks.speed import race
from fitq import fit, fit_batch
from fitq.solver.compiled import compiler, engine
from fitq.solver.compiled.compiler import Compiler
from fitq.solver.methods import linear

_MEGABYTE = 1e6


def _jobs(family):
    """Kinds of job, each as a function of its size."""

    def curve(rows, **options):
        x = family.grid(rows)
        data = {"x": x, "y": family.curves(1, x)[0]}
        return partial(fit, family.expression, data, threads=1, **options)

    def batch(count, **options):
        data = {"x": family.x, "y": family.curves(count)}
        return partial(fit_batch, family.expression, data, threads=1, **options)

    started = {"parameters": family.start}
    return {
        "points": partial(curve, **started),
        "points, no start": curve,
        "points, Huber's loss": partial(curve, **started, loss="huber"),
        "points, bootstrap": partial(curve, **started, intervals="bootstrap"),
        "points, profile": partial(curve, **started, intervals="profile"),
        "curves": partial(batch, **started),
        "curves, no start": batch,
    }


def _is_compiled(work):
    with patch.object(Compiler, "_kernel", return_value=None) as kernel:
        work()
    return kernel.called


def _cold(work):
    with (
        patch.object(engine, "_CACHE", engine._Cache()),
        patch.object(linear._ELIMINATION, "_kernels", {}),
    ):
        work()


def _by_numpy(work):
    with patch.object(compiler, "_BREAK_EVEN", math.inf):
        work()


def threshold(families=FAMILIES):
    """The smallest job of each kind that is compiled has the least to gain."""
    for family in families:
        for kind, job in _jobs(family).items():
            size = 16
            while not _is_compiled(work := job(size)):
                size = round(size * 1.5)
            (cold, plain), _ = race(3, partial(_cold, work), partial(_by_numpy, work))
            yield f"{size:,} {kind}, {family.name}: {cold / plain:.2f} of NumPy's time, compiling"


def memory(models=5000):
    x = np.linspace(0, 5, 40)
    data = {"x": x, "y": 2 * np.exp(-x) + np.random.default_rng(0).normal(0, 0.01, len(x))}
    with patch.object(compiler, "_BREAK_EVEN", 0):
        for done in range(1, models + 1):
            fit(f"a*exp(-k*x) + {done}e-9*x", data, parameters={"a": 2, "k": 1}, search="never")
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


MEASURES = {"threshold": threshold, "limit": time_limit, "memory": memory}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=MEASURES, nargs="+", default=MEASURES)
    for name in parser.parse_args().only:
        for row in MEASURES[name]():
            print(row, flush=True)
