"""Profile intervals: how far each parameter can move before the best cost has risen too much.

The limit is where (S − S₀)/s² reaches F(1, n − p), the square of Student's t. Both sides of every
parameter are members of one batch. Each walks outwards until it passes the limit, then closes in.
"""

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.inference.covariance import Covariance
from fitq.solver.monitor import Watch
from fitq.solver.problem.problem import Problem

_MOST_ROUNDS = 60
_FURTHEST = 1e7
"""A side that is still within the limit this many standard errors out is open."""
_CLOSE = 1e-5
_TOWARDS_ZERO = np.array([0.7, 0.97, 0.9999, np.inf])
"""Stops on the way to zero, as shares of it. A ridge often stands there, and must not be leapt."""


def profile_ends(
    problem: Problem, x: Floats, covariance: Covariance, reach: float, watch: Watch
) -> Floats:
    """(parameters, 2). `reach` is the square root of the rise, in variances, that marks a limit."""
    walk = _Walk(problem, x, covariance, reach)
    # A parameter with no standard error can go as far as its bounds.
    ends = np.where(np.isfinite(walk.errors), np.nan, walk.room)
    going = np.flatnonzero(np.isfinite(walk.errors))
    for step in range(_MOST_ROUNDS):
        if not len(going) or watch.expired():
            break
        distance = walk.next_distance(step)[going]
        height = walk.visit(going, distance, watch)
        inner, outer = walk.inner[going], walk.outer[going]
        met = (np.abs(height - reach) < _CLOSE * reach) | (outer - inner < _CLOSE * inner)
        far = (inner >= walk.room[going]) | (inner > _FURTHEST * walk.errors[going])
        endless = np.isinf(outer) & far
        ends[going[endless]] = walk.room[going[endless]]
        ends[going[met]] = distance[met]
        going = going[~(met | endless)]
    limits = (x[walk.places] + walk.sides * ends).reshape(-1, 2)
    return np.asarray(limits.clip(problem.box.lower.T, problem.box.upper.T))


class _Walk:
    """Distances count outwards from the minimum, and heights are square roots of the rise.

    `inner` is the furthest distance known to be within the limit, and `outer` the nearest past it.
    """

    def __init__(self, problem: Problem, x: Floats, covariance: Covariance, reach: float) -> None:
        self._problem, self._reach, count = problem, reach, 2 * problem.size
        self.places = np.repeat(np.arange(problem.size), 2)
        self.sides = np.tile([-1.0, 1.0], problem.size)
        self.errors = covariance.errors()[0, self.places]
        self._values = x[self.places]
        bounds = np.array([problem.box.lower[0], problem.box.upper[0]]).T.ravel()
        self.room = np.abs(bounds - self._values)
        self._lowest = problem.objective.cost(x[None], problem.curves)[0]
        self._unit = covariance.variance[0] / 2
        self._points = np.tile(x, (count, 1))
        self._slopes = covariance.directions()[0, self.places] * (self.sides / self.errors)[:, None]
        self.inner, self._inner_height = np.zeros((2, count))
        self.outer, self._outer_height = np.full((2, count), np.inf)

    def next_distance(self, step: int) -> Floats:
        growth = np.clip(self._reach / self._inner_height, 1 + 0.01 * step**2, 2 + step)
        further = self.inner * growth if step else self._reach * self.errors / 2
        size = np.abs(self._values)
        stop = (
            size
            * _TOWARDS_ZERO[_TOWARDS_ZERO.searchsorted(np.nan_to_num(self.inner / size) + 1e-9)]
        )
        heading_there = (self.sides * self._values < 0) & self._problem.nonlinear[self.places]
        further = np.minimum(further, np.minimum(self.room, np.where(heading_there, stop, np.inf)))
        share = (self._reach - self._inner_height) / (self._outer_height - self._inner_height)
        halving = np.isinf(self._outer_height) | (step % 4 == 3 and step > 6)
        between = self.inner + np.where(halving, 0.5, share.clip(0.01, 0.99)) * (
            self.outer - self.inner
        )
        return np.asarray(np.where(np.isinf(self.outer), further, between))

    def visit(self, going: Indices, distance: Floats, watch: Watch) -> Floats:
        """Fit with each parameter pinned this far out, and return the heights."""
        problem, curves = self._problem, np.zeros(len(going), dtype=np.intp)
        pinned = np.arange(problem.size) == self.places[going, None]
        box = problem.box.pinning(
            pinned, (self._values[going] + self.sides[going] * distance)[:, None]
        )
        last, stride = self._points[going], (distance - self.inner[going])[:, None]
        start = problem.projector.better_of(last + self._slopes[going] * stride, last, curves, box)[
            0
        ]
        point = problem.local_solve(
            start, curves, watch, 60, 1e-8 / problem.objective.rows, box
        ).point
        height: Floats = np.sqrt(np.maximum(point.cost - self._lowest, 0) / self._unit)
        low = height < self._reach
        within, past = going[low], going[~low]
        self._slopes[within] = np.nan_to_num((point.x - last) / stride)[low]
        self._points[within] = point.x[low]
        self.inner[within], self._inner_height[within] = distance[low], height[low]
        self.outer[past], self._outer_height[past] = distance[~low], height[~low]
        return height
