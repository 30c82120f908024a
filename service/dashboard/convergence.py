"""The charts of how a fit converged: its steps, the model at each, and the contours of the cost."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from contourpy import LineType, contour_generator
from scipy.ndimage import binary_closing, convolve1d

from fitq.plotting.chart import chart_of
from fitq.plotting.curves import Trace, parted_at_poles, zero_contour
from fitq.plotting.shapes import Chart, Series, Showing, View
from fitq.plotting.subjects import Population
from fitq.solver.arrays import Floats, Indices, Mask, spread
from fitq.solver.history import History, StepKind
from fitq.solver.jobs import SolvedFit

_GRID = 121
_COARSE_GRID = 41
"""For a model that is integrated or convolved, where each point of the grid costs far more."""
_MOST_ROWS = 1000
_LONGEST_MODEL = 1000
"""In characters. The grid takes millions of evaluations, which a request must not wait long for."""
_MARGIN = 0.15
_REACH = 1.0
"""How far past the path, as a share of its extent, the picture follows rejected steps."""
_LEAST_ERRORS = 4
_WINDOW = 11
_MOST_TURNS = 3
_SHARES = np.linspace(0.05, 0.97, 14) ** 2
"""The part of the picture that each contour encloses, which spaces those of a bowl evenly."""
Values = Mapping[str, float]
_MOST_POINTS = 800
_MOST_NUMBERS = 100_000
_FRAMES = (24, 200)
_CONTOUR_POINTS = 1000


@dataclass(frozen=True)
class Steps:
    names: list[str]
    iteration: Indices
    step: list[str]
    accepted: Mask
    parameters: Floats
    trial: Floats
    cost: Floats
    gradient_norm: Floats
    damping: Floats
    trust_radius: Floats


def steps_of(history: History, most: int) -> Steps | None:
    """Thin a history to all its early entries, where most happens, and the rest at even steps."""
    if not len(history):
        return None
    early = min(len(history), most // 3)
    kept = np.concatenate([np.arange(early), early + spread(len(history) - early, most - early)])
    columns = history.to_arrays()
    names, kinds = columns.pop("names").tolist(), columns.pop("step")[kept]
    return Steps(
        names=names,
        step=[StepKind(kind).name.lower() for kind in kinds],
        **{name: columns[name][kept] for name in Steps.__dataclass_fields__ if name in columns},
    )


@dataclass(frozen=True)
class Landscape:
    lower: Floats
    upper: Floats
    contours: list[Floats]
    """The lowest first, each as rows of (x, y). NaN parts its pieces."""
    has_gaps: bool
    bounds: tuple[Floats, Floats]
    """The least and the greatest value that each unknown may take."""


def landscape_of(fit: SolvedFit, steps: Steps) -> Landscape | None:
    if not len(steps.names) == len(fit.names) == 2 or not np.isfinite(steps.parameters).all():
        return None
    if len(fit.result["model"]["expression"]) > _LONGEST_MODEL or fit.plan.layout.random:
        return None
    errors = [fit.result["parameters"][name]["stderr"] or 0.0 for name in steps.names]
    lower, upper = _extent(steps, np.array(errors))
    if not np.isfinite(upper - lower).all():
        return None
    is_cheap = all(each.model.independent_rows for each in fit.plan.model.responses)
    across, up = np.meshgrid(*np.linspace(lower, upper, _GRID if is_cheap else _COARSE_GRID).T)
    points = np.column_stack([across.ravel(), up.ravel()])
    costs = _costs(fit, points, 1e-5 * (upper - lower)).reshape(across.shape)
    rugged = _rugged(costs)
    least, greatest = fit.plan.layout.lower, fit.plan.layout.upper
    allowed = ((points >= least) & (points <= greatest)).all(axis=1).reshape(across.shape)
    costs[rugged | ~allowed] = np.nan
    known = costs[np.isfinite(costs)]
    levels = np.unique(np.quantile(known, _SHARES)) if len(known) else known
    tracer = contour_generator(across, up, costs, line_type=LineType.ChunkCombinedNan)
    lines = (tracer.lines(level)[0][0] for level in levels)
    contours = [np.asarray(line) for line in lines if line is not None]
    return Landscape(lower, upper, contours, bool((rugged & allowed).any()), (least, greatest))


@np.errstate(all="ignore")
def _costs(fit: SolvedFit, points: Floats, steps: Floats) -> Floats:
    """Estimate the cost from a sample of the rows.

    A sample has a minimum of its own, so its cost is tilted to the whole data's slope at the fit.
    """
    near = fit.x + np.vstack([np.diag(steps), -np.diag(steps)])
    ahead, behind = np.split(fit.cost(near) - fit.cost(near, most_rows=_MOST_ROWS), 2)
    tilt = np.nan_to_num((ahead - behind) / (2 * steps), posinf=0, neginf=0)
    return np.asarray(fit.cost(points, most_rows=_MOST_ROWS) + (points - fit.x) @ tilt)


@np.errstate(all="ignore")
def _rugged(costs: Floats) -> Mask:
    """Where the cost turns too often for the grid, as among poles, and contours would be noise."""
    found = np.zeros(costs.shape, dtype=bool)
    for axis in (0, 1):
        slopes = np.sign(np.diff(costs, axis=axis, prepend=np.nan, append=np.nan))
        turns = np.abs(np.diff(slopes, axis=axis)) == 2
        found |= convolve1d(turns.astype(int), np.ones(_WINDOW), axis=axis) > _MOST_TURNS
    joined: Mask = binary_closing(np.pad(found, _WINDOW, "edge"), iterations=_WINDOW // 2)
    return joined[_WINDOW:-_WINDOW, _WINDOW:-_WINDOW]


def _extent(steps: Steps, errors: Floats) -> tuple[Floats, Floats]:
    """The corners of the picture. A path that hardly moves still gets to show its basin."""
    end = steps.parameters[-1]
    size = np.where(end == 0, 1.0, np.abs(end))
    least = np.where(errors > 0, np.minimum(_LEAST_ERRORS * errors, 10 * size), 0.5 * size)
    least = np.maximum(least, 1e-6 * size)
    path = np.vstack([steps.parameters, end - least, end + least])
    reach = _REACH * np.ptp(path, axis=0)
    near = (steps.trial >= path.min(axis=0) - reach) & (steps.trial <= path.max(axis=0) + reach)
    shown = np.vstack([path, steps.trial[near.all(axis=1)]])
    margin = _MARGIN * np.ptp(shown, axis=0)
    return shown.min(axis=0) - margin, shown.max(axis=0) + margin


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
    chart = chart_of(fit, _MOST_POINTS, Showing(components=False, bands=False))
    steps = steps_of(history, int(np.clip(_MOST_NUMBERS // _frame_size(chart), *_FRAMES)))
    if steps is None:
        return None
    chart = replace(chart, notes=())  # The fit's own chart has them.
    if len(steps.names) < len(fit.names):  # The history of many groups is that of the first.
        chart = replace(chart, series=chart.series[:1], notes=("Only the first group is shown.",))
    poses = _residual_poses(fit, chart) if chart.view is View.RESIDUALS else _poses(fit, chart)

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


def _residual_poses(fit: SolvedFit, chart: Chart) -> Callable[[Values], list[Pose]]:
    """Make the function that gives the residuals' points at other values of the parameters."""
    points = fit.points()
    groups = np.zeros(len(points.rows)) if points.group is None else points.group
    shown = []
    for index, series in enumerate(chart.series):
        own = np.flatnonzero(groups == index)
        shown.append(own[spread(len(own), len(series.x))])

    def poses(values: Values) -> list[Pose]:
        residuals = fit.points(values).residual
        return [Pose((points.rows[each] + 1).astype(np.float64), residuals[each]) for each in shown]

    return poses


def _poses(fit: SolvedFit, chart: Chart) -> Callable[[Values], list[Pose]]:
    """Make the function that gives the first response's curves at other parameter values."""
    points = fit.points() if chart.view is View.AGREEMENT else None

    def pose(series: Series, values: Values) -> Pose:
        def model(*columns: Floats) -> Floats:
            return fit.evaluate(Trace(fit, series.group, None, series.held).data(*columns), values)

        if series.curve is None:
            return Pose()
        if fit.plan.subjects and points is None:
            whole = Population(fit, series.group, None)
            return Pose(y=whole.at(values, chart.x.meaning(series.curve.x)))
        if points is not None:
            shown = np.searchsorted(points.rows, series.rows)
            if fit.plan.subjects:
                return Pose(x=fit.points(values).fitted[shown])
            return Pose(x=model(*(points.variables[name][shown] for name in fit.variables)))
        if chart.view is View.IMPLICIT:
            return Pose(*zero_contour(series.x, series.y, model))
        return Pose(y=parted_at_poles(model(chart.x.meaning(series.curve.x)), series.y))

    return lambda values: [pose(series, values) for series in chart.series]
