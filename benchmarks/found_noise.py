"""Coverage when no noise is stated, and doubt of wrong models: `python -m benchmarks.found_noise`.

The noise models were tuned on other curves. These were set aside until then, though the rules for
outliers, steps and running totals were mended after their first run.

Coverage is among `good` fits. The width is the median interval against the narrowest of one width
that holds the truth 95 times in 100, or for separate experiments against Student's interval of
their own estimates.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

import fitq


class Curve(NamedTuple):
    model: str
    function: Callable
    truth: dict
    grid: Callable


DECAY = Curve(
    "n0*exp(-x/tau) + b",
    lambda x, n0, tau, b: n0 * np.exp(-x / tau) + b,
    {"n0": 80.0, "tau": 12.0, "b": 2.0},
    partial(np.linspace, 0, 60),
)
LINE = Curve(
    "a + b*x", lambda x, a, b: a + b * x, {"a": 0.5, "b": 3.0}, partial(np.geomspace, 0.5, 80)
)
RAMP = LINE._replace(grid=partial(np.linspace, 2, 50))
PEAK = Curve(
    "h/(1 + ((x - c)/w)^2) + b",
    lambda x, h, c, w, b: h / (1 + ((x - c) / w) ** 2) + b,
    {"h": 400.0, "c": 18.0, "w": 2.0, "b": 8.0},
    partial(np.linspace, 0, 40),
)
SATURATION = Curve(
    "v*x/(k + x)",
    lambda x, v, k: v * x / (k + x),
    {"v": 50, "k": 4},
    partial(np.geomspace, 0.4, 60),
)
GOMPERTZ = Curve(
    "n*exp(-d*exp(-r*x))",
    lambda x, n, d, r: n * np.exp(-d * np.exp(-r * x)),
    {"n": 900.0, "d": 5.0, "r": 0.25},
    partial(np.linspace, 0, 20),
)


def plain(random, mean, share=0.02):
    return mean + share * np.ptp(mean[0]) * random.normal(size=mean.shape)


def in_proportion(share):
    return lambda random, mean: mean * (1 + share * random.normal(size=mean.shape))


def counted(random, mean):
    return random.poisson(mean)


def drifting(rho):
    def measure(random, mean):
        steps = random.normal(size=mean.shape) * np.sqrt(1 - rho**2)
        steps[:, 0] = random.normal(size=len(mean))
        return mean + 0.02 * np.ptp(mean[0]) * signal.lfilter([1], [1, -rho], steps)

    return measure


def running_total(random, mean):
    return random.poisson(np.diff(mean, prepend=0)).cumsum(axis=1)


class Row(NamedTuple):
    name: str
    curve: Curve
    rows: int
    measure: Callable
    kind: str | None
    """The noise that should be found."""
    experiments: int = 1
    """Each is a replicate column, in which every parameter is its own by about a tenth."""


ROWS = [
    *(Row("Plain noise", DECAY, n, plain, None) for n in (12, 25, 60, 300)),
    Row("Plain noise, a line", RAMP, 15, plain, None),
    *(Row("A decay, 8% of y", DECAY, n, in_proportion(0.08), "uneven") for n in (15, 40)),
    *(Row("A calibration line, 5% of y", LINE, n, in_proportion(0.05), "uneven") for n in (10, 24)),
    *(Row("A peak of counts", PEAK, n, counted, "uneven") for n in (60, 200)),
    *(
        Row(f"Drifting noise, ρ = {rho}", curve, n, drifting(rho), "correlated")
        for curve, n, rho in (
            (DECAY, 20, 0.6),
            (RAMP, 30, 0.7),
            (DECAY, 40, 0.8),
            (PEAK, 60, 0.6),
            (DECAY, 100, 0.7),
            (PEAK, 400, 0.8),
        )
    ),
    *(Row("Cumulative counts", GOMPERTZ, n, running_total, "cumulative") for n in (15, 40)),
    *(Row(f"{n} separate experiments", SATURATION, 9, plain, "clustered", n) for n in (3, 6)),
]


def simulate(row, count, **options):
    random, (model, function, truth, grid) = np.random.default_rng([26, row.rows]), row.curve
    x, spread = grid(row.rows), 0.1 * (row.experiments > 1)
    columns = {}
    for number in range(row.experiments):
        own = {name: v * (1 + spread * random.normal(size=(count, 1))) for name, v in truth.items()}
        columns[f"y{number}"] = row.measure(random, function(x, **own)).ravel()
    data = {"x": np.tile(x, count), "curve": np.arange(count).repeat(len(x)), **columns}
    roles = {"y": list(columns), "group": "curve"}
    return fitq.fit_batch(model, data, parameters=truth, columns=roles, **options)


def measure(row, count, **options):
    """Give the share of good fits, the share with the right noise, the coverage and the width."""
    batch = simulate(row, count, **options)
    table, good = batch.table(), batch.verdict == "good"
    covered, widths = [], []
    for name, truth in row.curve.truth.items():
        lower, upper = (table[side][name][good] for side in ("lower", "upper"))
        covered.append(np.mean(~(lower > truth) & ~(upper < truth)))
        needed = np.quantile(np.abs(batch.values[name][good] - truth), 0.95)
        if (degrees := row.experiments - 1) > 0:
            needed *= stats.t.ppf(0.975, degrees) / 1.96 * stats.chi.median(degrees) / degrees**0.5
        widths.append(np.nanmedian(upper - lower) / 2 / needed)
    right = [row.kind in found if row.kind else not found for found in batch.noise_found]
    return good.mean(), np.mean(right), np.array(covered), np.array(widths)


def _with(term):
    return lambda x, mean: mean + term(x) * np.ptp(mean)


WRONG = {
    "A Gaussian share of 50% in the peak": (
        PEAK,
        lambda x, mean: (mean + 400 * np.exp(-0.7 * ((x - 18) / 2) ** 2)) / 2,
        0.005,
    ),
    "A second decay": (DECAY, _with(lambda x: 0.6 * np.exp(-x / 2)), 0.01),
    "A second peak": (PEAK, _with(lambda x: 0.08 / (1 + (x - 30) ** 2 / 4)), 0.01),
    "A bend in the line": (RAMP, _with(lambda x: 0.25 * (x / 50) ** 2), 0.01),
    "A ripple": (DECAY, _with(lambda x: 0.03 * np.sin(0.6 * x)), 0.01),
    "A step": (RAMP, _with(lambda x: 0.06 * (x > 30)), 0.01),
}


def doubted(name, rows, count):
    """Give the share of fits of a wrong model that are not good."""
    curve, spoil, share = WRONG[name]
    x = curve.grid(rows)
    mean = np.tile(spoil(x, curve.function(x, **curve.truth)), (count, 1))
    y = plain(np.random.default_rng(rows), mean, share)
    return np.mean(fitq.fit_batch(curve.model, x, y, parameters=curve.truth).verdict != "good")


def main(count=1000):
    print("| Data | Rows | Textbook | Coverage | Of one parameter | Width | Right noise | `good` |")
    print("|---|---|---|---|---|---|---|---|")
    for row in ROWS:
        good, right, covered, widths = measure(row, count)
        batch = simulate(row, count, noise="normal")
        reach = stats.t.ppf(0.975, row.rows * row.experiments - len(row.curve.truth))
        textbook = np.mean(
            [
                np.abs(batch.values[n] - v) < reach * batch.stderr[n]
                for n, v in row.curve.truth.items()
            ]
        )
        span = f"{100 * covered.min():.0f} to {covered.max():.0%}"
        figures = f"{covered.mean():.1%} | {span} | {widths.mean():.2f} | {right:.0%} | {good:.0%}"
        print(f"| {row.name} | {row.rows} | {textbook:.0%} | {figures} |", flush=True)
    print(
        "\n| A wrong model that is not `good` | 30 rows | 80 rows | 300 rows |\n|---|---|---|---|"
    )
    for name in WRONG:
        cells = (f"{doubted(name, n, count // 4):.0%}" for n in (30, 80, 300))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
