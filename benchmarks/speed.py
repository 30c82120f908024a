"""The library beside its peers: `python -m benchmarks.speed [--only ROW]`.

fitq runs at its defaults, with standard errors, verdicts and histories, but on one core unless the
row says otherwise. The sides take turns, each gives its median time, and their answers must agree.
"""

import argparse
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import partial

import lmfit
import numpy as np
from scipy.optimize import curve_fit
from threadpoolctl import threadpool_limits

from benchmarks.curves import FAMILIES
from fitq import fit, fit_batch

_COUNTS_A_UNIT = 1000
"""So many counts scatter about as much as the curves with normal noise do."""


@dataclass(frozen=True)
class Row:
    work: str
    model: str
    peer: str
    seconds: float
    peer_seconds: float

    def __str__(self):
        return (
            f"{self.work}, {self.model}: fitq {1000 * self.seconds:.4g} ms, {self.peer} "
            f"{1000 * self.peer_seconds:.4g} ms: {self.peer_seconds / self.seconds:.2f}×"
        )


def race(rounds, *contenders, clock=time.process_time):
    """Give the median time of each function, and what it returned."""
    times, answers = np.empty((rounds, len(contenders))), [None] * len(contenders)
    for turn in range(rounds):
        for index, contender in enumerate(contenders):
            began = clock()
            answers[index] = contender()
            times[turn, index] = clock() - began
    return np.median(times, axis=0), answers


def first_call(family):
    """Time a batch in a new process, where nothing is yet compiled or cached."""
    program = f"""
import time
from benchmarks.curves import FAMILIES
from fitq import fit_batch
family = FAMILIES[{FAMILIES.index(family)}]
curves, began = family.curves(10_000), time.perf_counter()
fit_batch(family.expression, family.x, curves, parameters=family.start, threads=1)
print(time.perf_counter() - began)
"""
    return float(subprocess.check_output([sys.executable, "-c", program]))


def batches(family, count=10_000):
    x, curves, start = family.x, family.curves(count), list(family.start.values())
    data = {"x": x, "y": curves}
    (started, unguided, loop), (first, second, fits) = race(
        3,
        lambda: fit_batch(family.expression, data, parameters=family.start, threads=1),
        lambda: fit_batch(family.expression, data, threads=1),
        lambda: [curve_fit(family.function, x, y, start) for y in curves],
    )
    family.check_agreement(first.values, first.classical_stderr, fits)
    # With no start the terms may be labelled otherwise, so the sums of squares are compared.
    np.testing.assert_allclose(second.rss, first.rss, rtol=1e-6)
    yield Row(f"{count:,} curves, one start", family.name, "curve_fit loop", started, loop)
    cold = np.median([first_call(family) for _ in range(3)])
    yield Row(f"{count:,} curves, first call", family.name, "curve_fit loop", cold, loop)
    yield Row(f"{count:,} curves, no start", family.name, "curve_fit loop", unguided, loop)


def long_curve(family, rows=1_000_000):
    x = family.grid(rows)
    y = family.curves(1, x)[0]
    (ours, theirs), (result, peer) = race(
        5,
        lambda: fit(family.expression, {"x": x, "y": y}, parameters=family.start, threads=1),
        lambda: curve_fit(family.function, x, y, list(family.start.values())),
    )
    family.check_agreement(result.values, result.classical_stderr, [peer])
    yield Row(f"{rows:,} points", family.name, "curve_fit", ours, theirs)


def short_curves(family, rows=50, count=2000):
    """The mean over so many curves that the odd one that sets off a search has its due share."""
    x, model = family.grid(rows), lmfit.Model(family.function)
    curves, start = family.curves(count, x), model.make_params(**family.start)

    def ours(y):
        result = fit(family.expression, {"x": x, "y": y}, parameters=family.start, threads=1)
        return result.values, result.classical_stderr, result.verdict

    def theirs(y):
        result = model.fit(y, start, x=x)
        return list(result.best_values.values()), result.covar

    def each(function, some):
        return [function(y) for y in some]

    total = np.zeros(2)
    for some in np.array_split(curves, count // 50):
        times, answers = race(3, partial(each, ours, some), partial(each, theirs, some))
        total += times
        for (values, stderr, _), peer in zip(*answers, strict=True):
            family.check_agreement(values, stderr, [peer])
    yield Row(f"one curve of {rows} points", family.name, "lmfit", *total / count)


def two_cores(family, sizes=((10_000, None), (100_000, None), (10_000, 1024))):
    """On a shared host both cores are seldom quick at once, so this takes many rounds."""
    for count, rows in sizes:
        x = family.grid(rows) if rows else family.x
        data = {"x": x, "y": family.curves(count, x)}
        work = partial(fit_batch, family.expression, data, parameters=family.start)
        sides = partial(work, threads=2), partial(work, threads=1)
        (two, one), (shared, alone) = race(20, *sides, clock=time.perf_counter)
        np.testing.assert_equal(shared.table(), alone.table())
        work = f"{count:,} curves of {len(x)} points on two cores"
        yield Row(work, family.name, "one core", two, one)


def counts(family, count=10_000):
    """Each noise model is given data that suit it, since misfits set off searches."""
    start = family.start | {name: family.start[name] * _COUNTS_A_UNIT for name in family.amplitudes}
    drawn = np.random.default_rng(1).poisson(family.curves(count, noise=0) * _COUNTS_A_UNIT)
    measured = {"poisson": drawn.astype(float), "normal": family.curves(count) * _COUNTS_A_UNIT}
    work = partial(fit_batch, family.expression, parameters=start, threads=1)
    sides = (partial(work, {"x": family.x, "y": y}, noise=noise) for noise, y in measured.items())
    times, (poisson, _) = race(3, *sides)
    assert poisson.counts()["good"] > 0.95 * count, poisson
    yield Row(f"{count:,} curves of Poisson counts", family.name, "normal noise", *times)


MEASURES = {
    "batches": batches,
    "long": long_curve,
    "short": short_curves,
    "cores": two_cores,
    "counts": counts,
}


def rows(names=MEASURES):
    with threadpool_limits(1):
        for name in names:
            for family in FAMILIES:
                yield from MEASURES[name](family)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=MEASURES, nargs="+", default=MEASURES)
    for row in rows(parser.parse_args().only):
        print(row, flush=True)
