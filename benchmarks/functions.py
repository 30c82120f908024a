"""NIST's problems as Python functions, with no start: `python -m benchmarks.functions`."""

import time
import warnings

import numpy as np
from scipy import optimize

import fitq
from benchmarks import reference


def as_function(problem, traceable=True):
    """Write the problem's expression as a user would. `float` keeps it from being traced."""
    names, variables = list(problem["certified"]), [n for n in problem["columns"] if n != "y"]
    lines = [f"def model(data, {', '.join(names)}):", f"    {', '.join(variables)} = data"]
    lines += [] if traceable else [f"    float({names[0]})"]
    scope = dict(vars(np))
    exec("\n".join([*lines, f"    return {problem['expression']}"]), scope)
    columns = [problem["columns"][name] for name in variables]
    return scope["model"], columns[0] if len(columns) == 1 else np.array(columns)


def solves(curve_fit, problem, traceable=True):
    """Say whether the least sum of squares was reached, and whether a warning was given."""
    (function, x), y = as_function(problem, traceable), problem["columns"]["y"]
    with warnings.catch_warnings(record=True, action="always") as caught, np.errstate(all="ignore"):
        try:
            found = curve_fit(function, x, y)[0]
        except RuntimeError:
            return False, True
        rss = np.sum((function(x, *found) - y) ** 2)
    return bool(reference.reaches(rss, problem["target"])), bool(caught)


def main():
    problems = reference.load("nist")
    print("| Fitter | Solved | Wrong, with no warning | Median time |\n|---|---|---|---|")
    for name, curve_fit, traceable in (
        ("`fitq.curve_fit`", fitq.curve_fit, True),
        ("`fitq.curve_fit`, a function that cannot be traced", fitq.curve_fit, False),
        ("SciPy's `curve_fit`", optimize.curve_fit, True),
    ):
        outcomes, times = [], []
        for problem in problems:
            began = time.process_time()
            outcomes.append(solves(curve_fit, problem, traceable))
            times.append(time.process_time() - began)
        solved, silent = sum(right for right, _ in outcomes), outcomes.count((False, False))
        print(f"| {name} | {solved} of {len(problems)} | {silent} | {np.median(times):.2g} s |")


if __name__ == "__main__":
    main()
