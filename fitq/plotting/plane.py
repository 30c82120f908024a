"""Which view suits a fit, and where each of its points lies in that view."""

from dataclasses import dataclass, replace

import numpy as np

from fitq.plotting.axes import Axis, response_axis, time_scale, variable_axis
from fitq.plotting.shapes import View
from fitq.solver.arrays import Floats
from fitq.solver.fitted import FittedModel, Points

_LARGEST = 1e300
"""Past this, the arithmetic of an axis overflows."""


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


def plane_of(fitted: FittedModel, label: str, points: Points, left_out: Points) -> Plane:
    """The plane of one response, which `label` names."""
    labels = [_variable_label(fitted, name) for name in points.variables]
    values = list(points.variables.values())
    drawable = all(np.abs(column).max(initial=0) < _LARGEST for column in values)
    if fitted.kind == "curve" and (drawable or len(values) != 1):
        y_axis = _response_axis(fitted, label, points)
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
    x_axis = Axis("Equation" if fitted.kind == "system" else "Row")
    return Plane(View.RESIDUALS, x_axis, Axis("Residual"))


def _response_axis(fitted: FittedModel, label: str, points: Points) -> Axis:
    if fitted.result.get("normalisation"):
        return Axis(f"{label} (% of controls)", includes=(0, 100))
    share = f" / {fitted.roles.trials[0]}" if fitted.roles.trials else ""
    return response_axis(label + share, points.observed, points.fitted)


def _variable_label(fitted: FittedModel, name: str) -> str:
    time = fitted.result.get("time_axis")
    if not time or time["column"] != name:
        return name
    return f"{name} ({time_scale(time)})"
