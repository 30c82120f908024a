"""How the error of a step is measured, in a way that does not depend on units.

The error of a state counts relative to its present size, down to a floor that follows the largest
size that it has had. The errors of its derivatives count too, since a state at rest may have
derivatives that are not.
"""

import numpy as np

from fitq.solver.compiled.translation import Rows
from fitq.solver.ode.workspace import Work

LOOSENESS, DEPTH, REACH = range(3)
"""The rows of `Work.scales`. A lane's tolerance is the integration's times its looseness. Its
floor is its own peak times its depth, plus the peak of the state itself times its reach."""

_LOOSER = 30.0
"""Derivatives only steer the steps and give standard errors, so they need fewer digits."""
_DEEPEST = 1e-6
"""A state keeps all its digits down to this share of its peak, for responses on a log scale."""
_NEGLIGIBLE = 1e-3
"""Beside a state over a parameter, a derivative this small may be nothing but rounding."""
_ACROSS = 1e-12
"""The share of the largest floor that every state gets. Without one, the far end of a long chain,
which grows from zero as a high power of time, would allow only minute steps."""
_DESPAIR = 8
"""After this many rejections, a state that has always been zero needs only two digits. One that
grows as a fractional power of time has the same relative error however short the step."""


def lane_scales(scales: Rows) -> None:
    """Fill in the scales of the lanes that do not depend on the parameters."""
    scales[LOOSENESS], scales[DEPTH] = _LOOSER, 1.0
    scales[LOOSENESS, 0], scales[DEPTH, 0] = 1.0, _DEEPEST


def set_reach(w: Work, lane: int, parameter: float) -> None:
    w.scales[REACH, lane] = _NEGLIGIBLE / abs(parameter) if abs(parameter) > 1e-100 else 0.0


def note_peaks(w: Work) -> None:
    size, peaks = w.size, w.peaks
    depth, reach = w.scales[DEPTH], w.scales[REACH]
    for i in range(size):
        peaks[i] = np.maximum(peaks[i], abs(w.y[i]))
        peaks[size] = np.maximum(peaks[size], peaks[i])
    shared = _ACROSS * (depth * peaks[size] + reach * peaks[size, 0])
    for i in range(size):
        w.floors[i] = shared + depth * peaks[i] + reach * peaks[i, 0]


def weigh(w: Work, tolerance: float) -> None:
    """Set the weights by which the allowed error of the step to `ahead` is 1."""
    allowed = tolerance * w.scales[LOOSENESS]
    for i in range(w.size):
        size = np.maximum(abs(w.y[i]), abs(w.ahead[i]))
        w.weights[i] = 1.0 / (1e-300 + allowed * (size + w.floors[i]))
    if w.rejections >= _DESPAIR:
        relent(w)


def relent(w: Work) -> None:
    """Loosen the tolerance of states that have been zero so far, and so have no size yet."""
    largest = 0.0 * w.y[0]
    for i in range(w.size):
        largest = np.maximum(largest, abs(w.ahead[i]))
    for i in range(w.size):
        allowed = 1.0 / w.weights[i] + 0.01 * abs(w.ahead[i]) + _ACROSS * largest
        w.weights[i] = np.where(w.peaks[i] > 0.0, w.weights[i], 1.0 / allowed)
