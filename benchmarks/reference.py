"""The public reference problems, which are kept outside the project."""

import json
import math
import os
from pathlib import Path

import numpy as np

FOLDER = Path(os.environ.get("FITQ_REFERENCE_DATA") or Path(__file__).parents[2] / "shared/data")
MISSING = "the reference data are missing: set FITQ_REFERENCE_DATA to the folder with nist.json"
_CERTIFIED_DIGITS = 11


def available():
    return (FOLDER / "nist.json").exists() and (FOLDER / "published.json").exists()


def load(name):
    """The problems of `nist` or `published`, each with its least sum of squares as `target`."""
    problems = json.loads((FOLDER / f"{name}.json").read_text())
    for problem in problems:
        problem["target"] = problem.get("certified_rss", problem.get("best_rss"))
        problem["columns"] = {key: np.array(cells) for key, cells in problem["columns"].items()}
    return problems


def reaches(rss, target):
    return rss <= target * (1 + 1e-6) + 1e-16


def digits(found, certified):
    """The fewest correct significant digits among the named values."""
    errors = [
        abs((math.nan if found[name] is None else found[name]) / value - 1)
        for name, value in certified.items()
    ]
    if not all(map(math.isfinite, errors)):
        return 0.0
    return float(np.clip(-math.log10(max(*errors, 1e-300)), 0, _CERTIFIED_DIGITS))
