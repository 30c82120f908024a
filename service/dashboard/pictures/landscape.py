"""The contours of the cost around the path of a fit with two unknowns."""

from dataclasses import dataclass

import numpy as np
from contourpy import LineType, contour_generator
from scipy.ndimage import binary_closing, convolve1d

from fitq.reports.solved import SolvedFit
from fitq.service.dashboard.pictures.steps import Steps
from fitq.solver.arrays import Floats, Mask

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
    fitted = fit.fitted
    if len(steps.names) != 2 or not np.isfinite(steps.parameters).all():
        return None
    if len(fitted.result["model"]["expression"]) > _LONGEST_MODEL:
        return None
    errors = [fitted.result["parameters"][name]["stderr"] or 0.0 for name in steps.names]
    lower, upper = _extent(steps, np.array(errors))
    if not np.isfinite(upper - lower).all():
        return None
    is_cheap = all(each.model.independent_rows for each in fit.design.binding.responses)
    across, up = np.meshgrid(*np.linspace(lower, upper, _GRID if is_cheap else _COARSE_GRID).T)
    points = np.column_stack([across.ravel(), up.ravel()])
    costs = fitted.cost(points, most_rows=_MOST_ROWS).reshape(across.shape)
    rugged = _rugged(costs)
    least, greatest = fit.design.layout.lower, fit.design.layout.upper
    allowed = ((points >= least) & (points <= greatest)).all(axis=1).reshape(across.shape)
    costs[rugged | ~allowed] = np.nan
    known = costs[np.isfinite(costs)]
    levels = np.unique(np.quantile(known, _SHARES)) if len(known) else known
    tracer = contour_generator(across, up, costs, line_type=LineType.ChunkCombinedNan)
    lines = (tracer.lines(level)[0][0] for level in levels)
    contours = [np.asarray(line) for line in lines if line is not None]
    return Landscape(lower, upper, contours, bool((rugged & allowed).any()), (least, greatest))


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
