"""The model at each iteration, as it moves onto the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from service.dashboard.pictures.landscape import Landscape, landscape_of
from service.dashboard.pictures.steps import Steps, steps_of
from service.plotting.chart import Chart, Series, View, chart_of
from service.plotting.sampling import zero_contour
from solver.arrays import Floats
from solver.fitted import FittedModel, Points
from solver.history import History

_MOST_POINTS = 800
_MOST_NUMBERS = 100_000
_FRAMES = (24, 200)
_CONTOUR_POINTS = 1000


@dataclass(frozen=True)
class Pose:
    """What moves in one series. A coordinate that is None stays as it is in the chart."""

    x: Floats | None = None
    y: Floats | None = None


@dataclass(frozen=True)
class Frame:
    """A pose for each series: at the current point, and at the trial if that was rejected."""

    current: list[Pose]
    rejected: list[Pose] | None


@dataclass(frozen=True)
class Replay:
    chart: Chart
    steps: Steps
    frames: list[Frame]
    landscape: Landscape | None


def replay_of(fitted: FittedModel, history: History) -> Replay | None:
    chart = chart_of(fitted, _MOST_POINTS)
    steps = steps_of(history, int(np.clip(_MOST_NUMBERS // _frame_size(chart), *_FRAMES)))
    if steps is None:
        return None
    points = fitted.points()
    posers = [_poser(fitted, chart.view, series, points) for series in chart.series]

    def poses(values: Floats) -> list[Pose]:
        return [pose(dict(zip(steps.names, values.tolist(), strict=True))) for pose in posers]

    frames = [
        Frame(poses(current), None if accepted else poses(trial))
        for current, trial, accepted in zip(
            steps.parameters, steps.trial, steps.accepted, strict=True
        )
    ]
    return Replay(chart, steps, frames, landscape_of(fitted, steps))


def _frame_size(chart: Chart) -> int:
    if chart.view is View.IMPLICIT:
        return 2 * _CONTOUR_POINTS * len(chart.series)
    curves = [series.curve for series in chart.series if series.curve]
    return 1 + (sum(len(curve.x) for curve in curves) if chart.view is View.CURVE else chart.shown)


def _poser(
    fitted: FittedModel, view: View, series: Series, points: Points
) -> Callable[[Mapping[str, float]], Pose]:
    def model(values: Mapping[str, float], *columns: Floats) -> Floats:
        data: dict[str, Any] = dict(zip(fitted.variables, columns, strict=True))
        if series.label is not None:
            data["group"] = [series.label] * len(columns[0])
        return fitted.evaluate(data, values)

    if not len(series.x):
        return lambda values: Pose(series.x, series.y)
    if view is View.IMPLICIT:
        return lambda values: Pose(
            *zero_contour(series.x, series.y, lambda *grid: model(values, *grid))
        )
    if view is View.CURVE and (curve := series.curve):
        return lambda values: Pose(y=model(values, curve.x))
    order = np.argsort(points.rows, kind="stable")
    shown = order[np.searchsorted(points.rows[order], series.rows)]
    columns = [points.variables[name][shown] for name in fitted.variables]
    if view is View.AGREEMENT:
        return lambda values: Pose(x=model(values, *columns))
    return lambda values: Pose(y=model(values, *columns))
