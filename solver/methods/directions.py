"""Gauss-Newton and gradient descent: a direction, and a way to choose how far to follow it."""

from collections.abc import Callable

import numpy as np

from fitq.solver.arrays import EPSILON, Floats, dot
from fitq.solver.history import StepKind
from fitq.solver.methods.box import Box, Step
from fitq.solver.methods.jacobians import Exact
from fitq.solver.methods.linear import solve, times
from fitq.solver.methods.loop import Review, Strategy
from fitq.solver.objective.objective import Objective
from fitq.solver.objective.point import FLAT, Point

Direction = Callable[[Point, Box], Step]

_EXACT_STEP = 1e4
"""Normal equations with no more inflation than this solve a linear model to twelve digits."""


def gauss_newton(jacobian: Exact, scaled: bool) -> Direction:
    """The h that minimises ‖Jh + r‖, and the shortest one if there are many."""
    return lambda point, box: box.step(
        point,
        lambda held: solve(
            point, jacobian.r_factor, held=held, most_inflation=_EXACT_STEP, shortest=not scaled
        ),
    )


def _downhill(point: Point, scaled: bool) -> Floats:
    """−g, or −g divided by the diagonal of JᵀJ."""
    if not scaled:
        return -point.gradient
    return np.where(point.norms > FLAT, -point.scaled_gradient / point.norms, 0.0)


def steepest(scaled: bool, rate: float | None) -> Direction:
    """`rate` times the way downhill, or else as far along it as minimises the linear model."""

    def direction(point: Point, box: Box) -> Step:
        change = _downhill(point, scaled)
        if (held := box.blocked(point.x, point.scaled_gradient)) is not None:
            change = np.where(held.mask, 0.0, change)
        moved = change * point.norms
        descent = -dot(moved, point.scaled_gradient)
        best = np.nan_to_num(descent / dot(moved, times(point.gram, moved)))
        length = best if rate is None else np.full(len(point), rate)
        return Step(box.clip(point.x + length[:, None] * change), 0.5 * length * descent)

    return direction


class LineSearch(Strategy):
    """Goes to the minimum of the cost along the direction."""

    def __init__(self, objective: Objective, direction: Direction, kind: StepKind) -> None:
        self.objective = objective
        self.direction = direction
        self.kind = kind

    def propose(self, point: Point, box: Box) -> Step:
        step = self.direction(point, box)
        change = step.trial - point.x

        def at(length: Floats) -> Floats:
            return box.clip(point.x + length[:, None] * change)

        length, cost = line_minimum(
            lambda length: self.objective.cost(at(length), point.curves),
            point.cost,
            step.predicted_reduction,
        )
        return Step(np.where((length == 1)[:, None], step.trial, at(length)), point.cost - cost)

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        return Review(trial.cost < point.cost, self.kind)


class WholeStep(Strategy):
    """Takes the step whatever the cost does, and halves it only where the model is not finite."""

    descends = False

    def __init__(self, direction: Direction, kind: StepKind) -> None:
        self.direction = direction
        self.kind = kind

    def begin(self, point: Point) -> None:
        self.share = np.ones(len(point))

    def propose(self, point: Point, box: Box) -> Step:
        step = self.direction(point, box)
        share = self.share[:, None]
        trial = np.where(share == 1, step.trial, point.x + share * (step.trial - point.x))
        return Step(trial, self.share * step.predicted_reduction)

    def review(self, point: Point, trial: Point, step: Step) -> Review:
        accepted = np.isfinite(trial.cost)
        self.share = np.where(accepted, 1.0, self.share / 2)
        return Review(accepted, self.kind, (point.cost - trial.cost) / step.predicted_reduction)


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
