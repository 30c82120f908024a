"""S-shaped growth from zero to a capacity."""

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import Derived, Entries, NamedModel, Parameter, Starts
from fitq.solver.catalogue.scanning import best_dose, best_transition

_CAPACITY = Parameter("capacity", "Final size")
_RATE = Parameter("rate", "Rate constant of the approach to the capacity")
_INFLECTION = Parameter("inflection", "Time of the fastest growth")
_SLOPE_RATIO = 2 * np.log(2)
"""How much steeper exp(-exp(-u)) is than the logistic curve, where both are at half height."""


def _tangent(slope: str, height_over_slope: str) -> tuple[Derived, Derived]:
    return (
        Derived("max_slope", slope, "Growth per unit of x at the inflection"),
        Derived(
            "lag",
            f"inflection - {height_over_slope}",
            "Lag time: where the tangent at the inflection meets zero",
        ),
    )


def _estimate_logistic(x: Floats, y: Floats) -> Starts:
    center, width = best_transition(x, y, baseline=False)
    return [{"rate": 1 / width, "inflection": center, "shape": 1.0}]


def _estimate_gompertz(x: Floats, y: Floats) -> Starts:
    center, width = best_transition(x, y, baseline=False)
    rate = 1 / (_SLOPE_RATIO * width)
    return [{"rate": rate, "inflection": center + np.log(np.log(2)) / rate}]


def _estimate_weibull(x: Floats, y: Floats) -> Starts:
    half_time, slope = best_dose(x, y, baseline=False)
    shape = abs(slope) / _SLOPE_RATIO
    return [{"scale": half_time / np.log(2) ** (1 / shape), "shape": shape}]


ENTRIES: Entries = (
    NamedModel(
        "logistic",
        "growth",
        "Logistic (Verhulst) growth, fastest at half the capacity.",
        "capacity/(1 + exp(-rate*(x - inflection)))",
        (_CAPACITY, _RATE, _INFLECTION),
        _estimate_logistic,
        (
            *_tangent("capacity*rate/4", "2/rate"),
            Derived("doubling_time", "log(2)/rate", "Time to double while still small"),
        ),
    ),
    NamedModel(
        "gompertz",
        "growth",
        "Gompertz growth, fastest at 37% of the capacity.",
        "capacity*exp(-exp(-rate*(x - inflection)))",
        (_CAPACITY, _RATE, _INFLECTION),
        _estimate_gompertz,
        _tangent("capacity*rate*exp(-1)", "1/rate"),
    ),
    NamedModel(
        "richards",
        "growth",
        "Richards (generalised logistic) growth, fastest at any share of the capacity.",
        "capacity*exp(-log1p(shape*exp(-rate*(x - inflection)))/shape)",
        (
            _CAPACITY,
            _RATE,
            _INFLECTION,
            # The formula is 0/0 at the Gompertz limit, so the bound stops just short of it.
            Parameter("shape", "1 is logistic; near 0 is Gompertz", min=1e-6),
        ),
        _estimate_logistic,
        _tangent("capacity*rate*(1 + shape)^(-1 - 1/shape)", "(1 + shape)/rate"),
    ),
    NamedModel(
        "weibull",
        "growth",
        "Weibull growth, dissolution or cumulative failure, starting at x = 0.",
        "-capacity*expm1(-(x/scale)^shape)",
        (
            _CAPACITY,
            Parameter("scale", "Time to reach 63% of the capacity", min=0),
            Parameter("shape", "1 is an exponential rise; above 1 is S-shaped", min=0),
        ),
        _estimate_weibull,
        (Derived("half_time", "scale*log(2)^(1/shape)", "Time to reach half the capacity"),),
        lowest_x=0,
    ),
)
