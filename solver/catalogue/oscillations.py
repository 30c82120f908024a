"""Sinusoids. Frequencies count cycles, not radians, per unit of x."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.catalogue.definition import (
    OFFSET,
    Derived,
    Entries,
    NamedModel,
    Parameter,
    Series,
    Starts,
    numbered_starts,
    sum_of,
    with_offset,
)
from fitq.solver.catalogue.scanning import regress
from fitq.solver.spectrum import strongest_frequencies

_FREQUENCY = Parameter("frequency", "Cycles per unit of x")
_PHASE = Parameter("phase", "Angle at x = 0, in radians")
_PERIODS = (
    Derived("period", "1/abs(frequency)", "Length of one cycle"),
    Derived("angular_frequency", "2*pi*abs(frequency)", "Radians per unit of x"),
)
_DAMPINGS = (0.3, 2, 6, 20)
"""Decay rates to try, times the range of x."""


def _wave(
    x: Floats, y: Floats, angular: float, rate: float = 0.0
) -> tuple[dict[str, float], Floats]:
    """The start whose phase suits a positive amplitude, and what that wave leaves of y."""
    elapsed = x - x[0]
    envelope, angle = np.exp(-rate * elapsed), angular * elapsed
    columns = np.vstack([envelope * np.sin(angle), envelope * np.cos(angle), np.ones_like(x)])
    weights = regress(columns, y)
    phase = np.arctan2(weights[1], weights[0]) - angular * x[0]
    start = {"frequency": angular / (2 * np.pi), "phase": (phase + np.pi) % (2 * np.pi) - np.pi}
    return start, y - weights @ columns


def _estimate_sine(x: Floats, y: Floats) -> Starts:
    return [_wave(x, y, angular)[0] for angular in strongest_frequencies(x, y, 3)]


def _estimate_damped(x: Floats, y: Floats) -> Starts:
    rates = np.divide(_DAMPINGS, x[-1] - x[0])
    tried = []
    for angular, rate in product(strongest_frequencies(x, y, 3), rates):
        start, left = _wave(x, y, angular, rate)
        tried.append((left @ left, {**start, "rate": rate}))
    return [start for _, start in sorted(tried, key=lambda each: each[0])[:3]]


def _estimate_sum(count: int, x: Floats, y: Floats) -> Starts:
    """Estimate several waves, the strongest first.

    Each wave is taken off before the next is sought, since its side lobes may outweigh that.
    """
    terms = []
    for _ in range(count):
        for angular in strongest_frequencies(x, y, 1) if np.isfinite(y).all() else ():
            start, y = _wave(x, y, angular)
            terms.append(start)
    return [numbered_starts(sorted(terms, key=lambda term: term["frequency"]))]


_TERM = NamedModel(
    "sinusoid",
    "oscillations",
    "",
    "amplitude*sin(2*pi*frequency*x + phase)",
    (Parameter("amplitude", "Half the swing from trough to crest"), _FREQUENCY, _PHASE),
    _estimate_sine,
    _PERIODS,
)


def _sinusoids(count: int) -> NamedModel:
    description = "Sum of sine waves about a constant level."
    return with_offset(sum_of(_TERM, count, description, partial(_estimate_sum, count)))


ENTRIES: Entries = (
    replace(with_offset(_TERM), name="sine", description="Sine wave about a constant level."),
    NamedModel(
        "damped_sine",
        "oscillations",
        "Sine wave that dies away exponentially, about a constant level.",
        "amplitude*exp(-rate*x)*sin(2*pi*frequency*x + phase) + offset",
        (
            Parameter("amplitude", "Height of the envelope at x = 0"),
            _FREQUENCY,
            _PHASE,
            Parameter("rate", "Decay rate of the envelope, per unit of x"),
            OFFSET,
        ),
        _estimate_damped,
        (
            *_PERIODS,
            Derived("half_life", "log(2)/rate", "Time in which the envelope halves"),
            Derived("tau", "1/rate", "Time constant of the envelope"),
            Derived("quality_factor", "pi*abs(frequency)/rate", "Q, for light damping"),
        ),
    ),
    Series("terms", 2, 1, 20, _sinusoids, compared=(2,)),
)
