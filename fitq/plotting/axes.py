"""Choose the view that suits a fit, and a linear or logarithmic scale for each axis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fitq.plotting.shapes import Axis, View
from fitq.solver.arrays import Floats
from fitq.solver.fitted import Points, SolvedFit

_LEAST_RATIO = 50
"""Of the largest value to the smallest, below which a linear axis shows them all well enough."""
_EXTREME = 1e100
"""Past this, or its inverse, the margins and ticks of a logarithmic axis could overflow."""
_QUANTILES = np.linspace(0, 1, 101)

_LARGEST = 1e300
"""Past this, the arithmetic of an axis overflows."""


def time_scale(time_axis: Mapping[str, Any]) -> str:
    """Word a result's `time_axis`, such as 'days since 2024-01-30'."""
    unit, origin = str(time_axis["unit"]), time_axis["origin"]
    return f"{unit} since {origin.removesuffix('T00:00:00').replace('T', ' ')}" if origin else unit


def variable_axis(label: str, x: Floats) -> Axis:
    """Make the x axis, logarithmic where the values were chosen so, as in a dilution series."""
    levels = np.unique(x[np.isfinite(x)])
    positive = levels[levels > 0]
    if len(positive) < 4 or levels[0] < 0 or not _is_wide(positive):
        return Axis(label)
    if _unevenness(np.log(positive)) > 0.5 * _unevenness(positive):
        return Axis(label)
    zero_at = 10.0 ** np.floor(np.log10(positive[0]) - 0.6) if levels[0] == 0 else None
    return Axis(label, log=True, zero_at=None if zero_at is None else float(zero_at))


def response_axis(label: str, observed: Floats, fitted: Floats) -> Axis:
    """Make the y axis, logarithmic where the fit follows the data closely over several decades.

    A tail that is lost in the noise would fill a logarithmic plot with scatter that means nothing.
    """
    both = np.concatenate([observed, fitted])
    if len(observed) < 4 or not (np.isfinite(both).all() and both.min() > 0):
        return Axis(label)
    logs = np.log(observed)
    close = np.quantile(np.abs(logs - np.log(fitted)), 0.9) < 0.3
    wide = _is_wide(observed, 6 * _LEAST_RATIO)
    return Axis(label, log=bool(wide and close and _unevenness(logs) < 0.5 * _unevenness(observed)))


def _is_wide(positive: Floats, ratio: float = _LEAST_RATIO) -> bool:
    least, greatest = positive.min(), positive.max()
    return bool(1 / _EXTREME < least <= greatest / ratio and greatest < _EXTREME)


def _unevenness(values: Floats) -> float:
    """How far the values are, on average, from filling their range evenly."""
    quantiles = np.quantile(values, _QUANTILES)
    shares = (quantiles - quantiles[0]) / (quantiles[-1] - quantiles[0])
    return float(np.abs(shares - _QUANTILES).mean())


@dataclass(frozen=True)
class Plane:
    view: View
    x_axis: Axis
    y_axis: Axis

    def places(self, points: Points) -> tuple[Floats, Floats]:
        values = list(points.variables.values())
        if self.view in (View.CURVE, View.NYQUIST):
            return values[0], points.observed
        if self.view is View.AGREEMENT:
            return points.fitted, points.observed
        if self.view is View.IMPLICIT:
            return values[0], values[1]
        return (points.rows + 1).astype(np.float64), points.residual


def plane_of(fit: SolvedFit, label: str, points: Points, left_out: Points) -> Plane:
    """The plane of one response, which `label` names."""
    labels = [_variable_label(fit, name) for name in points.variables]
    values = list(points.variables.values())
    drawable = all(np.abs(column).max(initial=0) < _LARGEST for column in values)
    if fit.kind == "curve" and (drawable or len(values) != 1):
        y_axis = _response_axis(fit, label, points)
        if len(values) == 1:
            # A zero dose that was left out still needs its place on a logarithmic axis.
            whole = variable_axis(
                labels[0], np.concatenate([*values, *left_out.variables.values()])
            )
            x_axis = whole if whole.log else variable_axis(labels[0], values[0])
            return Plane(View.CURVE, x_axis, y_axis)
        predicted = replace(y_axis, label=f"Predicted {y_axis.label}")
        return Plane(View.AGREEMENT, predicted, replace(y_axis, label=f"Observed {y_axis.label}"))
    if len(values) == 2 and drawable:
        return Plane(View.IMPLICIT, Axis(labels[0]), Axis(labels[1]))
    x_axis = Axis("Equation" if fit.kind == "system" else "Row")
    return Plane(View.RESIDUALS, x_axis, Axis("Residual"))


def _response_axis(fit: SolvedFit, label: str, points: Points) -> Axis:
    if fit.result.get("normalisation"):
        return Axis(f"{label} (% of controls)", includes=(0, 100))
    share = f" / {fit.roles.trials[0]}" if fit.roles.trials else ""
    return response_axis(label + share, points.observed, points.fitted)


def _variable_label(fit: SolvedFit, name: str) -> str:
    time = fit.result.get("time_axis")
    if not time or time["column"] != name:
        return name
    return f"{name} ({time_scale(time)})"
