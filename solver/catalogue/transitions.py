"""Changes from one level, or one slope, to another."""

import numpy as np

from fitq.solver.arrays import Floats, spread
from fitq.solver.catalogue.definition import Derived, Entries, NamedModel, Parameter, Starts
from fitq.solver.catalogue.scanning import best_shape, best_transition, condensed, regress

_CENTER = Parameter("center", "Position halfway between the levels")
_BREAKPOINTS = 40


def _estimate_step(x: Floats, y: Floats) -> Starts:
    center, width = best_transition(x, y, baseline=True)
    return [{"center": center, "sigma": 1.7 * abs(width)}]


def _estimate_sigmoid(x: Floats, y: Floats) -> Starts:
    return [best_transition(x, y, baseline=True)._asdict()]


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
