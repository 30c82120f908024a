"""The level and the power of tests between models: `python -m benchmarks.levels`.

The rows that are marked as set aside were not looked at while the tests were made.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import fitq


class Question(NamedTuple):
    name: str
    models: list
    data: Callable
    """Given a generator and the size of the effect, 0 or 1, it gives the keywords of `compare`."""
    set_aside: bool = False


def _feature(shape, rows, random, effect, uneven=False, size=1.0):
    x = np.sort(random.uniform(0, 10, rows)) if uneven else np.linspace(0, 10, rows)
    signal = shape(x) / np.linalg.norm(shape(x) - shape(x).mean())
    y = 3 + 0.1 * (random.normal(size=rows) + 7 * size * effect * signal)
    return {"data": x, "y": y}


def _searched(name, base, term, shape, rows, set_aside=False, **more):
    """A real feature stands 7 standard errors high."""
    data = partial(_feature, shape, rows, **more)
    return Question(f"{name}, {rows} rows", [base, f"{base} + {term}"], data, set_aside)


def _logistic(x, top=100.0, ec50=1.0):
    return top / (1 + ec50 / x)


def _doses(random, effect, repeats=3, between=0.0, top=100.0):
    """Each experiment has its own top and EC50. A real difference is threefold."""
    x = np.geomspace(0.01, 100, 9)
    data = {"x": x}
    for group, (height, ec50) in {"a": (100.0, 1.0), "b": (top, 3.0**effect)}.items():
        for number in range(repeats):
            own = np.exp(between * random.normal(size=2) * [0.3, 1])
            curve = _logistic(x, height * own[0], ec50 * own[1])
            data[f"{group}{number}"] = curve + random.normal(0, 3, len(x))
    columns = {"x": "x", "y": {group: [n for n in data if n[0] == group] for group in "ab"}}
    return {"data": data, "columns": columns}


def _decays(random, effect):
    """Five subjects a group, one below the other. A real difference is twofold."""
    t, subject = np.tile(np.linspace(0, 6, 8), 10), np.arange(10).repeat(8)
    a, k = np.exp(0.2 * random.normal(size=(2, 10)))[:, subject]
    y = 10 * a * np.exp(-0.4 * k * 2.0 ** (effect * (subject > 4)) * t) + random.normal(0, 0.2, 80)
    labels = {"id": [f"s{n}" for n in subject], "group": np.where(subject > 4, "b", "a")}
    return {"data": {"x": t, "y": y, **labels}}


def _known(random, effect):
    x = np.linspace(0, 1, 5)
    y = x + 2 * effect * (x - 0.5) ** 2 + random.normal(0, 0.1, 5)
    return {"data": x, "y": y, "sigma": 0.1, "absolute_sigma": True}


def _differ(name, model, tested, others, data, set_aside=False):
    def entry(names):
        return {"expression": model, "parameters": {n: {"per_group": True} for n in names}}

    return Question(name, [entry(others), entry([*others, tested])], data, set_aside)


_HILL = "bottom + (top - bottom)/(1 + (ec50/x)^h)"
_OTHERS = ["bottom", "top", "h"]
_WAVE, _PEAK = "a*sin(w*x + p)", "a*exp(-0.5*((x - m)/s)^2)"
QUESTIONS = [
    _searched("A wave", "c + b*x", _WAVE, lambda x: np.sin(4 * x), 50),
    _searched("A peak", "c + b*x", _PEAK, lambda x: np.exp(-2 * (x - 4) ** 2), 50),
    _searched("A wave at uneven x", "c + b*x", "u*sin(w*x) + v*cos(w*x)", np.cos, 30, uneven=True),
    _searched(
        "A period at uneven x", "c + b*x", "a*cos(2*pi*(x - x0)/T)", np.sin, 80, True, uneven=True
    ),
    _searched(
        "A Lorentzian",
        "c + b*x",
        "a/(1 + ((x - m)/s)^2)",
        lambda x: 1 / (1 + 9 * (x - 6) ** 2),
        200,
        True,
    ),
    _differ("EC50, replicates", _HILL, "ec50", _OTHERS, _doses),
    _differ("EC50, 3 experiments", _HILL, "ec50", _OTHERS, partial(_doses, between=0.25)),
    _differ("EC50, the rest shared", _HILL, "ec50", [], partial(_doses, between=0.25)),
    _differ("EC50, tops unlike but shared", _HILL, "ec50", [], partial(_doses, top=80.0)),
    _differ(
        "EC50, 6 experiments", _HILL, "ec50", _OTHERS, partial(_doses, repeats=6, between=0.4), True
    ),
    _differ("A rate, 5 subjects", "a*exp(-k*x)", "k", ["a"], _decays, True),
    Question("Curvature, 5 rows of known sigma", ["linear", "a + b*x + c*x^2"], _known, True),
]


def shares(question, effect, count):
    """Give the share of data sets in which p < 0.05, and in which the fuller model ranks first."""
    random, outcomes = np.random.default_rng(count + effect), []
    for _ in range(count):
        found = fitq.compare(
            question.models, **question.data(random, effect), intervals="asymptotic"
        )
        rejected = any(test["p_value"] < 0.05 for test in found.tests)
        outcomes.append((rejected, found.ranking[0]["member"] == 1))
    return np.mean(outcomes, axis=0)


def main(count=100, questions=QUESTIONS):
    print(
        "| Question | No effect: p < 0.05 | Ranked first | An effect: p < 0.05 |\n|---|---|---|---|"
    )
    for question in questions:
        figures = *shares(question, 0, count), shares(question, 1, count // 4)[0]
        name = question.name + " (set aside)" * question.set_aside
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in figures)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    main(parser.parse_args().count)
