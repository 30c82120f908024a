"""Choose where to evaluate a model, so that its curve is drawn smooth and whole."""

from collections.abc import Callable

import numpy as np

from fitq.plotting.axes import Axis
from fitq.plotting.thinning import thin
from fitq.solver.arrays import Floats

_EVEN_STEPS = 300
_AT_THE_DATA = 1200
_REFINEMENTS = 4
_MOST_ADDED = 300
_TOLERATED_BEND = 0.001
_GRID = 241
_MARGIN = 0.25


def curve_grid(axis: Axis, x: Floats, fitted: Floats, model: Callable[[Floats], Floats]) -> Floats:
    """Increasing values over the range of `x`, closer together where the model bends.

    `fitted` is the model at `x`. It shows where there are peaks too narrow for even steps.
    """
    placed = axis.place(x)
    at_data = placed[thin(axis.position(x), fitted, most=_AT_THE_DATA)]
    grid = np.union1d(axis.even_steps(placed.min(), placed.max(), _EVEN_STEPS), at_data)
    for _ in range(_REFINEMENTS):
        middles = grid[:-1] / 2 + grid[1:] / 2
        ends, between = np.split(model(np.concatenate([grid, middles])), [len(grid)])
        with np.errstate(invalid="ignore", over="ignore"):
            bend = np.nan_to_num(np.abs(between - ends[:-1] / 2 - ends[1:] / 2))
        worst = np.argsort(bend)[-_MOST_ADDED:]
        worst = worst[bend[worst] > _TOLERATED_BEND * np.ptp(fitted)]
        if not len(worst):
            break
        grid = np.union1d(grid, middles[worst])
    return grid


def parted_at_poles(curve: Floats, observed: Floats) -> Floats:
    """No line joins the two arms of a curve that leaps from far above the data to far below."""
    span = np.ptp(observed)
    side = (curve > observed.max() + span).astype(int) - (curve < observed.min() - span)
    return np.where(np.append(side[:-1] * side[1:] < 0, False), np.nan, curve)


def zero_contour(
    x: Floats, y: Floats, residual: Callable[[Floats, Floats], Floats]
) -> tuple[Floats, Floats]:
    """The line around the points (x, y) on which `residual` is zero; NaN parts its pieces."""
    across, up = np.meshgrid(_around(x), _around(y))
    heights = residual(across.ravel(), up.ravel()).reshape(across.shape)
    # The library imports this module, and a fit needs only NumPy and SciPy.
    from contourpy import LineType, contour_generator

    tracer = contour_generator(across, up, heights, line_type=LineType.ChunkCombinedNan)
    line = tracer.lines(0.0)[0][0]
    points = np.empty((0, 2)) if line is None else np.asarray(line, dtype=np.float64)
    return points[:, 0], points[:, 1]


def _around(values: Floats) -> Floats:
    margin = _MARGIN * (np.ptp(values) or abs(values[0]) or 1.0)
    return np.linspace(values.min() - margin, values.max() + margin, _GRID, dtype=np.float64)
