"""Profile intervals: how far each parameter can move before the best cost has risen too much.

The limit is where (S − S₀)/s² reaches F(1, n − p), the square of Student's t. Both sides of every
parameter are members of one batch. Each walks outwards until it passes the limit, then closes in.
"""

import numpy as np

from solver.arrays import Floats
from solver.inference.covariance import Covariance
from solver.monitor import Watch
from solver.problem.problem import Problem

_MOST_ROUNDS = 60
_FURTHEST = 1e7
"""A side that is still within the limit this many standard errors out is open."""
_CLOSE = 1e-5


def profile_ends(
    problem: Problem, x: Floats, covariance: Covariance, reach: float, watch: Watch
) -> Floats:
    """(parameters, 2). `reach` is the square root of the rise, in variances, that marks a limit."""
    size, objective = problem.size, problem.objective
    places, sides = np.repeat(np.arange(size), 2), np.tile([-1.0, 1.0], size)
    errors = covariance.errors()[0, places]
    room = np.abs(
        np.where(sides < 0, problem.box.lower[0, places], problem.box.upper[0, places]) - x[places]
    )
    lowest, unit = objective.cost(x[None], problem.curves)[0], covariance.variance[0] / 2
    slopes = covariance.directions()[0, places] * (sides / errors)[:, None]

    # The furthest distance known to be within the limit, and the nearest known to be past it.
    inner, inner_height, inside = np.zeros(2 * size), np.zeros(2 * size), np.tile(x, (2 * size, 1))
    outer, outer_height = np.full(2 * size, np.inf), np.full(2 * size, np.inf)
    distance = np.minimum(reach * errors / 2, room)
    ends = np.full(2 * size, np.nan)
    going = np.flatnonzero(np.isfinite(errors) & (errors > 0))
    ends[np.isinf(errors) | np.isnan(errors)] = room[np.isinf(errors) | np.isnan(errors)]
    for turn in range(_MOST_ROUNDS):
        if not len(going) or watch.expired():
            break
        pinned = np.arange(size) == places[going, None]
        value = (x[places] + sides * distance)[going, None]
        box = problem.box.pinning(pinned, value)
        curves = np.zeros(len(going), dtype=np.intp)
        ahead = box.clip(inside[going] + slopes[going] * (distance - inner)[going, None])
        ahead, cost_ahead = problem.projector.project(ahead, curves, box)
        behind, cost_behind = problem.projector.project(box.clip(inside[going]), curves, box)
        start = np.where((cost_behind < cost_ahead)[:, None], behind, ahead)
        point = problem.scout(start, curves, watch, 60, 1e-8 / objective.rows, box).point
        height = np.sqrt(np.maximum(point.cost - lowest, 0) / unit)

        within, past = going[height < reach], going[height >= reach]
        slopes[within] = np.nan_to_num(
            (point.x[height < reach] - inside[within]) / (distance - inner)[within, None]
        )
        inside[within], inner[within] = point.x[height < reach], distance[within]
        inner_height[within] = height[height < reach]
        outer[past], outer_height[past] = distance[past], height[height >= reach]

        met = (np.abs(height - reach) < _CLOSE * reach) | (outer - inner < _CLOSE * inner)[going]
        endless = np.isinf(outer[going]) & ((inner >= room) | (inner > _FURTHEST * errors))[going]
        ends[going[endless]] = room[going[endless]]
        ends[going[met]] = distance[going[met]]
        going = going[~(met | endless)]
        share = np.clip((reach - inner_height) / (outer_height - inner_height), 0.01, 0.99)
        share = np.where(np.isinf(outer_height) | (turn % 4 == 3) & (turn > 6), 0.5, share)
        further = inner * np.clip(reach / inner_height, 1 + 0.01 * turn**2, 2 + turn)
        distance = np.where(
            np.isinf(outer), np.minimum(further, room), inner + share * (outer - inner)
        )
    return np.asarray(x[places] + sides * ends).reshape(size, 2)
