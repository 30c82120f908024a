"""Enzyme kinetics, binding and reaction rates."""

import numpy as np

from solver.arrays import Floats
from solver.models.definition import Model, Parameter, Series


def _guess_michaelis_menten(x: Floats, y: Floats) -> dict[str, float]:
    return {"Km": float(x[np.argmin(np.abs(np.abs(y) - np.abs(y).max() / 2))])}


ENTRIES: tuple[Model | Series, ...] = (
    Model(
        "michaelis_menten",
        "kinetics",
        "Rate of an enzyme reaction against the concentration of its substrate.",
        "V*x/(Km + x)",
        (Parameter("V", "Rate at saturation"), Parameter("Km", "Concentration at half that rate")),
        _guess_michaelis_menten,
        lowest_x=0,
    ),
)
