"""Coverage where the textbook's interval would mislead: `python -m benchmarks.lopsided`.

The width is the factor by which the intervals could shrink, and still hold the truth 95 times in
100. The rows that are marked as set aside were not looked at while the intervals were made.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import fitq


class Case(NamedTuple):
    name: str
    model: str
    quantity: str
    truth: float
    data: Callable
    """Given a generator and a number of curves, it gives the keywords of `fit_batch`."""
    set_aside: bool = False


def _curves(x, mean, noise, **more):
    return lambda random, n: {"data": x, "y": mean + random.normal(0, noise, (n, len(x))), **more}


def _plates(wells, noise=4.0, low=20.0, fixed=True):
    """Each curve has a plate of its own, on which the controls scatter as the samples do."""
    x = np.geomspace(0.01, 100, 10)

    def data(random, n):
        def read(signal):
            return low + signal + random.normal(0, noise, (n, 10))

        ends = {name: read(level) for name, level in (("neg", 0), ("pos", 100))}
        for column in ends.values():
            column[:, wells:] = np.nan
        table = {"x": np.tile(x, n), "y": read(100 / (1 + 1 / x)), **ends}
        table = {name: np.ravel(column) for name, column in table.items()}
        held = {"bottom": {"initial": 0, "fixed": True}, "top": {"initial": 100, "fixed": True}}
        controls = {"low": ["neg"], "high": ["pos"], "plate": "run"}
        return {
            "data": table | {"run": np.arange(n).repeat(10)},
            "columns": {"x": "x", "y": "y", "group": "run", "controls": controls},
            "parameters": held if fixed else {},
        }

    return data


_HOT, _DOSES, _T = np.linspace(300, 340, 8), np.linspace(0.25, 3, 10), np.linspace(0, 3, 12)
CASES = [
    Case(
        "An Arrhenius factor",
        "A*exp(-E/(8.314*x))",
        "A",
        1e8,
        _curves(_HOT, 1e8 * np.exp(-5e4 / (8.314 * _HOT)), 0.07),
    ),
    Case(
        "The root of a line, -a/b",
        "a + b*x",
        "root",
        -2.0,
        _curves(_T, 2 + _T, 0.55, derived={"root": "-a/b"}),
    ),
    Case("EC50, by two wells of each control", "logistic4", "ec50", 1.0, _plates(2)),
    Case(
        "Km, short of saturation",
        "V*x/(Km + x)",
        "Km",
        3.0,
        _curves(_DOSES, _DOSES / (3 + _DOSES), 0.018),
        True,
    ),
    Case(
        "An area, a/k",
        "a*exp(-k*x)",
        "area",
        5.0,
        _curves(_T, np.exp(-0.2 * _T), 0.07, derived={"area": "a/k"}),
        True,
    ),
    Case(
        "A free top, by three wells of each control",
        "logistic4",
        "top",
        100.0,
        _plates(3, 2.5, fixed=False),
        True,
    ),
]


def measure(case, count, **options):
    """Give the coverage among `good` fits, the width, and the share of fits that are `good`."""
    batch = fitq.fit_batch(case.model, **case.data(np.random.default_rng(count), count), **options)
    table, good = batch.table(), batch.verdict == "good"
    lower = np.nan_to_num(table["lower"][case.quantity][good], nan=-np.inf)
    upper = np.nan_to_num(table["upper"][case.quantity][good], nan=np.inf)
    values = (batch.values | batch.derived)[case.quantity][good]
    needed = (case.truth - values) / (np.where(case.truth < values, lower, upper) - values)
    return np.mean(needed <= 1), 1 / np.quantile(needed, 0.95), good.mean()


def main(count=1000, cases=CASES):
    print("| Quantity | Asymptotic | `auto` | Width | `good` |\n|---|---|---|---|---|")
    for case in cases:
        plain = measure(case, count, intervals="asymptotic")[0]
        coverage, width, good = measure(case, count)
        name = case.name + " (set aside)" * case.set_aside
        print(f"| {name} | {plain:.1%} | {coverage:.1%} | {width:.2f} | {good:.0%} |", flush=True)


if __name__ == "__main__":
    main()
