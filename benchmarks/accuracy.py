"""Right answers and honest verdicts beside SciPy and lmfit: `python -m benchmarks.accuracy`.

Name some fitters, `larger`, `degenerate` or `batches` to run only those parts.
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

from benchmarks import degenerate, generated, hard_batches, larger, reference, trades
from benchmarks.generated import as_function
from fitq import fit

_SEEDS = 5
_GENERATED_SEEDS = range(100, 110)
"""Apart from the seeds that the tests use."""
_RIGHTLY_DOUBTED = {"jump", "absorption", *trades.AMBIGUOUS}
"""The place of a jump is known only to lie between two rows, and the others have exact twins."""


class Answer(NamedTuple):
    values: dict
    stderr: dict
    rss: float
    claims_success: bool


def _fitq(expression, data, names, start, **options):
    result = fit(expression, data, parameters=start, **options)
    return Answer(result.values, result.classical_stderr, result.rss, result.verdict == "good")


def _residuals(fitted, data):
    return (fitted - data["y"]) / data.get("sigma", 1.0)


def _scipy(method, expression, data, names, start):
    model = as_function(expression, data)
    first = [(start or {}).get(name, 1.0) for name in names]
    values, covariance = curve_fit(
        lambda _, *x: model(dict(zip(names, x, strict=True))),
        data["y"],
        data["y"],
        first,
        sigma=data.get("sigma"),
        method=method,
    )
    values, stderr = (
        dict(zip(names, each, strict=True)) for each in (values, np.sqrt(np.diag(covariance)))
    )
    return Answer(values, stderr, np.sum(_residuals(model(values), data) ** 2), True)


def _lmfit(expression, data, names, start):
    model = as_function(expression, data)
    first = lmfit.create_params(**{name: (start or {}).get(name, 1.0) for name in names})
    result = lmfit.minimize(lambda each: _residuals(model(each.valuesdict()), data), first)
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
        return np.array(right)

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

    for label, module, families in (
        ("Generated problems", generated, generated.FAMILIES),
        ("Formulas of six trades, tuned on", trades, trades.TUNED_ON),
        ("Formulas of six trades, set aside", trades, trades.SET_ASIDE),
    ):
        names = [name for name in families for _ in _GENERATED_SEEDS]
        problems = [module.generate(name, seed) for name in families for seed in _GENERATED_SEEDS]
        pairs = [(_attempt(fitter, *each), generated.least_rss(each)) for each in problems]
        right = tally(f"{label}, no starts", pairs)
        claims = np.array([answer.claims_success for answer, _ in pairs])
        sound = right & ~np.isin(names, list(_RIGHTLY_DOUBTED))
        column[f"{label}: wrong, yet a success"] = str(np.sum(claims & ~right))
        column[f"{label}: right, yet doubted"] = f"{np.sum(sound & ~claims)} of {sound.sum()}"
    wrong = [claimed for right, claimed in outcomes if not right]
    column["Wrong answers reported as a success"] = f"{sum(wrong)} of {len(wrong)} wrong"
    return column


def _compare(fitters):
    if not reference.available():
        sys.exit(reference.MISSING)
    columns = [measure(fitter) for fitter in fitters]
    print("| | " + " | ".join(fitters) + " |")
    for label in columns[0]:
        print(f"| {label} | " + " | ".join(column[label] for column in columns) + " |", flush=True)


def _larger():
    print("\n| 6 to 14 parameters, no start | Right | Wrong, yet good | Right, yet doubted |")
    for label, families in (("Tuned on", larger.TUNED_ON), ("Set aside", larger.SET_ASIDE)):
        for rows, generate in (("all", larger.generate), ("sparse", larger.generate_sparse)):
            problems = [generate(name, seed) for name in families for seed in _GENERATED_SEEDS]
            pairs = [(_attempt("fitq", *each), generated.least_rss(each)) for each in problems]
            right = np.array([reference.reaches(answer.rss, least) for answer, least in pairs])
            good = np.array([answer.claims_success for answer, _ in pairs])
            counts = f"{right.sum()} of {len(right)} | {sum(good & ~right)} | {sum(right & ~good)}"
            print(f"| {label}, {rows} rows | {counts} |", flush=True)


def _challenge():
    outcomes = list(degenerate.outcomes())
    good = sum(verdict == "good" for _, _, verdict, _ in outcomes)
    faults = [f"{model}, {kind}: {fault}" for model, kind, _, fault in outcomes if fault]
    print(f"\nDegenerate data: {len(outcomes)} fits, {good} good, {len(faults)} of those refuted")
    print(*faults, sep="\n")


def _batches():
    print("\n| Batch of 150 curves, no start | Wrong | Wrong, yet good |")
    for name in hard_batches.BATCHES:
        print("| {} | {} | {} |".format(name, *hard_batches.wrong_and_good(name, 150)), flush=True)


def main():
    others = {"larger": _larger, "degenerate": _challenge, "batches": _batches}
    parts = sys.argv[1:] or [*FITTERS, *others]
    if unknown := set(parts) - {*FITTERS, *others}:
        sys.exit(f"No part is called {unknown.pop()}.")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        if fitters := [name for name in FITTERS if name in parts]:
            _compare(fitters)
        for name, measure in others.items():
            if name in parts:
                measure()


if __name__ == "__main__":
    main()
