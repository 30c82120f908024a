"""Differential equations beside SciPy, on one core: `python -m benchmarks.ode [speed|search]`.

The peer is `least_squares` with differences, around `odeint` at a tolerance of 1e-8, which is about
the error of fitq's solutions. Both begin a quarter away from the truth, and must agree.
"""

import json
import sys
import time
import warnings

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from benchmarks import reference
from benchmarks.ode_systems import SET_ASIDE, TUNING, Experiment
from benchmarks.speed import Row, race
from fitq import fit, fit_batch

_HOURS = np.array([0, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 18, 24])
_SUBJECT = Experiment(
    "saturable elimination by mouth",
    "dG/dt = -ka*G; dA/dt = ka*G - V*A/(K + A); G(0) = 0; A(0) = 0; G += amt; conc = A/vol",
    {"ka": 1.2, "V": 14.0, "K": 30.0, "vol": 32.0},
    _HOURS,
    ("conc",),
    0.01,
    {"amt": np.where(_HOURS == 0, 200, np.nan)},
)
_CYCLES = Experiment(
    "predator and prey",
    "dH/dt = a*H - b*H*L; dL/dt = d*H*L - c*L",
    {"a": 0.48, "b": 0.025, "c": 0.93, "d": 0.028, "H_0": 35.0, "L_0": 3.9},
    np.arange(21.0),
    ("H", "L"),
    0.1,
)
_STIFF = Experiment(
    "Robertson",
    "dA/dt = -k1*A + k3*B*C; dB/dt = k1*A - k3*B*C - 3e7*B^2; dC/dt = 3e7*B^2\n"
    "A(0) = 1; B(0) = 0; C(0) = 0",
    {"k1": 0.04, "k3": 1e4},
    np.geomspace(0.01, 1e5, 24),
    ("A", "C"),
)


def _solved(rates, initial, times, floor):
    return odeint(rates, initial, times, rtol=1e-8, atol=floor, mxstep=10_000).T


def _subject(ka, top, half, volume):
    def rates(y, _):
        return -ka * y[0], ka * y[0] - top * y[1] / (half + y[1])

    return _solved(rates, [200, 0], _HOURS, 1e-8)[1:] / volume


def _cycles(a, b, c, d, *initial):
    def rates(y, _):
        prey, predators = y
        return (a - b * predators) * prey, (d * prey - c) * predators

    return _solved(rates, initial, _CYCLES.times, 1e-8)


def _stiff(k1, k3):
    def rates(y, _):
        a, b, c = y
        return -k1 * a + k3 * b * c, k1 * a - k3 * b * c - 3e7 * b * b, 3e7 * b * b

    return _solved(rates, [1, 0, 0], [0, *_STIFF.times], [1e-9, 1e-13, 1e-9])[::2, 1:]


def _measured(experiment, curves, random):
    noise = experiment.noise * curves.std(axis=-1, keepdims=True)
    return curves + noise * random.normal(size=curves.shape)


def _start(experiment):
    return {name: 1.25 * value for name, value in experiment.truth.items()}


def _by_scipy(solve, y, start):
    first = np.array(list(start.values()))
    return least_squares(lambda x: (solve(*x) - y).ravel(), first, x_scale=first, diff_step=1e-5)


def _check(rss, peers):
    np.testing.assert_allclose(rss, [2 * each.cost for each in peers], rtol=1e-3)


def one_fit(experiment, solve):
    y = _measured(experiment, solve(*experiment.truth.values()), np.random.default_rng(0))
    data = {"t": experiment.times, **experiment.columns}
    data |= dict(zip(experiment.responses, y, strict=True))
    start, options = _start(experiment), {"variances": "shared"} if len(y) > 1 else {}
    (ours, theirs), (result, peer) = race(
        7,
        lambda: fit(experiment.model, data, parameters=start, **options),
        lambda: _by_scipy(solve, y, start),
    )
    _check(result.rss, [peer])
    return Row("from a good start", experiment.name, "least_squares", ours, theirs)


def batch(count=1000, sampled=100):
    """SciPy's time for all subjects is worked out from that for some, on which it succeeds."""
    random, start = np.random.default_rng(0), _start(_SUBJECT)
    truths = np.array(list(_SUBJECT.truth.values())) * random.lognormal(0, 0.2, (count, 4))
    y = _measured(_SUBJECT, np.array([_subject(*truth)[0] for truth in truths]), random)
    data = {"t": _HOURS, **_SUBJECT.columns, "conc": y}
    rss = fit_batch(_SUBJECT.model, data, parameters=start).rss
    found = [
        i for i in range(sampled) if 2 * _by_scipy(_subject, y[i], start).cost < 1.001 * rss[i]
    ]
    (ours, theirs), (result, peers) = race(
        3,
        lambda: fit_batch(_SUBJECT.model, data, parameters=start, threads=1),
        lambda: [_by_scipy(_subject, each, start) for each in y[found]],
    )
    _check(result.rss[found], peers)
    return Row(
        f"{count:,} subjects", _SUBJECT.name, "least_squares", ours, theirs * count / len(found)
    )


def reference_cases():
    """The time of each reference case with no start, compiling its own equations included."""
    for name in ("wider", "wider_published"):
        for case in json.loads((reference.FOLDER / f"{name}.json").read_text()):
            if case["id"].startswith("ode-"):
                request, began = dict(case["request"]), time.perf_counter()
                options = request.pop("options", {})
                fit(**request, **options)
                yield time.perf_counter() - began


def rows():
    with threadpool_limits(1):
        if reference.available():
            first, *rest = seconds = list(reference_cases())
            yield (
                f"no starts, {len(seconds)} reference cases: median {np.median(seconds):.2f} s, "
                f"the first {first:.2f} s, the slowest other {max(rest):.2f} s"
            )
        yield one_fit(_CYCLES, _cycles)
        yield one_fit(_SUBJECT, _subject)
        yield one_fit(_STIFF, _stiff)
        yield batch()


def search(experiments, seeds=5):
    """Whether a fit with no start is as good as one from the truth, and how long it took."""
    for experiment in experiments:
        for seed in range(seeds):
            data = experiment.data(seed)
            best = fit(experiment.model, data, parameters=experiment.truth, search="never")
            began = time.perf_counter()
            result = fit(experiment.model, data, seed=seed)
            found = result.statistics["aic"] < best.statistics["aic"] + 0.1
            yield experiment.name, found, result.verdict, time.perf_counter() - began


def search_rows():
    for label, experiments in (("tuned on", TUNING), ("set aside", SET_ASIDE)):
        names, found, verdicts, seconds = zip(*search(experiments), strict=True)
        missed = [f"{n} ({v})" for n, f, v in zip(names, found, verdicts, strict=True) if not f]
        yield (
            f"{label}: {sum(found)} of {len(found)} found, median {np.median(seconds):.2f} s, "
            f"slowest {max(seconds):.1f} s; missed: {', '.join(missed) or 'none'}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", ODEintWarning)  # SciPy tries points that explode, too.
    for name, measure in (("speed", rows), ("search", search_rows)):
        for row in measure() if name in sys.argv[1:] or not sys.argv[1:] else ():
            print(row, flush=True)
