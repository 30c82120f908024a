"""Every table of coverage and of the level of tests: `python -m benchmarks.coverage`.

The last is for a noise that was stated. Each row fits many simulated curves as one batch.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from benchmarks import found_noise, levels, lopsided
from fitq import fit_batch


@dataclass(frozen=True)
class Experiment:
    name: str
    model: str
    truth: dict
    data: Callable
    """Given a generator and a number of curves, it makes their columns."""
    options: dict = field(default_factory=dict)


def _decay(x, a=5.0, k=0.8, c=1.0):
    return a * np.exp(-k * x) + c


def _peak(height, background):
    x = np.linspace(0, 100, 200)
    mean = height * np.exp(-0.5 * ((x - 45) / 6) ** 2) + background
    return Experiment(
        f"Poisson: a peak of {height:g} on {background:g}, 200 bins",
        "h*exp(-0.5*((x - m)/s)^2) + b",
        {"h": height, "m": 45.0, "s": 6.0, "b": background},
        lambda random, n: {"x": x, "y": random.poisson(mean, (n, len(x)))},
        {"noise": "poisson"},
    )


def _mortality(doses, trials):
    x = np.linspace(-3, 3, doses)
    chance = 1 / (1 + np.exp(-(0.3 + 1.2 * x)))
    return Experiment(
        f"Binomial: {doses} doses of {trials}",
        "1/(1 + exp(-(a + b*x)))",
        {"a": 0.3, "b": 1.2},
        lambda random, n: {
            "x": x,
            "y": random.binomial(trials, chance, (n, doses)),
            "trials": np.full(doses, trials),
        },
        {"noise": "binomial"},
    )


def _decays(name, rows, columns, **options):
    x = np.linspace(0, 5, rows)
    return Experiment(
        f"{name}, {rows} rows",
        "a*exp(-k*x) + c",
        {"a": 5.0, "k": 0.8, "c": 1.0},
        lambda random, n: {"x": x} | columns(x, lambda: random.normal(size=(n, rows))),
        options,
    )


def _plain(x, normal):
    return {"y": _decay(x) + 0.15 * normal()}


def _in_proportion(x, normal):
    return {"y": _decay(x) * (1 + 0.1 * normal())}


def _in_both(x, normal):
    errors = {"sigma": np.full(len(x), 0.1), "sigma_x": np.full(len(x), 0.05)}
    return {"x": x + 0.05 * normal(), "y": _decay(x) + 0.1 * normal(), **errors}


def _two_responses(random, n):
    t = np.linspace(0, 5, 20)
    fall = np.exp(-0.8 * t)
    first, second = random.normal(size=(2, n, len(t)))
    return {"t": t, "A": 2 * fall + 0.05 * first, "B": 3000 * (1 - fall) + 40 * second}


EXPERIMENTS = [
    _peak(6.0, 0.4),
    _peak(3.0, 0.15),
    _peak(400.0, 50.0),
    _mortality(8, 20),
    _mortality(150, 1),
    _decays("Proportional, 10%", 20, _in_proportion, noise="proportional"),
    _decays("Errors in x", 25, _in_both),
    Experiment(
        "Two responses, 20 rows",
        "A = a*exp(-k*t); B = b*(1 - exp(-k*t))",
        {"a": 2.0, "k": 0.8, "b": 3000.0},
        _two_responses,
    ),
    *(_decays("Normal", rows, _plain) for rows in (6, 10)),
    *(_decays(loss, n, _plain, loss=loss) for loss in ("huber", "tukey") for n in (6, 10)),
]


def simulate(experiment, count, intervals="asymptotic"):
    """Give the share of intervals that hold the truth, and the share of fits that are not good."""
    data = experiment.data(np.random.default_rng(count), count)
    options = {"noise": "normal", **experiment.options, "intervals": intervals, "time_limit": 3600}
    table = fit_batch(experiment.model, data, parameters=experiment.truth, **options).table()
    covered = [
        ~(table["lower"][name] > value) & ~(table["upper"][name] < value) & (error > 0)
        for name, value in experiment.truth.items()
        for error in [table["stderr"][name]]
    ]
    return float(np.mean(covered)), float(np.mean(np.array(table["verdict"]) != "good"))


def stated(count=4000, resampled=400):
    print("| Noise | Asymptotic | Profile | Bootstrap | Not `good` |\n|---|---|---|---|---|")
    for experiment in EXPERIMENTS:
        coverage, alarms = simulate(experiment, count)
        others = (simulate(experiment, resampled, kind)[0] for kind in ("profile", "bootstrap"))
        figures = " | ".join(f"{share:.1%}" for share in (coverage, *others, alarms))
        print(f"| {experiment.name} | {figures} |", flush=True)


if __name__ == "__main__":
    for table in (found_noise.main, lopsided.main, levels.main, stated):
        table()
        print()
