"""The points of one group and response: thinned if they are many, and averaged if that is asked."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fitq.plotting.curves import Trace
from fitq.plotting.plane import Plane
from fitq.plotting.shapes import LeftOut, Means, Series, View
from fitq.plotting.thinning import fair_sample, thin
from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.fitted import Points


@dataclass(frozen=True)
class Showing:
    """What is asked of the pictures of a fit."""

    response: str | None = None
    """Only this response, of a fit that has several."""
    means: bool = False
    """Replicates as means with error bars, and not as points."""
    components: bool | None = None
    """Whether to show terms and unseen states. None shows them where they help."""
    stamp: bool = True
    """Whether a drawing states the verdict."""
    curves: bool = True
    bands: bool = True


USUAL = Showing()


def some_points(points: Points, chosen: Mask | Indices) -> Points:
    def part(column: Any) -> Any:
        if isinstance(column, dict):
            return {name: values[chosen] for name, values in column.items()}
        return None if column is None else column[chosen]

    return replace(points, **{f.name: part(getattr(points, f.name)) for f in fields(points)})


def series_of(
    trace: Trace, plane: Plane, points: Points, left_out: Points, most: int, showing: Showing
) -> Series:
    fitted = trace.fitted
    x, y = plane.places(points)
    # A count whose mean is zero has neither a residual nor a standard deviation.
    sigma = 1.0 if points.sigma is None else np.where(points.sigma > 0, points.sigma, np.inf)
    residual = points.residual / sigma
    kept, extreme = fair_sample(plane.x_axis.position(x), points.fitted, residual, most)
    drawn = showing.curves and len(x) > 0
    averaged = showing.means and plane.view is View.CURVE
    return Series(
        label=trace.group,
        x=plane.x_axis.place(x[kept]),
        y=y[kept],
        residual=residual[kept],
        rows=points.rows[kept],
        downweighted=np.isin(points.rows[kept] + 1, fitted.result.get("downweighted_rows") or ()),
        extreme=extreme,
        sigma=points.sigma[kept] if fitted.roles.sigma and points.sigma is not None else None,
        sigma_x=None if points.sigma_x is None else points.sigma_x[kept],
        curve=trace.curve(plane, x, y, points.fitted, showing.bands) if drawn else None,
        left_out=_left_out(plane, left_out, most),
        means=_means(plane.x_axis.place(x), y, most) if averaged else None,
    )


def _left_out(plane: Plane, points: Points, most: int) -> LeftOut | None:
    x, y = plane.places(points)
    known = np.flatnonzero(np.isfinite(plane.x_axis.place(x)) & np.isfinite(y))
    if not len(known):
        return None
    kept = known[thin(plane.x_axis.position(x[known]), y[known], most=most)]
    return LeftOut(plane.x_axis.place(x[kept]), y[kept], points.rows[kept])


@np.errstate(all="ignore")
def _means(x: Floats, y: Floats, most: int) -> Means | None:
    levels, level, count = np.unique(x, return_inverse=True, return_counts=True)
    if len(levels) == len(x) or len(levels) > most:
        return None
    means = np.bincount(level, y) / count
    squares = np.bincount(level, (y - means[level]) ** 2)
    return Means(levels, means, np.sqrt(squares / (count - 1)), count)
