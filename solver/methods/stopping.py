"""When to stop, and whether the place is a minimum.

The test is free of units. The *decrement* is the fall in the cost that a whole Gauss-Newton step
promises, so its square root measures the distance to the minimum in standard errors. A fit has
converged when the decrement is negligible beside the cost, or is lost in rounding.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fitq.solver.arrays import EPSILON, Floats, Indices, Mask, every, filled, some
from fitq.solver.methods.box import Box, Step
from fitq.solver.methods.jacobians import Broyden, Exact
from fitq.solver.objective.objective import Objective
from fitq.solver.objective.point import Point
from fitq.solver.options import Options

Endings = NDArray[np.integer]

_COARSE = 1e11
"""While steps gain this many times the rounding at the start, no closer look is needed."""
SLIP = 1e-26
CREEP = 1e-11
MOST_CREEPING_STEPS = 20
_PROBES = 4.0 ** -np.arange(14)
_NOTICEABLE = 1e-9


class Ending(IntEnum):
    """The numbers are stored, and so never change."""

    RUNNING = 0
    GRADIENT = 1
    STEP = 2
    COST = 3
    MAX_ITERATIONS = 4
    TIME_LIMIT = 5
    STALLED = 6
    NOT_FINITE = 7
    BAD_DATA = 8
    OUT_OF_RANGE = 9


# NumPy compares with a plain number in a fifth of the time that it takes with a member.
_LAST_CONVERGED, _SPENT, _STALLED = map(int, (Ending.COST, Ending.MAX_ITERATIONS, Ending.STALLED))


def converged(endings: Endings) -> Mask:
    return endings <= _LAST_CONVERGED


def running(endings: Endings) -> Indices:
    return np.logical_not(endings).nonzero()[0]


def unfinished(endings: Endings) -> Mask:
    """Mark those that another way of stepping might yet bring to an end."""
    return np.asarray((endings == _SPENT) | (endings == _STALLED))


class Stopping:
    """Never stops."""

    has_tolerances = False

    def begin(self, point: Point) -> None:
        """Set up the state for these members."""

    def check(self, point: Point, step: Step, box: Box) -> Endings | None:
        """Given the step that would be next, how each member ends. `None` if none does."""
        return None

    def hear(self, point: Point, trial: Point, accepted: Mask) -> None:
        """Learn what came of the step."""

    def keep(self, members: Indices) -> None:
        """Forget all but these members."""


class Convergence(Stopping):
    """`precision` is the share of the cost below which a decrement is negligible.

    Tolerances in the options end the fit sooner, but only within about a standard error of the
    minimum: a short step far from it is no convergence.
    """

    def __init__(
        self, jacobian: Exact, precision: float, options: Options | None = None, probe: bool = True
    ) -> None:
        self.jacobian = jacobian
        self.precision = precision
        self.probe = probe
        given = (options.gtol, options.xtol, options.ftol) if options else (None, None, None)
        self.gtol, self.xtol, self.ftol = given
        self.has_tolerances = any(given)
        tests = (Ending.GRADIENT, Ending.STEP, Ending.COST)
        left = [test for test, tolerance in zip(tests, given, strict=True) if tolerance is None]
        self.default = left[0] if left else None

    def begin(self, point: Point) -> None:
        self.first_cost = point.cost
        self.coarse = _COARSE * self.jacobian.objective.rounding(point)
        self.reduction = filled(len(point), np.inf)
        self.creeping = np.zeros(len(point))

    def keep(self, members: Indices) -> None:
        self.first_cost, self.coarse = self.first_cost[members], self.coarse[members]
        self.reduction = self.reduction[members]
        self.creeping = self.creeping[members]

    def hear(self, point: Point, trial: Point, accepted: Mask) -> None:
        cost = point.cost
        self.reduction = cost - trial.cost
        swift = self.reduction > CREEP * cost
        if not every(swift) or some(self.creeping):
            self.creeping = (self.creeping + accepted) * ~swift

    def check(self, point: Point, step: Step, box: Box) -> Endings | None:
        if not self.has_tolerances:
            plain = max(self.precision, CREEP) * point.cost + self.coarse
            if every((step.predicted_reduction > plain) & (abs(self.reduction) > plain)):
                return None
            if self._all_arrived(point, step, box):
                return filled(len(point), self.default or Ending.RUNNING)
        return self._look_closely(point, step, box)

    def _all_arrived(self, point: Point, step: Step, box: Box) -> bool:
        """Recognise the usual end, for which no allowance for rounding is needed."""
        floor = self.precision * point.cost
        exact = self.default is not None and not isinstance(self.jacobian, Broyden)
        if not (exact and every(step.predicted_reduction <= floor)):
            return False
        return every(self._decrement(point, box) <= floor)

    def _decrement(self, point: Point, box: Box) -> Floats:
        return self.jacobian.newton(point, box).predicted_reduction

    def _look_closely(self, point: Point, step: Step, box: Box) -> Endings | None:
        cost, rounding = point.cost, self.jacobian.objective.rounding(point)
        # A step that solved a linear model is off by its own rounding.
        slip = np.where(self.reduction < np.inf, SLIP * self.reduction, 0.0)
        # A fall that rounding hides cannot be had, but only a failed step shows that it does.
        blur = rounding**0.5 * cost**0.5 + 4 * EPSILON * cost
        floor = self.precision * cost + rounding + np.where(self.reduction > 0, slip, blur)
        asked = self._tolerances_met(point, step) if self.has_tolerances else None
        quiet = (step.predicted_reduction > floor) & (self.creeping < MOST_CREEPING_STEPS)
        if asked is not None:
            quiet &= asked == 0
        if every(quiet):
            return None

        rows = (~quiet).nonzero()[0]
        decrement = np.full(len(point), np.inf)
        few = point if len(rows) == len(point) else point.take(rows)
        decrement[rows] = self._decrement(few, box.take(rows))
        arrived = decrement <= floor
        endings = arrived * (self.default or Ending.RUNNING).value
        if asked is not None:
            endings = np.where((asked > 0) & self._near(point, decrement, floor), asked, endings)
        if not every(endings[rows]):
            stuck = ~quiet & (endings == 0) & self._stuck(point, step)
            endings[stuck & arrived] = Ending.STEP
            if len(unsure := np.flatnonzero(stuck & ~arrived)):
                endings[unsure] = self.judge_stall(point.take(unsure), box.take(unsure))
        if isinstance(self.jacobian, Broyden):
            endings[self.jacobian.stale] = Ending.RUNNING
        return endings if some(endings) else None

    def _tolerances_met(self, point: Point, step: Step) -> Endings:
        met = np.zeros(len(point), dtype=int)
        if self.ftol:
            met[(self.reduction > 0) & (self.reduction <= self.ftol * point.cost)] = Ending.COST
        if self.xtol:
            size = np.abs(point.x).max(axis=1) + self.xtol
            met[np.abs(step.trial - point.x).max(axis=1) <= self.xtol * size] = Ending.STEP
        if self.gtol:
            met[np.abs(point.gradient).max(axis=1) <= self.gtol] = Ending.GRADIENT
        return met

    def _near(self, point: Point, decrement: Floats, floor: Floats) -> Mask:
        objective = self.jacobian.objective
        energy = objective.energy(point.curves)
        size = np.minimum(np.where(energy > 0, energy, np.inf), self.first_cost)
        near: Mask = decrement <= point.cost / max(objective.rows, 20) + 1e-10 * size + floor
        return near

    def _stuck(self, point: Point, step: Step) -> Mask:
        hopeless = ~(self.reduction > 0) & (
            np.abs(step.predicted_reduction) <= EPSILON * point.cost
        )
        moves = (np.abs(step.trial - point.x) > EPSILON * np.abs(point.x)).any(axis=1)
        still = ~moves & (
            np.isfinite(step.predicted_reduction) | np.isfinite(step.trial).all(axis=1)
        )
        stuck: Mask = hopeless | still | (self.creeping >= MOST_CREEPING_STEPS)
        return stuck

    def judge_stall(self, point: Point, box: Box) -> Endings:
        if not self.probe:
            return np.full(len(point), Ending.STALLED)
        lowest = lowest_nearby(self.jacobian.objective, point.x, point.curves, box)
        rounding = self.jacobian.objective.rounding(point)
        slack = _NOTICEABLE * point.cost + np.sqrt(rounding) * np.sqrt(point.cost) + rounding
        return np.where(lowest >= point.cost - slack, Ending.COST, Ending.STALLED)


def lowest_nearby(objective: Objective, x: Floats, curves: Indices, box: Box) -> Floats:
    """The lowest cost at many distances along each axis and along the Gauss-Newton step.

    At a corner of the model, or where J vanishes, a true minimum has a large decrement. Only
    trying can tell it from a stall.
    """
    point = objective.linearise(x, curves)
    newton = Exact(objective).newton(point, box).change
    arrow, places = objective.arrow, np.arange(x.shape[1])
    # Many groups are moved together, each along the same axis of its own.
    moved = np.eye(len(places)) if arrow is None else [np.isin(places, c) for c in arrow.columns.T]
    axes = (-point.scaled_gradient / point.norms)[:, None] * np.asarray(moved)
    members = np.repeat(np.arange(len(x)), len(_PROBES))
    lengths = np.tile(_PROBES, len(x))[:, None]
    lowest = point.cost
    for direction in (newton, *axes.transpose(1, 0, 2)):
        probes = box.take(members).clip(x[members] + lengths * direction[members])
        costs = objective.cost(probes, curves[members]).reshape(len(x), -1)
        lowest = np.minimum(lowest, costs.min(axis=1))
    return lowest
