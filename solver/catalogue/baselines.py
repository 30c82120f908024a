"""A model of the catalogue on a constant, a straight or a curved baseline."""

from dataclasses import replace
from functools import cache

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import OFFSET, NamedModel, Parameter, Starts, with_offset

COEFFICIENTS = 8
"""Those of a spline baseline, unless a fit chooses their number from its data."""
_SLOPE = Parameter("baseline_slope", "Slope of the baseline")
_STRETCHES = 5


@cache
def on_baseline(model: NamedModel, kind: str, coefficients: int = COEFFICIENTS) -> NamedModel:
    """Add a baseline, which takes the place of the model's own `offset` if it has one."""

    def estimate(x: Floats, *columns: Floats) -> Starts:
        *others, y = columns
        stretches = np.array_split(np.array([x, y]), min(_STRETCHES, len(x)), axis=1)
        floor = np.interp(x, *np.transpose([np.median(each, axis=1) for each in stretches]))
        return [start for signal in (y - floor, y) for start in model.guess(x, *others, signal)]

    text, own = model.expression, model.parameters
    level = model if own[-1].name == OFFSET.name else with_offset(model)
    if kind == "spline":
        text = level.expression.removesuffix(OFFSET.name) + f"spline(x, {coefficients})"
        own = level.parameters[:-1]
    elif kind == "linear":
        text, own = f"{level.expression} + {_SLOPE.name}*x", (*level.parameters, _SLOPE)
    else:
        text, own = level.expression, level.parameters
    guesses = estimate if model.family == "peaks" else model.estimate
    return replace(model, expression=text, parameters=own, estimate=guesses)
