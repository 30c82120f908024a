"""How `auto` ends a descent: the last digits of a minimum, and members that reach none."""

import numpy as np

from fitq.solver.arrays import Indices, Mask, dot, every, take
from fitq.solver.history import StepKind
from fitq.solver.methods.box import Box, Step
from fitq.solver.methods.jacobians import Exact
from fitq.solver.methods.levenberg import FastDecay
from fitq.solver.methods.loop import Descent, Review, Stage, Strategy
from fitq.solver.methods.stopping import Ending, Endings, Stopping, converged, unfinished
from fitq.solver.objective.point import Point

DIGITS = 1e-11
ERROR_SHARE = 1e-2
"""A parameter near zero has its digits counted from this share of its uncertainty."""
POLISHING_STEPS = 60
HARMLESS_RISE = 1e-10
SHORTEST, LONGEST = 0.05, 5.0
"""A best length outside this range comes of rounding."""
OVERSHOOT = 0.8
"""A failed step is tried again if its best length is under this share of its own."""
_SETTLED = Ending.GRADIENT.value


class Polish(Strategy):
    """Takes Gauss-Newton steps for as long as ‖Jh‖ shrinks, without asking the cost to fall.

    Near a minimum the cost stops falling in floating point while the parameters can still improve.
    Residuals curve the cost in a way that JᵀJ does not know of, so each step has the length that
    would have been best for the one before (Barzilai and Borwein, 1988). One that fails is tried
    once more at that length.
    """

    def __init__(self, jacobian: Exact, box: Box) -> None:
        self.jacobian = jacobian
        self.box = box

    def begin(self, point: Point) -> None:
        self.change, self.predicted_reduction = self.jacobian.newton(point, self.box)
        self.length = np.ones(len(point))
        self.retrying = np.zeros(len(point), dtype=bool)

    def propose(self, point: Point, box: Box) -> Step:
        trial = box.clip(point.x + self.length[:, None] * self.change)
        return Step(trial, self.predicted_reduction)

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        change, reduction = self.jacobian.newton(trial, self.box)
        promised, cost = self.predicted_reduction, point.cost
        shrinks, rise = reduction < promised, trial.cost - cost
        if not every(accepted := shrinks & (rise <= HARMLESS_RISE * cost)):
            blur = self.jacobian.objective.rounding(point) ** 0.5 * cost**0.5
            accepted = shrinks & (rise <= HARMLESS_RISE * cost + blur)
        secant = 2 * promised / (2 * promised + dot(trial.gradient, self.change))
        best = self.length * secant
        self.length = np.where((best > SHORTEST) & (best < LONGEST), best, 1.0)
        if not every(accepted):
            retry = ~self.retrying & (secant > 0) & (secant < OVERSHOOT)
            self.length = np.where(accepted, self.length, np.where(retry, best, 0.0))
            change = np.where(accepted[:, None], change, self.change)
            reduction = np.where(accepted, reduction, self.predicted_reduction)
        self.change, self.predicted_reduction, self.retrying = change, reduction, ~accepted
        return Review(accepted, StepKind.GN)


class Settled(Stopping):
    """Ends when the next step would change nothing in the first eleven digits."""

    def begin(self, point: Point) -> None:
        uncertainty = (ERROR_SHARE * point.cost**0.5)[:, None] / point.norms
        self.least = DIGITS * (np.abs(point.x) + uncertainty)

    def keep(self, members: Indices) -> None:
        self.least = take(self.least, members)

    def check(self, point: Point, step: Step, box: Box) -> Endings | None:
        moving = np.asarray((np.abs(step.trial - point.x) > self.least).any(axis=1))
        return None if every(moving) else ~moving * _SETTLED


_MOST_CORNERS = 8
_UNSEEN_GAIN = 0.02
_FAR = 0.3
"""A drift gains under `_UNSEEN_GAIN` variances in a lap, while a value changes by this share."""


def end_drifts(descent: Descent, members: Indices, before: Point, rows: int, late: bool) -> None:
    """End those whose parameters travelled far for no gain that the noise would let one see.

    Their best fit is a limit, as with an IC50 far beyond the doses, and more steps only cost time.
    If it is `late`, the others that have gained as little have converged too.
    """
    going = unfinished(descent.endings[members])
    after = descent.point.take(members)
    level = before.cost - after.cost < _UNSEEN_GAIN * after.cost / rows
    far = np.abs(after.x - before.x) > _FAR * np.minimum(np.abs(before.x), np.abs(after.x))
    level &= going & (descent.iterations[members] < descent.limit)
    descent.drifting[members] = far & level[:, None]
    descent.endings[members[level & (far.any(axis=1) | late)]] = Ending.COST


def along_corners(descent: Descent, jacobian: Exact, stopping: Stopping, wanted: Mask) -> None:
    """A break that rests on a data point stalls every step. Hold it there, and fit the rest."""
    objective, stage = jacobian.objective, Stage(jacobian, FastDecay(jacobian), stopping, 40)
    corners = {
        frozenset(block.parameters[name] for name in names)
        for block in objective.blocks
        for names in block.model.corners
    }
    stalled = np.flatnonzero(wanted)
    for places in [*sorted(corners, key=sorted), frozenset().union(*corners)][-_MOST_CORNERS:]:
        if places and len(stalled):
            held = np.isin(np.arange(objective.size), list(places))
            descent.run(stage, stalled, descent.box.pinning(held, descent.point.x))
            descent.run(stage, stalled)
            stalled = stalled[~converged(descent.endings[stalled])]


def end_runaways(descent: Descent, jacobian: Exact) -> None:
    """End drifts that rounding has stopped: stalled, with a little left to gain far away."""
    if len(stalled := np.flatnonzero(descent.endings == Ending.STALLED)):
        point = descent.point.take(stalled)
        change, reduction = jacobian.newton(point, descent.box.take(stalled))
        within_noise = reduction < 4 * point.cost / jacobian.objective.rows
        far = (np.abs(change) > _FAR * np.abs(point.x)) & within_noise[:, None]
        descent.drifting[stalled] = far
        descent.endings[stalled[far.any(axis=1)]] = Ending.COST
