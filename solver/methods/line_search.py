"""The minimum of the cost along a line: bracket it, then close in by parabolas."""

from collections.abc import Callable

import numpy as np

from fitq.solver.arrays import EPSILON, Floats

_MOST_TRIES = 60
_CLOSE_ENOUGH = 1e-3


def line_minimum(
    cost_at: Callable[[Floats], Floats], start: Floats, reduction: Floats
) -> tuple[Floats, Floats]:
    """The best length for each member and its cost, or 0 if no length lowers the cost.

    `start` is the cost at length 0, and `reduction` is the fall expected at length 1.
    """
    zeros = np.zeros_like(start)
    # Each is a pair of a length and its cost. The best lies between the other two.
    short, best = np.stack([zeros, start]), np.stack([zeros, start])
    long = np.full_like(best, np.inf)
    length = zeros + 1
    searching = np.ones(len(start), dtype=bool)
    for _ in range(_MOST_TRIES):
        tried = np.stack([length, cost_at(length)])
        better, further = tried[1] < best[1], length > best[0]
        displaced = np.where(better, best, tried)
        short = np.where(searching & (better == further), displaced, short)
        long = np.where(searching & (better != further), displaced, long)
        best = np.where(searching & better, tried, best)
        length = _next_length(short, best, long)
        searching &= np.abs(length - best[0]) > _CLOSE_ENOUGH * best[0]
        searching &= length * np.abs(reduction) > EPSILON * start
        if not searching.any():
            break
    return best[0], best[1]


def _next_length(short: Floats, best: Floats, long: Floats) -> Floats:
    (below, rise_below), (above, rise_above) = short - best, long - best
    left, right = rise_below * above, rise_above * below
    vertex = 0.5 * (left * above - right * below) / (left - right)
    halved = np.where(above > -below, above, below) / 2
    balanced = np.maximum(rise_below, rise_above) < 1e3 * np.minimum(rise_below, rise_above)
    inside = best[0] + np.where(
        np.isfinite(vertex) & (balanced | (rise_below > rise_above)), vertex, halved
    )
    beyond = np.where(np.isinf(above), 2 * best[0], inside)
    return np.asarray(np.where(best[0] == 0, long[0] / 4, beyond))
