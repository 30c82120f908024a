"""Profile intervals: how far a quantity can move before the best cost has risen too much.

The limit is where (S − S₀)/s² reaches F(1, n − p), the square of Student's t. Both sides of every
interval are members of one batch. Each walks outwards until it passes the limit, then closes in.

A parameter is pinned at each distance. A derived value is drawn there by a prior, since whatever
minimises the cost with a prior on a value also minimises the cost at the value that it reaches.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.expression.graph import ZERO, node, variable
from fitq.solver.formula.model import Formula
from fitq.solver.formula.quantities import WHICH
from fitq.solver.inference.covariance import Covariance
from fitq.solver.methods.box import APPROACH
from fitq.solver.methods.native import has_native_steps
from fitq.solver.model import Block
from fitq.solver.monitor import Watch
from fitq.solver.noise import NORMAL
from fitq.solver.objective.objective import Objective
from fitq.solver.problem.problem import Problem

_MOST_ROUNDS = 60
_MOST_STEPS = 20
_FURTHEST = 1e7
"""A side that is still within the limit this many standard errors out is open."""
_CLOSE = 1e-3
"""From a height this near the limit, a secant gives the end to about the square of that share."""
_TOWARDS_ZERO = np.array([0.7, 0.97, 0.9999, np.inf])
"""Stops on the way to zero, as shares of it. A ridge often stands there, and must not be leapt."""
_PULL = 3.0
"""The prior on a derived value is this many times as precise as the data."""
_RUNAWAY = 100.0
"""A derived value that no pull takes this many standard errors out has met a limit of its own."""


class Sides(NamedTuple):
    """The ends that are sought, two in a row for each interval."""

    curves: Indices
    signs: Floats
    values: Floats
    errors: Floats
    """The textbook standard errors."""
    reach: Floats
    """The square root of the rise, in variances, that marks a limit."""
    slopes: Floats
    """How the parameters best follow a step of 1 outwards, if the cost is a parabola."""

    @classmethod
    def of(
        cls,
        covariance: Covariance,
        curves: Indices,
        values: Floats,
        gradients: Floats,
        reach: Floats,
    ) -> "Sides":
        """Each argument has an entry for each interval."""
        root = covariance.factor[curves] / covariance.norms[curves, :, None]
        along = np.vecmat(gradients, root)
        slopes = np.matvec(root, along) / np.vecdot(along, along)[:, None]
        errors = np.sqrt(np.vecdot(along, along) * covariance.variance[curves])
        signs = np.tile([-1.0, 1.0], len(curves))
        values, errors, reach = (each.repeat(2) for each in (values, errors, reach))
        slopes = slopes.repeat(2, axis=0) * signs[:, None]
        return cls(curves.repeat(2), signs, values, errors, reach, slopes)


class Walk(ABC):
    """Distances count outwards from the minimum, and heights are square roots of the rise.

    `inner` is the furthest distance known to be within the limit, and `outer` the nearest past it.
    """

    def __init__(self, problem: Problem, x: Floats, variance: Floats, sides: Sides) -> None:
        self.problem, self.sides, count = problem, sides, len(sides.curves)
        self.room, self.stops_at_zero = np.full(count, np.inf), np.zeros(count, dtype=bool)
        self.points, self.slopes = x[sides.curves], sides.slopes.copy()
        self.variance = variance[sides.curves]
        self.lowest = problem.objective.cost(x, problem.curves)[sides.curves]
        self.inner, self.inner_height, self.reached, self.heights = np.zeros((4, count))
        self.outer, self.outer_height = np.full((2, count), np.inf)

    @abstractmethod
    def fit_at(self, going: Indices, values: Floats, guess: Floats, watch: Watch) -> Floats:
        """Fit with the quantity of each of these sides held at, or drawn to, its value."""

    @abstractmethod
    def values_at(self, going: Indices, x: Floats) -> Floats:
        """Compute the quantity of each of these sides."""

    def ends(self, watch: Watch) -> Floats:
        """Give (intervals, 2) ends: infinite or on a bound if open, and NaN if out of time."""
        sides = self.sides
        ends, going = np.full(len(sides.curves), np.nan), np.arange(len(sides.curves))
        for step in range(_MOST_ROUNDS):
            if not len(going) or watch.expired():
                break
            before, was = self.reached[going], self.heights[going]
            height = self._visit(going, self._next_distance(step)[going], watch)
            inner, outer, reach = self.inner[going], self.outer[going], sides.reach[going]
            close = np.abs(height - reach) < _CLOSE * reach
            met = close | (outer - inner < _CLOSE * inner)
            secant = (self.reached[going] - before) / (height - was) * (reach - height)
            far = (inner >= self.room[going]) | (inner > _FURTHEST * sides.errors[going])
            far |= self._levels_off(going, before, was)
            done = going[met | (np.isinf(outer) & far)]
            away = np.isinf(self.outer) & (self.reached > _RUNAWAY * sides.errors)
            away[going[met]] = False
            ends[done] = np.where(away, self.room, self.reached)[done]
            ends[going[close]] += np.nan_to_num(secant[close], posinf=0, neginf=0)
            going = np.setdiff1d(going, done, assume_unique=True)
        return np.asarray(sides.values + sides.signs * ends).reshape(-1, 2)

    def _levels_off(self, going: Indices, before: Floats, was: Floats) -> Mask:
        """Mark the runaways that at their last rise a decade would stay within the limit."""
        reached, height, errors = self.reached[going], self.heights[going], self.sides.errors[going]
        strides = np.log(_FURTHEST * errors / reached) / np.log(reached / before)
        last = height + np.maximum(height - was, 0) * strides
        running = (before > _RUNAWAY * errors) & (reached > before)
        return np.asarray(running & (last < self.sides.reach[going]))

    def _next_distance(self, step: int) -> Floats:
        reach, size = self.sides.reach, np.abs(self.sides.values)
        growth = np.clip(reach / self.inner_height, 1 + 0.01 * step**2, 2 + step)
        further = self.inner * growth if step else reach * self.sides.errors / 2
        stop = _TOWARDS_ZERO[_TOWARDS_ZERO.searchsorted(np.nan_to_num(self.inner / size) + 1e-9)]
        furthest = np.minimum(self.room, np.where(self.stops_at_zero, size * stop, np.inf))
        share = (reach - self.inner_height) / (self.outer_height - self.inner_height)
        halving = np.isinf(self.outer_height) | (step % 2 == 1 and step > 4)
        share = np.where(halving, 0.5, share.clip(0.01, 0.99))
        between = self.inner + share * (self.outer - self.inner)
        return np.asarray(np.where(np.isinf(self.outer), np.minimum(further, furthest), between))

    def _visit(self, going: Indices, distance: Floats, watch: Watch) -> Floats:
        """Fit this far out, and give the heights."""
        sides = self.sides
        curves, signs, values = sides.curves[going], sides.signs[going], sides.values[going]
        last, stride = self.points[going], (distance - self.inner[going])[:, None]
        # A model is often degenerate on a bound, so a guess stops short of one, as a step does.
        box, step = self.problem.box, self.slopes[going] * stride
        guess = last + step.clip(APPROACH * (box.lower - last), APPROACH * (box.upper - last))
        x = self.fit_at(going, values + signs * distance, guess, watch)
        rise = np.maximum(self.problem.objective.cost(x, curves) - self.lowest[going], 0)
        height: Floats = np.sqrt(2 * rise / self.variance[going])
        self.reached[going] = signs * (self.values_at(going, x) - values)
        self.heights[going] = height
        low = height < sides.reach[going]
        within, past = going[low], going[~low]
        self.slopes[within], self.points[within] = np.nan_to_num((x - last) / stride)[low], x[low]
        self.inner[within], self.inner_height[within] = distance[low], height[low]
        self.outer[past], self.outer_height[past] = distance[~low], height[~low]
        return height

    def _descend(
        self, problem: Problem, guess: Floats, last: Floats, curves: Indices, watch: Watch
    ) -> Floats:
        start = problem.projector.better_of(guess, last, curves, problem.box)[0]
        precision = 1e-4 / problem.objective.rows
        return problem.local_solve(start, curves, watch, _MOST_STEPS, precision).point.x


class ParameterWalk(Walk):
    """The profiles of the free parameters at these `places`, one for each interval."""

    def __init__(
        self, problem: Problem, x: Floats, variance: Floats, sides: Sides, places: Indices
    ) -> None:
        super().__init__(problem, x, variance, sides)
        self._places, box = places.repeat(2), problem.box
        bounds = np.where(sides.signs < 0, box.lower[0, self._places], box.upper[0, self._places])
        self.room = np.abs(bounds - sides.values)
        self.stops_at_zero = (sides.signs * sides.values < 0) & problem.nonlinear[self._places]

    def fit_at(self, going: Indices, values: Floats, guess: Floats, watch: Watch) -> Floats:
        pinned = np.arange(self.problem.size) == self._places[going, None]
        held = replace(self.problem, box=self.problem.box.pinning(pinned, values[:, None]))
        return self._descend(held, guess, self.points[going], self.sides.curves[going], watch)

    def values_at(self, going: Indices, x: Floats) -> Floats:
        return x[np.arange(len(x)), self._places[going]]


class DerivedWalk(Walk):
    """The profiles of derived values. The block `value` has a curve for each interval."""

    def __init__(
        self, problem: Problem, x: Floats, variance: Floats, sides: Sides, value: Block
    ) -> None:
        super().__init__(problem, x, variance, sides)
        self._value, self._weights = value, _PULL * np.sqrt(self.variance) / sides.errors

    def fit_at(self, going: Indices, values: Floats, guess: Floats, watch: Watch) -> Floats:
        whole, curves = self.problem.objective, self.sides.curves[going]
        pull = replace(
            self._value.select(going // 2, slice(None)),
            response=values[:, None],
            root_weight=self._weights[going, None],
        )
        if whole.noise is NORMAL and WHICH in pull.variables and has_native_steps(whole):
            objective = Objective([_as_last_row(pull, whole.blocks[0], curves)], whole.size)
        else:
            own = whole.select(curves)
            objective = Objective(own.blocks, own.size, own.noise, [*own.priors, pull])
        drawn = replace(self.problem, objective=objective, counts=self.problem.counts[curves])
        return self._descend(drawn, guess, self.points[going], drawn.curves, watch)

    def values_at(self, going: Indices, x: Floats) -> Floats:
        return self._value.fitted(x, going // 2)[:, 0]


def _as_last_row(pull: Block, data: Block, curves: Indices) -> Block:
    """Make a pull one more row of these curves, since the compiled steps take only one block."""
    block = data.select(curves, np.minimum(np.arange(data.size + 1), data.size - 1))

    def ending(rows: Floats | float | None, last: Floats | None) -> Floats:
        column = np.empty((len(curves), block.size))
        column[:], column[:, -1:] = rows, last
        return column

    assert isinstance(data.model, Formula)
    assert isinstance(pull.model, Formula)
    root = node("where", node("lt", variable(WHICH), ZERO), data.model.root, pull.model.root)
    return replace(
        block,
        model=Formula.of(root),
        variables={**block.variables, WHICH: ending(-1.0, pull.variables[WHICH])},
        response=ending(0.0 if block.response is None else block.response, pull.response),
        root_weight=ending(
            1.0 if block.root_weight is None else block.root_weight, pull.root_weight
        ),
    )
