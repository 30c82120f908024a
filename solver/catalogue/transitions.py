"""S-shaped growth, and changes from one level or one slope to another."""

import numpy as np

from fitq.solver.arrays import Floats, spread
from fitq.solver.catalogue.definition import Derived, Entries, NamedModel, Parameter, Starts
from fitq.solver.catalogue.scanning import (
    best_dose,
    best_shape,
    best_transition,
    condensed,
    regress,
)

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


_CENTER = Parameter("center", "Position halfway between the levels")
_BREAKPOINTS = 40


def _estimate_step(x: Floats, y: Floats) -> Starts:
    center, width = best_transition(x, y, baseline=True)
    return [{"center": center, "sigma": 1.7 * abs(width)}]


def _estimate_sigmoid(x: Floats, y: Floats) -> Starts:
    return [best_transition(x, y, baseline=True)._asdict()]


def _estimate_melt(x: Floats, y: Floats) -> Starts:
    found = best_transition(x, y, baseline=True)
    kelvin = found.center + 273.15 * (found.center < 200)
    return [{"Tm": found.center, "dH": 8.314 * kelvin**2 / abs(found.width)}]


def _estimate_breakpoint(x: Floats, y: Floats) -> Starts:
    """The hinge that explains most of what a straight line leaves."""
    x, y = condensed(x, y)
    scaled = (x - x[0]) / (x[-1] - x[0])
    gaps = spread(len(x) - 1, _BREAKPOINTS)
    hinges = np.maximum(scaled - (scaled[gaps] + scaled[gaps + 1])[:, None] / 2, 0)
    line = np.vstack([np.ones_like(x), scaled])
    bends = np.array([hinge - regress(line, hinge) @ line for hinge in hinges])
    best = gaps[best_shape(bends, y, baseline=True)[0]]
    return [{"breakpoint": (x[best] + x[best + 1]) / 2}]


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
    NamedModel(
        "step",
        "transitions",
        "Step blurred by a Gaussian (an error function), such as a knife-edge scan.",
        "height*erfc((center - x)/(sqrt(2)*abs(sigma)))/2 + offset",
        (
            Parameter("height", "Size of the step; negative for a step down"),
            _CENTER,
            Parameter("sigma", "Standard deviation of the blur"),
            Parameter("offset", "Level before the step"),
        ),
        _estimate_step,
        (Derived("rise_time", "2.5631031310892*abs(sigma)", "Distance from 10% to 90%"),),
    ),
    NamedModel(
        "sigmoid",
        "transitions",
        "Boltzmann sigmoid: a logistic step, or a dose-response curve against the log of the dose.",
        "bottom + (top - bottom)/(1 + exp((center - x)/width))",
        (
            Parameter("bottom", "Lower level"),
            Parameter("top", "Upper level"),
            _CENTER,
            Parameter("width", "Slope factor; negative if the curve falls"),
        ),
        _estimate_sigmoid,
        (
            Derived("rise_time", "log(81)*abs(width)", "Distance from 10% to 90%"),
            Derived("max_slope", "(top - bottom)/(4*width)", "Slope at the center"),
        ),
        ordered=(("bottom", "top"),),
    ),
    NamedModel(
        "two_state_melt",
        "transitions",
        "Two-state thermal unfolding (van 't Hoff) between sloping baselines, in °C or kelvin.",
        "folded + slope_folded*(x - Tm) + (unfolded - folded + (slope_unfolded - slope_folded)"
        "*(x - Tm))*expit(dH*(x - Tm)/(8.314462618*(x + 273.15*(x < 200))"
        "*(Tm + 273.15*(x < 200))))",
        (
            Parameter("Tm", "Melting temperature, in the unit of x"),
            Parameter("dH", "Enthalpy of unfolding in J/mol", min=0),
            Parameter("folded", "The baseline of the folded state, at Tm"),
            Parameter("slope_folded", "Its slope"),
            Parameter("unfolded", "The baseline of the unfolded state, at Tm"),
            Parameter("slope_unfolded", "Its slope"),
        ),
        _estimate_melt,
        compared=False,
    ),
    NamedModel(
        "piecewise_linear",
        "transitions",
        "Two straight lines that meet at a breakpoint (segmented regression).",
        "level + slope1*min(x - breakpoint, 0) + slope2*max(x - breakpoint, 0)",
        (
            Parameter("breakpoint", "Position where the slope changes"),
            Parameter("level", "Value at the breakpoint"),
            Parameter("slope1", "Slope before it"),
            Parameter("slope2", "Slope after it"),
        ),
        _estimate_breakpoint,
    ),
)
