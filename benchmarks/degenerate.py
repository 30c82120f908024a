"""Data with nothing in them for most models to find: flat, a line, a step, and pure noise.

Some models do suit some of these, as a power law suits a line, so no verdict is expected in
advance. Instead each `good` fit is challenged by other fits, which use none of the verdict's tests.
"""

import re

import numpy as np

from fitq import InputError, fit
from fitq.solver.catalogue import describe_catalogue

_ROWS = 24
_FAR = 10
"""Standard errors. A value this far away must fit worse than the 95% interval allows."""
_SHAPES = {
    "flat": lambda x: np.full(len(x), 3.0),
    "zero": np.zeros_like,
    "line": lambda x: 1 + 0.3 * x,
    "step": lambda x: np.where(x < 4.9, 1.0, 6.0),
}
KINDS = {
    "flat": ("flat", 0.0),
    "all zeros": ("zero", 0.0),
    "exact line": ("line", 0.0),
    "exact step": ("step", 0.0),
    "pure noise": ("zero", 1.0),
    "noisy flat": ("flat", 0.03),
    "noisy line": ("line", 0.03),
    "noisy step": ("step", 0.003),
}
MODELS = {entry["name"]: entry for entry in describe_catalogue()}
_X = np.linspace(0.5, 10, _ROWS)
_COLUMNS = {
    "x": _X,
    "x1": _X,
    "x2": np.tile([0.0, 1, 3, 8], _ROWS // 4),
    "dose": np.where(_X[0] == _X, 100.0, np.nan),
    "irf": np.exp(-np.square(_X - 1.5) / 0.3),
}


def generate(model, kind, seed=0):
    (shape, noise), entry = KINDS[kind], MODELS[model]
    random = np.random.default_rng([seed, *model.encode()])
    responses = ("y", "y_imag") if re.search(r"\dj\b", entry["expression"]) else ("y",)
    measured = {name: _SHAPES[shape](_X) + noise * random.normal(size=_ROWS) for name in responses}
    return {name: _COLUMNS[name] for name in entry["variables"]} | measured


def objection(model, data, result):
    """Why a `good` result is wrong or arbitrary, or `None` if it stands."""
    rounding = 1e-20 * np.sum(np.square(data["y"])) + 1e-200
    variance = result.statistics["reduced_chi_square"] + rounding
    again = fit(model, data, seed=1, search="always")
    if again.rss < result.rss - variance:
        return f"another search reaches {again.rss:.6g}, against {result.rss:.6g}"
    for name, value in result.values.items():
        if name.startswith("phase"):  # It comes round again.
            continue
        reach = max(_FAR * result.stderr[name], 0.01 * abs(value), 1e-6)
        # With the other sign, an amplitude or a width may be a mirror image and no new solution.
        for moved in (each for each in (value - reach, value + reach) if each * value >= 0):
            starts = result.values | {name: {"initial": moved, "fixed": True}}
            try:
                rss = fit(model, data, parameters=starts, search="never").rss
            except InputError:  # The value is out of bounds, or no parameter is left to fit.
                continue
            if rss < result.rss + 2 * variance and np.any(data["y"]):
                return f"{name} = {moved:.6g} fits as well as {value:.6g}"
    return None


def outcomes(seed=0, models=MODELS, kinds=KINDS):
    """For each model and kind of data: both names, the verdict, and any objection to it."""
    for model in models:
        for kind in kinds:
            data = generate(model, kind, seed)
            result = fit(model, data)
            fault = objection(model, data, result) if result.verdict == "good" else None
            yield model, kind, result.verdict, fault
