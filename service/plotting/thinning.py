"""Choose the points of a large data set that are worth drawing."""

import numpy as np

from solver.arrays import Floats, Indices, spread


def thin(x: Floats, *heights: Floats, most: int) -> Indices:
    """The positions of at most `most` points, in order of x.

    The x axis is cut into strips, and each keeps its lowest and highest point in every array
    of `heights`, so that no spike or outlier is lost. Half of the budget goes to points at even
    steps, which show where the bulk of the data lies between those extremes.
    """
    order = np.argsort(x, kind="stable")
    if len(order) <= most:
        return order
    strips = max(1, most // (4 * len(heights)))
    ordered = x[order]
    share = np.arange(strips) / strips
    edges = ordered[0] * (1 - share) + ordered[-1] * share
    starts = np.unique(np.searchsorted(ordered, edges).clip(max=len(order) - 1))
    starts[0] = 0
    kept = [spread(len(order), max(0, most - 2 * len(starts) * len(heights)))]
    for height in heights:
        kept += [_extremes(height[order], starts, extreme) for extreme in (np.fmin, np.fmax)]
    return order[np.unique(np.concatenate(kept))]


def _extremes(values: Floats, starts: Indices, extreme: np.ufunc) -> Indices:
    """The first position at which each strip reaches its extreme."""
    lengths = np.diff(starts, append=len(values))
    reached = np.flatnonzero(values == np.repeat(extreme.reduceat(values, starts), lengths))
    strip = np.searchsorted(starts, reached, side="right")
    return reached[np.unique(strip, return_index=True)[1]]
