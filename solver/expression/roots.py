"""Find the root of an equation in each row, for `u = solve(expression, low, high)`.

The method is Newton's within a bracket, which is halved in place of a step that would leave it or
that is no shorter than half the last.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fitq.solver.arrays import EPSILON, Floats
from fitq.solver.expression.algebra import build
from fitq.solver.expression.cache import cached
from fitq.solver.expression.derivatives import gradient
from fitq.solver.expression.graph import equation_of, rebuild
from fitq.solver.expression.program import Program

_MOST_STEPS = 100


@cached
def root_finder(op: str) -> Callable[..., Floats]:
    """Make the function that gives the root from the arguments, or NaN where there is none."""
    equation = rebuild(equation_of(op), {}, build)
    program = Program((), [equation, *gradient(equation, ["u"])])

    def find(*args: Any) -> Floats:
        named = {str(place): arg for place, arg in enumerate(args)}
        low, high, *_ = np.broadcast_arrays(*args)
        return _root(lambda u: program.run(named | {"u": u}, {}, np.empty(0)), low, high)

    return find


@np.errstate(all="ignore")
def _root(at: Callable[[Floats], list[Floats]], low: Floats, high: Floats) -> Floats:
    """Find where the first of a value and its slope is zero."""

    def at_end(end: Floats, other: Floats) -> Floats:
        """Look just inside a limit at which there is no value, as u·log(u) has none at 0."""
        value, near = at(end)[0], end + EPSILON * (other - end)
        return np.where(np.isnan(value), at(near)[0], value) if np.isnan(value).any() else value

    at_low, at_high = at_end(low, high), at_end(high, low)
    below, above = np.where(at_low < 0, low, high), np.where(at_low < 0, high, low)
    u = np.where(at_low == 0, low, np.where(at_high == 0, high, (low + high) / 2))
    u = np.where(np.sign(at_low) * np.sign(at_high) <= 0, u, np.nan)
    last, going = 2 * np.abs(high - low), np.isfinite(u)
    for _ in range(_MOST_STEPS):
        value, slope = at(u)
        below, above = np.where(value < 0, u, below), np.where(value > 0, u, above)
        newton = u - value / slope
        step, going = np.abs(newton - u), going & (np.abs(value) > 0)
        close = (step <= 1e-10 * np.abs(u)) & np.isfinite(slope)
        sound = close | (((newton - below) * (newton - above) < 0) & (step < last / 2))
        moved = np.where(going, np.where(sound, newton, _middle(below, above)), u)
        last, u = np.abs(moved - u), moved
        going = going & ~close & (last > 0)
        if not going.any():
            break
    # The sign also changes at a pole or a jump, where the value does not fall to nothing.
    vanishes = np.abs(value) <= 1e-6 * (np.abs(at_low) + np.abs(at_high))
    return np.where(vanishes & ~going, u, np.nan)


def _middle(a: Floats, b: Floats) -> Floats:
    """Halve a bracket, on a scale of logarithms where it spans decades."""
    small, large = np.minimum(abs(a), abs(b)), np.maximum(abs(a), abs(b))
    geometric = np.sign(a + b) * np.sqrt(np.maximum(small, 1e-3 * large)) * np.sqrt(large)
    return np.where((a * b >= 0) & (large > 100 * small), geometric, (a + b) / 2)
