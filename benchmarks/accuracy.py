"""Right answers and honest verdicts beside SciPy and lmfit: `python -m benchmarks.accuracy`.

Every fitter runs at its defaults. With no start, the peers begin at 1, as `curve_fit` does.
"""

import sys
import time
import warnings
from functools import partial
from typing import NamedTuple

import lmfit
import numpy as np
from scipy.optimize import curve_fit
from threadpoolctl import threadpool_limits

from benchmarks import reference
from benchmarks.generated import FAMILIES, as_function, generate
from solver import fit

_SEEDS = 5
_GENERATED_SEEDS = range(100, 110)
"""Apart from the seeds that the tests use."""


class Answer(NamedTuple):
    values: dict
    stderr: dict
    rss: float
    claims_success: bool


def _fitq(expression, data, names, start, **options):
    result = fit(expression, data, parameters=start, **options)
    return Answer(result.values, result.stderr, result.rss, result.verdict == "good")


def _scipy(method, expression, data, names, start):
    model = as_function(expression, data)
    first = [(start or {}).get(name, 1.0) for name in names]
    values, covariance = curve_fit(
        lambda _, *x: model(dict(zip(names, x, strict=True))),
        data["y"],
        data["y"],
        first,
        method=method,
    )
    values, stderr = (
        dict(zip(names, each, strict=True)) for each in (values, np.sqrt(np.diag(covariance)))
    )
    return Answer(values, stderr, np.sum((model(values) - data["y"]) ** 2), True)


def _lmfit(expression, data, names, start):
    model = as_function(expression, data)
    first = lmfit.create_params(**{name: (start or {}).get(name, 1.0) for name in names})
    result = lmfit.minimize(lambda each: model(each.valuesdict()) - data["y"], first)
    stderr = {name: each.stderr for name, each in result.params.items()}
    return Answer(result.params.valuesdict(), stderr, result.chisqr, result.success)


FITTERS = {
    "fitq": _fitq,
    "SciPy lm": partial(_scipy, "lm"),
    "SciPy trf": partial(_scipy, "trf"),
    "lmfit": _lmfit,
}


def _attempt(fitter, expression, data, names, start=None, **options):
    try:
        return FITTERS[fitter](
            expression, data, list(names), start, **(options if fitter == "fitq" else {})
        )
    except (RuntimeError, ValueError, TypeError, ArithmeticError):
        if fitter == "fitq":
            raise
        return Answer(dict.fromkeys(names), dict.fromkeys(names), np.inf, False)


def measure(fitter):
    """The fitter's column of the table."""
    column, outcomes = {}, []

    def tally(label, pairs):
        right = [reference.reaches(answer.rss, target) for answer, target in pairs]
        outcomes.extend(
            (ok, answer.claims_success) for ok, (answer, _) in zip(right, pairs, strict=True)
        )
        column[label] = f"{sum(right)} of {len(right)}"

    nist, published = reference.load("nist"), reference.load("published")
    runs = [
        (
            _attempt(
                fitter, p["expression"], p["columns"], p["certified"], p[start], search="never"
            ),
            p,
        )
        for p in nist
        for start in ("start1", "start2")
    ]
    tally(
        "NIST, published starts: the certified sum of squares", [(a, p["target"]) for a, p in runs]
    )
    for label, field, key, wanted in (
        ("6 digits in every parameter", "values", "certified", 6),
        ("10 digits in every parameter", "values", "certified", 10),
        ("8 digits in every standard error", "stderr", "certified_stderr", 8),
    ):
        count = sum(reference.digits(getattr(a, field), p[key]) >= wanted for a, p in runs)
        column[f"NIST, published starts: {label}"] = f"{count} of {len(runs)}"

    for label, problems, key in (
        ("NIST", nist, "certified"),
        ("Other published problems", published, "best"),
    ):
        pairs, times = [], []
        for problem in problems:
            for seed in range(_SEEDS if fitter == "fitq" else 1):
                began = time.perf_counter()
                answer = _attempt(
                    fitter, problem["expression"], problem["columns"], problem[key], seed=seed
                )
                times.append(time.perf_counter() - began)
                pairs.append((answer, problem["target"]))
        tally(f"{label}, no starts (fitq: {_SEEDS} seeds)", pairs)
        column[f"{label}, no starts: median time"] = f"{1000 * np.median(times):.0f} ms"

    pairs = []
    for problem in (generate(name, seed) for name in FAMILIES for seed in _GENERATED_SEEDS):
        target = fit(problem.expression, problem.data, parameters=problem.truth, search="never").rss
        pairs.append((_attempt(fitter, *problem), target))
    tally("Generated problems, no starts", pairs)
    wrong = [claimed for right, claimed in outcomes if not right]
    column["Wrong answers reported as a success"] = f"{sum(wrong)} of {len(wrong)} wrong"
    return column


def main():
    if not reference.available():
        sys.exit(reference.MISSING)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        columns = [measure(fitter) for fitter in FITTERS]
    print("| | " + " | ".join(FITTERS) + " |")
    for label in columns[0]:
        print(f"| {label} | " + " | ".join(column[label] for column in columns) + " |")


if __name__ == "__main__":
    main()
