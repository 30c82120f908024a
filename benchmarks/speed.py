"""The library beside SciPy and lmfit, on one core: `python -m benchmarks.speed`.

fitq runs at its defaults, with standard errors, verdicts and histories. The two sides take turns,
each keeps its best time, and their answers must agree.
"""

import time
from dataclasses import dataclass

import lmfit
import numpy as np
from scipy.optimize import curve_fit
from threadpoolctl import threadpool_limits

from benchmarks.curves import FAMILIES
from solver import fit, fit_batch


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
            f"{1000 * self.peer_seconds:.4g} ms: {self.peer_seconds / self.seconds:.1f}×"
        )


def race(rounds, *contenders):
    """The best time of each function, and what it returned."""
    times, answers = np.empty((rounds, len(contenders))), [None] * len(contenders)
    for turn in range(rounds):
        for index, contender in enumerate(contenders):
            began = time.perf_counter()
            answers[index] = contender()
            times[turn, index] = time.perf_counter() - began
    return times.min(axis=0), answers


def batches(family, count=10_000):
    x, curves, start = family.x, family.curves(count), list(family.start.values())
    data = {"x": x, "y": curves}
    (started, unguided, loop), (first, second, fits) = race(
        3,
        lambda: fit_batch(family.expression, data, parameters=family.start),
        lambda: fit_batch(family.expression, data),
        lambda: [curve_fit(family.function, x, y, start) for y in curves],
    )
    family.check_agreement(first.values, first.stderr, fits)
    # With no start the terms may be labelled otherwise, so the sums of squares are compared.
    np.testing.assert_allclose(second.rss, first.rss, rtol=1e-6)
    yield Row(f"{count:,} curves, one start", family.name, "curve_fit loop", started, loop)
    yield Row(f"{count:,} curves, no start", family.name, "curve_fit loop", unguided, loop)


def long_curve(family, rows=1_000_000):
    x = family.grid(rows)
    y = family.curves(1, x)[0]
    (ours, theirs), (result, peer) = race(
        5,
        lambda: fit(family.expression, {"x": x, "y": y}, parameters=family.start),
        lambda: curve_fit(family.function, x, y, list(family.start.values())),
    )
    family.check_agreement(result.values, result.stderr, [peer])
    yield Row(f"{rows:,} points", family.name, "curve_fit", ours, theirs)


def short_curves(family, rows=50, count=200):
    """The mean over many curves, so that the odd one that sets off a search counts too."""
    x, model = family.grid(rows), lmfit.Model(family.function)
    curves, start = family.curves(count, x), model.make_params(**family.start)

    def ours(y):
        result = fit(family.expression, {"x": x, "y": y}, parameters=family.start)
        return result.values, result.stderr, result.verdict

    (mine, theirs), (results, peers) = race(
        3, lambda: list(map(ours, curves)), lambda: [model.fit(y, start, x=x) for y in curves]
    )
    for (values, stderr, _), peer in zip(results, peers, strict=True):
        family.check_agreement(values, stderr, [(list(peer.best_values.values()), peer.covar)])
    yield Row(f"one curve of {rows} points", family.name, "lmfit", mine / count, theirs / count)


def rows():
    with threadpool_limits(1):
        for measure in (batches, long_curve, short_curves):
            for family in FAMILIES:
                yield from measure(family)


if __name__ == "__main__":
    for row in rows():
        print(row, flush=True)
