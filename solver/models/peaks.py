"""Peaks, each given by its height, its center and a width."""

import numpy as np

from solver.arrays import Floats
from solver.models.definition import Derived, Model, Parameter, Series


def _guess_gaussian(x: Floats, y: Floats) -> dict[str, float]:
    top = int(np.argmax(np.abs(y)))
    width = np.ptp(x[np.abs(y) >= abs(y[top]) / 2]) or np.ptp(x) / len(x)
    return {"center": float(x[top]), "sigma": float(width) / 2.355}


ENTRIES: tuple[Model | Series, ...] = (
    Model(
        "gaussian",
        "peaks",
        "Gaussian peak.",
        "height*exp(-(x - center)^2/(2*sigma^2))",
        (
            Parameter("height", "Value at the center"),
            Parameter("center", "Position of the peak"),
            Parameter("sigma", "Standard deviation"),
        ),
        _guess_gaussian,
        (
            Derived("fwhm", "2*sqrt(2*log(2))*abs(sigma)", "Full width at half maximum"),
            Derived("area", "sqrt(2*pi)*height*abs(sigma)", "Area under the peak"),
        ),
    ),
)
