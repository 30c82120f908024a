"""Functions of two variables."""

from dataclasses import replace

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import (
    Derived,
    Entries,
    NamedModel,
    Parameter,
    Starts,
    with_offset,
)
from fitq.solver.catalogue.peaks import HEIGHT

_VARIABLES = ("x1", "x2")
_DETERMINANT = "(4*c11*c22 - c12^2)"


def _estimate_spot(x1: Floats, x2: Floats, y: Floats) -> Starts:
    """Moments of the part above a third of the top, which the noise around it hardly reaches."""
    top = y[np.abs(y).argmax()]
    weights = np.maximum(y / top - 1 / 3, 0)
    weights /= weights.sum()
    start = {}
    for axis, x in enumerate((x1, x2), 1):
        center = weights @ x
        span = np.ptp(x)
        deviation = span * np.sqrt(weights @ ((x - center) / span) ** 2)
        start[f"center{axis}"] = center
        # That part of a Gaussian has about 0.55 of its deviation; one point alone has none.
        start[f"sigma{axis}"] = max(deviation / 0.55, span / np.sqrt(len(x)) / 2)
    return [start]


def _estimate_spot_on_baseline(x1: Floats, x2: Floats, y: Floats) -> Starts:
    return _estimate_spot(x1, x2, y - np.median(y))


_GAUSSIAN = NamedModel(
    "gaussian_2d",
    "surfaces",
    "Gaussian in two variables, with its axes along them.",
    "height*exp(-(x1 - center1)^2/(2*sigma1^2) - (x2 - center2)^2/(2*sigma2^2))",
    (
        HEIGHT,
        *(Parameter(f"center{k}", f"Position of the peak along x{k}") for k in (1, 2)),
        *(Parameter(f"sigma{k}", f"Standard deviation along x{k}") for k in (1, 2)),
    ),
    _estimate_spot,
    (
        *(
            Derived(
                f"fwhm{k}",
                f"2*sqrt(2*log(2))*abs(sigma{k})",
                f"Full width at half maximum along x{k}",
            )
            for k in (1, 2)
        ),
        Derived("volume", "2*pi*height*abs(sigma1*sigma2)", "Volume under the peak"),
    ),
    variables=_VARIABLES,
)

ENTRIES: Entries = (
    NamedModel(
        "plane",
        "surfaces",
        "Plane: linear in two variables.",
        "slope1*x1 + slope2*x2 + intercept",
        (
            *(Parameter(f"slope{k}", f"Change per unit of x{k}") for k in (1, 2)),
            Parameter("intercept", "Value at the origin"),
        ),
        variables=_VARIABLES,
    ),
    NamedModel(
        "quadratic_surface",
        "surfaces",
        "Quadratic response surface in two variables: a bowl, a dome or a saddle.",
        "c0 + c1*x1 + c2*x2 + c11*x1^2 + c12*x1*x2 + c22*x2^2",
        (
            Parameter("c0", "Value at the origin"),
            Parameter("c1", "Coefficient of x1"),
            Parameter("c2", "Coefficient of x2"),
            Parameter("c11", "Coefficient of x1^2"),
            Parameter("c12", "Coefficient of x1*x2"),
            Parameter("c22", "Coefficient of x2^2"),
        ),
        derived=(
            Derived("vertex_x1", f"(c12*c2 - 2*c22*c1)/{_DETERMINANT}", "x1 where it is level"),
            Derived("vertex_x2", f"(c12*c1 - 2*c11*c2)/{_DETERMINANT}", "x2 where it is level"),
        ),
        variables=_VARIABLES,
    ),
    _GAUSSIAN,
    replace(
        with_offset(_GAUSSIAN),
        name="gaussian_2d_offset",
        description="Gaussian in two variables on a constant background: a spot in an image.",
        estimate=_estimate_spot_on_baseline,
    ),
)
