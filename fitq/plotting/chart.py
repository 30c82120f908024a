"""What a picture of a fit shows: its points thinned, its curves sampled, its axes chosen."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from fitq.plotting.axes import Axis, response_axis, time_scale, variable_axis
from fitq.plotting.sampling import curve_grid, parted_at_poles, zero_contour
from fitq.plotting.thinning import thin
from solver.arrays import Floats, Indices, Mask
from solver.fitted import FittedModel, Points

_MOST_GROUPS = 40
_LARGEST = 1e300
"""Past this, the arithmetic of an axis overflows."""


class View(Enum):
    CURVE = "curve"
    """The response against its one variable."""
    IMPLICIT = "implicit"
    """Points in a plane, and the line on which the model's equation holds."""
    AGREEMENT = "agreement"
    """Observed against predicted, for a model of several variables."""
    RESIDUALS = "residuals"
    """The residuals in their order, where there is nothing else to draw."""


@dataclass(frozen=True)
class Band:
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Curve:
    """NaN marks a gap."""

    x: Floats
    y: Floats
    confidence: Band | None = None
    prediction: Band | None = None


@dataclass(frozen=True)
class Series:
    """The points of one group, or of the whole fit, with x as `Axis.place` gives it."""

    label: str | None
    x: Floats
    y: Floats
    sigma: Floats | None
    """For error bars. Weights give none, since their scale means nothing."""
    residual: Floats
    downweighted: Mask
    rows: Indices
    curve: Curve | None


@dataclass(frozen=True)
class Chart:
    view: View
    x: Axis
    y: Axis
    residual_label: str
    series: tuple[Series, ...]
    total: int
    confidence: float
    hidden_groups: int

    @property
    def shown(self) -> int:
        return sum(len(series.x) for series in self.series)


@dataclass(frozen=True)
class _Plane:
    """Where every point lies."""

    view: View
    x_axis: Axis
    y_axis: Axis
    x: Floats
    y: Floats


def chart_of(fitted: FittedModel, most_points: int = 2000) -> Chart:
    points = fitted.points()
    plane = _plane(fitted, points)
    residual = points.residual if points.sigma is None else points.residual / points.sigma
    sigma = points.sigma if fitted.roles.sigma else None
    weighted = "Weighted residual" if sigma is None else "Residual / σ"
    downweighted = np.isin(points.rows + 1, fitted.result.get("downweighted_rows") or ())
    labels = fitted.groups[:_MOST_GROUPS] or (None,)
    series = []
    for index, label in enumerate(labels):
        own = np.arange(len(plane.x)) if label is None else np.flatnonzero(points.group == index)
        position = plane.x_axis.position(plane.x[own])
        kept = own[thin(position, plane.y[own], residual[own], most=most_points // len(labels))]
        series.append(
            Series(
                label=label,
                x=plane.x_axis.place(plane.x[kept]),
                y=plane.y[kept],
                sigma=None if sigma is None else sigma[kept],
                residual=residual[kept],
                downweighted=downweighted[kept],
                rows=points.rows[kept],
                curve=_curve(fitted, plane, label, own, points.fitted[own]) if len(own) else None,
            )
        )
    return Chart(
        view=plane.view,
        x=plane.x_axis,
        y=plane.y_axis,
        residual_label="Residual" if points.sigma is None else weighted,
        series=tuple(series),
        total=len(plane.x),
        confidence=fitted.result["confidence"],
        hidden_groups=max(0, len(fitted.groups) - _MOST_GROUPS),
    )


def _plane(fitted: FittedModel, points: Points) -> _Plane:
    labels = [_variable_label(fitted, name) for name in fitted.variables]
    values = [points.variables[name] for name in fitted.variables]
    drawable = all(np.abs(column).max() < _LARGEST for column in values)
    if fitted.kind == "curve" and (drawable or len(values) != 1):
        y_axis = response_axis(fitted.response_label, points.observed, points.fitted)
        if len(values) == 1:
            x_axis = variable_axis(labels[0], values[0])
            return _Plane(View.CURVE, x_axis, y_axis, values[0], points.observed)
        predicted = replace(y_axis, label=f"Predicted {y_axis.label}")
        observed = replace(y_axis, label=f"Observed {y_axis.label}")
        return _Plane(View.AGREEMENT, predicted, observed, points.fitted, points.observed)
    if len(values) == 2 and drawable:
        return _Plane(View.IMPLICIT, Axis(labels[0]), Axis(labels[1]), values[0], values[1])
    x_axis = Axis("Equation" if fitted.kind == "system" else "Row")
    numbers = (points.rows + 1).astype(np.float64)
    return _Plane(View.RESIDUALS, x_axis, Axis("Residual"), numbers, points.residual)


def _variable_label(fitted: FittedModel, name: str) -> str:
    time = fitted.result.get("time_axis")
    if not time or time["column"] != name:
        return name
    return f"{name} ({time_scale(time)})"


def _curve(
    fitted: FittedModel, plane: _Plane, label: str | None, own: Indices, at_data: Floats
) -> Curve | None:
    def data(*values: Floats) -> dict[str, Any]:
        group = {} if label is None else {fitted.roles.group[0]: [label] * len(values[0])}
        return dict(zip(fitted.variables, values, strict=True)) | group

    x, y = plane.x[own], plane.y[own]
    if plane.view is View.RESIDUALS:
        return None
    if plane.view is View.IMPLICIT:
        return Curve(*zero_contour(x, y, lambda *grid: fitted.evaluate(data(*grid))))
    if plane.view is View.AGREEMENT:
        ends = np.array([min(x.min(), y.min()), max(x.max(), y.max())])
        return Curve(ends, ends)
    grid = curve_grid(plane.x_axis, x, at_data, lambda grid: fitted.evaluate(data(grid)))
    predicted = fitted.predict(data(plane.x_axis.meaning(grid)))
    bands = (Band(**predicted[name]) for name in ("confidence", "prediction"))
    known = (band if np.isfinite(band.lower).any() else None for band in bands)
    return Curve(grid, parted_at_poles(predicted["y"], plane.y), *known)
