"""Bounds, kept by an active set: a step is solved again with the parameters that cross held."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, every, some, take
from fitq.solver.methods.linear import Held, Move
from fitq.solver.objective.point import Point

APPROACH = 0.9
INSISTENCE = 30.0
"""A model is often degenerate on its bound, as with a rate of 0. So a step that crosses one goes
most of the way there, and lands on it only if it meant to go this many times as far."""


class Step(NamedTuple):
    """A point to try. The predicted reduction in the cost is NaN if the method makes none."""

    trial: Floats
    predicted_reduction: Floats


class Box:
    """Limits as (1 or members, parameters) arrays. Equal limits pin a parameter."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower = lower
        self.upper = upper
        self.open = every(lower == -np.inf) and every(upper == np.inf)
        self._columns: dict[bytes, Box] = {}

    def take(self, members: Indices) -> "Box":
        if len(self.lower) == 1:
            return self
        return Box(take(self.lower, members), take(self.upper, members))

    def columns(self, indices: Indices) -> "Box":
        if (key := indices.tobytes()) not in self._columns:
            self._columns[key] = Box(self.lower[:, indices], self.upper[:, indices])
        return self._columns[key]

    def pinning(self, mask: Mask, x: Floats) -> "Box":
        return Box(np.where(mask, x, self.lower), np.where(mask, x, self.upper))

    def clip(self, x: Floats) -> Floats:
        return x if self.open else np.minimum(np.maximum(x, self.lower), self.upper)

    def contains(self, x: Floats) -> Mask:
        return np.asarray(((x >= self.lower) & (x <= self.upper)).all(axis=1))

    def blocked(self, x: Floats, gradient: Floats) -> Held | None:
        """The parameters that lie on a bound and are pushed against it."""
        if self.open:
            return None
        if not some((x <= self.lower) | (x >= self.upper)):
            return None
        mask = ((x <= self.lower) & (gradient >= 0)) | ((x >= self.upper) & (gradient <= 0))
        return Held(mask, np.zeros_like(x)) if some(mask) else None

    def step(
        self, point: Point, solve: Callable[[Held | None], Move], approach: float = APPROACH
    ) -> Step:
        x = point.x
        held = self.blocked(x, point.scaled_gradient)
        move = solve(held)
        trial = x + move.change
        if self.open:
            return Step(trial, move.predicted_reduction)
        while some(crossing := (trial < self.lower) | (trial > self.upper)):
            bound = self.clip(trial)
            room = bound - x
            lands = np.abs(move.change) > INSISTENCE * np.abs(room)
            target = np.where(crossing & ~lands, bound - (1 - approach) * room, bound)
            mask = crossing if held is None else crossing | held.mask
            held = Held(mask, np.where(mask, target - x, 0.0))
            move = solve(held)
            trial = np.where(mask, target, x + move.change)
        return Step(trial, move.predicted_reduction)
