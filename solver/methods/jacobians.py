"""Where the Jacobian comes from: exact derivatives, differences, or Broyden's updates."""

import numpy as np

from fitq.solver.arrays import EPSILON, Floats, Indices, Mask
from fitq.solver.methods.box import Box
from fitq.solver.methods.linear import Move, solve
from fitq.solver.monitor import current_watch
from fitq.solver.objective.block_cost import OutOfTimeError
from fitq.solver.objective.objective import Objective
from fitq.solver.objective.point import Point

_RELATIVE_STEP = EPSILON**0.5
_NEGLIGIBLE = 1e-7
_LONG_PASS = 1_000_000
"""Differences for a J of fewer entries are always finished."""


class Exact:
    """Derivatives of the expression."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective

    def start(self, x: Floats, curves: Indices, box: Box) -> Point:
        return self.objective.linearise(x, curves)

    def trial(self, point: Point, x: Floats, box: Box) -> Point:
        return self.start(x, point.curves, box)

    def begin(self, point: Point) -> None:
        """Set up the state for these members."""

    def advance(self, point: Point, trial: Point, accepted: Mask, box: Box) -> Point:
        """Where each member stands after a step."""
        return trial.undo(accepted, point)

    def keep(self, members: Indices) -> None:
        """Forget all but these members."""

    def r_factor(self, point: Point) -> Floats:
        return self.objective.r_factor(point.x, point.curves)

    def newton(self, point: Point, box: Box) -> Move:
        """The whole Gauss-Newton step, with those parameters held that a bound blocks."""
        if (held := box.blocked(point.x, point.scaled_gradient)) is not None:
            return solve(point, self.r_factor, held=held)
        if point.newton is None:
            point.newton = solve(point, self.r_factor)
        return Move(*point.newton)

    def cross(self, point: Point, trial: Point) -> Floats:
        """The point's Jᵀ times the trial's residuals."""
        residuals = self.objective.restricted(()).dense(trial.x, trial.curves)[:, 0]
        total = np.zeros_like(point.x)
        try:
            for members, rows, columns in self.objective.pieces(point.x, point.curves, timed=True):
                total[members] += np.matvec(columns[:, :-1], residuals[members, rows])
        except OutOfTimeError:
            total[...] = np.nan
        return total


class Differences(Exact):
    """Forward differences, each step sized to change the residuals in their eighth digit."""

    def start(self, x: Floats, curves: Indices, box: Box) -> Point:
        residuals = self.objective.residuals(x, curves)
        size = np.sqrt(self.objective.energy(curves) + np.vecdot(residuals, residuals))
        dense = np.empty((len(x), x.shape[1] + 1, residuals.shape[1]))
        dense[:, -1] = residuals
        watch = current_watch() if dense.size > _LONG_PASS else None
        for index in range(x.shape[1]):
            if watch is not None and watch.expired():
                point = Point.unexplored(x, curves, self.objective.cost(x, curves), x.shape[1])
                # Members must be alike to be mixed. One alone is spared a copy of a huge array.
                point.dense = None if len(x) == 1 else np.zeros_like(dense)
                return point
            value = x[:, index]
            step = _RELATIVE_STEP * np.where(value == 0, 1.0, np.abs(value))
            for _ in range(4):
                moved = x.copy()
                moved[:, index] += np.where(value + step > box.upper[:, index], -step, step)
                change = self.objective.residuals(moved, curves) - residuals
                dense[:, index] = change / (moved[:, index] - value)[:, None]
                effect = np.sqrt(np.vecdot(change, change)) / (_RELATIVE_STEP * size)
                # With no response to compare with, a large effect says nothing about the step.
                off = (effect < 1e-3) | ((effect > 1e2) & (self.objective.energy(curves) > 0))
                if not off.any():
                    break
                resized = np.maximum(step / np.clip(effect, 1e-4, 1e4), 1e-13 * np.abs(value))
                step = np.where(off, resized, step)
        dense[:, :-1][~np.isfinite(dense[:, :-1])] = 0.0
        return _holding(x, curves, dense)

    def r_factor(self, point: Point) -> Floats:
        return np.asarray(np.linalg.qr(_dense(point).mT, mode="r")).mT

    def cross(self, point: Point, trial: Point) -> Floats:
        product: Floats = np.matvec(_dense(point)[:, :-1], _dense(trial)[:, -1])
        return product


class Broyden(Differences):
    """J ← J + (Δr − Jh)hᵀ/(hᵀh) after a step, and fresh differences when one fails."""

    def begin(self, point: Point) -> None:
        # An earlier stage may have left J updated.
        self.stale: Mask = np.ones(len(point), dtype=bool)

    def trial(self, point: Point, x: Floats, box: Box) -> Point:
        dense = _dense(point).copy()
        change = x - point.x
        residuals = self.objective.residuals(x, point.curves)
        miss = residuals - dense[:, -1] - np.vecmat(change, dense[:, :-1])
        share = np.nan_to_num(change / np.vecdot(change, change)[:, None], posinf=0, neginf=0)
        dense[:, :-1] += share[:, :, None] * miss[:, None, :]
        dense[:, -1] = residuals
        return _holding(x, point.curves, dense)

    def advance(self, point: Point, trial: Point, accepted: Mask, box: Box) -> Point:
        stale = self.stale | accepted
        self.stale = stale & (trial.cost < (1 - _NEGLIGIBLE) * point.cost)
        point = trial.where(accepted, point)
        if len(rows := np.flatnonzero(stale & ~self.stale)):
            point = point.copy()
            point.put(rows, self.start(point.x[rows], point.curves[rows], box.take(rows)))
        return point

    def keep(self, members: Indices) -> None:
        self.stale = self.stale[members]


def _holding(x: Floats, curves: Indices, dense: Floats) -> Point:
    point = Point.from_columns(x, curves, dense)
    point.dense = dense
    return point


def _dense(point: Point) -> Floats:
    assert point.dense is not None
    return point.dense


JACOBIANS = {"exact": Exact, "finite_difference": Differences, "broyden": Broyden}
