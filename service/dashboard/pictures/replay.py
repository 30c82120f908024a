"""The model at each iteration, as it moves onto the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.plotting.chart import Chart, Series, Showing, View, chart_of
from fitq.plotting.sampling import parted_at_poles, zero_contour
from fitq.reports.solved import SolvedFit
from fitq.service.dashboard.pictures.landscape import Landscape, landscape_of
from fitq.service.dashboard.pictures.steps import Steps, steps_of
from fitq.solver.arrays import Floats, spread
from fitq.solver.fitted import FittedModel
from fitq.solver.history import History

Values = Mapping[str, float]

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


def replay_of(fit: SolvedFit, history: History) -> Replay | None:
    fitted = fit.fitted
    chart = chart_of(fitted, _MOST_POINTS, Showing(components=False, bands=False))
    steps = steps_of(history, int(np.clip(_MOST_NUMBERS // _frame_size(chart), *_FRAMES)))
    if steps is None:
        return None
    poses = (
        _residual_poses(fitted, chart) if chart.view is View.RESIDUALS else _poses(fitted, chart)
    )

    def at(point: Floats) -> list[Pose]:
        return poses(dict(zip(steps.names, point.tolist(), strict=True)))

    moves = zip(steps.parameters, steps.trial, steps.accepted, strict=True)
    frames = [Frame(at(point), None if taken else at(trial)) for point, trial, taken in moves]
    return Replay(chart, steps, frames, landscape_of(fit, steps))


def _frame_size(chart: Chart) -> int:
    """How many numbers a frame takes to work out or to send."""
    if chart.view is View.CURVE:
        return 1 + sum(len(series.curve.x) for series in chart.series if series.curve)
    if chart.view is View.IMPLICIT:
        return 2 * _CONTOUR_POINTS * len(chart.series)
    return chart.total if chart.view is View.RESIDUALS else chart.shown


def _residual_poses(fitted: FittedModel, chart: Chart) -> Callable[[Values], list[Pose]]:
    """A row has a residual for each equation, so points are told by position and not by row."""
    points = fitted.points()
    groups = np.zeros(len(points.rows)) if points.group is None else points.group
    shown = []
    for index, series in enumerate(chart.series):
        own = np.flatnonzero(groups == index)
        shown.append(own[spread(len(own), len(series.x))])

    def poses(values: Values) -> list[Pose]:
        residuals = fitted.points(values).residual
        return [Pose((points.rows[each] + 1).astype(np.float64), residuals[each]) for each in shown]

    return poses


def _poses(fitted: FittedModel, chart: Chart) -> Callable[[Values], list[Pose]]:
    """Of several responses, the chart shows the first."""
    points = fitted.points() if chart.view is View.AGREEMENT else None

    def pose(series: Series, values: Values) -> Pose:
        def model(*columns: Floats) -> Floats:
            data: dict[str, Any] = dict(zip(fitted.variables, columns, strict=True))
            if series.label is not None:
                data["group"] = [series.label] * len(columns[0])
            return fitted.evaluate(data, values)

        if series.curve is None:
            return Pose()
        if points is not None:
            shown = np.searchsorted(points.rows, series.rows)
            return Pose(x=model(*(points.variables[name][shown] for name in fitted.variables)))
        if chart.view is View.IMPLICIT:
            return Pose(*zero_contour(series.x, series.y, model))
        return Pose(y=parted_at_poles(model(chart.x.meaning(series.curve.x)), series.y))

    return lambda values: [pose(series, values) for series in chart.series]
