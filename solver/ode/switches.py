"""Evaluate the rates, find where a switch changes, and carry the derivatives across it.

Every condition and corner in the rates reads a *mode*, which is the sign or the floor of a *guard*.
Modes are held during a step, so that the rates are smooth. A step that ends past a change of mode
is tried again, shorter, until it ends within the `slack` of it.

If the time τ of the change depends on the parameters, the derivatives of the states jump there by
(f⁻ − f⁺)·dτ, where f is the slope before and after, and dτ = −dg/ġ comes from the guard g.
"""

import math

import numpy as np

from fitq.solver.compiled.translation import Rows
from fitq.solver.ode.workspace import KNOT, SINCE, Work


def copy(count: int, source: Rows, target: Rows) -> None:
    for i in range(count):
        target[i] = source[i]


def find_slope(w: Work, since: float, y: Rows, slope: Rows) -> None:
    w.scalars[SINCE] = since
    if w.sliding < 0:
        w.rates(y, w.parameters, w.scalars, slope)
    else:
        slide(w, y, slope)


def find_guards(w: Work, y: Rows, slope: Rows, guards: Rows) -> None:
    """Evaluate the guards at the time of the last slope that was found."""
    for i in range(w.size):
        w.probe[i], w.probe[w.size + i] = y[i], slope[i]
    w.guards(w.probe, w.parameters, w.scalars, guards)


def slide(w: Work, y: Rows, slope: Rows) -> None:
    """The slope along a switch toward which both sides push, as when friction holds a body.

    It is the mixture of the two sides' slopes that keeps the guard at zero (Filippov's rule).
    The guard's rate of change from below is left in `sides[0]`, and from above in `sides[1]`.
    """
    mode, change = w.modes + w.sliding, w.switches + w.sliding
    w.scalars[mode] = -1.0
    w.rates(y, w.parameters, w.scalars, w.below)
    find_guards(w, y, w.below, w.sides[2:])
    w.sides[0] = w.sides[2 + change]
    w.scalars[mode] = 1.0
    w.rates(y, w.parameters, w.scalars, slope)
    find_guards(w, y, slope, w.sides[2:])
    w.sides[1] = w.sides[2 + change]
    gap = w.sides[0] - w.sides[1]
    share = w.sides[0, 0] / gap[0]
    # Rows multiply as numbers with derivatives do: (ab)' = a'b + ab', with ab itself in lane 0.
    moves = (w.sides[0] - share * gap) / gap[0]
    for i in range(w.size):
        difference = slope[i] - w.below[i]
        slope[i] = w.below[i] + share * difference + difference[0] * moves


_FINEST = 1e-13
"""The slack at first, as a share of the step."""
_STRICT_AIMS = 16
"""After these the slack grows with each, since rounding in a guard may hide so short a time."""


def mode_of(w: Work, k: int, guard: float) -> float:
    """Give the mode that a guard's value calls for.

    A guard that is undefined, as one in an unused branch may be, leaves its mode as it is.
    """
    if not abs(guard) < math.inf:
        return float(w.scalars[w.modes + k])
    if w.counting[k] > 0:
        return float(np.floor(guard))
    return 1.0 if guard > 0.0 else (-1.0 if guard < 0.0 else 0.0)


def boundary(w: Work, k: int, direction: float) -> float:
    """The value at which a guard that moves in this direction leaves its mode."""
    if w.counting[k] > 0:
        return float(w.scalars[w.modes + k] + (1.0 if direction > 0.0 else 0.0))
    return 0.0


def survey(w: Work, since: float, y: Rows, slope: Rows, guards: Rows) -> None:
    """Find the slope and the guards. That of a slide is positive while both sides push."""
    find_slope(w, since, y, slope)
    if w.switches > 0:
        find_guards(w, y, slope, guards)
        if w.sliding >= 0:
            guards[w.sliding, 0] = min(w.sides[0, 0], -w.sides[1, 0])
            guards[w.switches + w.sliding, 0] = 0.0


def shortened(w: Work, h: float) -> float:
    """The length to try in place of a step that passed a switch, or else `h`."""
    length, count = h, w.switches
    for k in range(count):
        first, last, mode = w.here[k, 0], w.there[k, 0], w.scalars[w.modes + k]
        opening, closing = w.here[count + k, 0], w.there[count + k, 0]
        if mode_of(w, k, last) != mode:
            level = boundary(w, k, mode_of(w, k, last) - mode)
            overshoot = (last - level) / closing
            if not (overshoot >= 0.0 and overshoot < h):
                overshoot = h * (last - level) / (last - first)
            if overshoot > w.slack:
                length = min(length, h - overshoot + 0.5 * w.slack)
        elif opening * closing < 0.0:
            # The guard turned, and may have been across and back if its tangents meet beyond.
            level = boundary(w, k, opening)
            out, back = (level - first) / opening, (last - level) / closing
            if out > 0.0 and out + back < h - w.slack:
                length = min(length, 0.5 * (out + h - back))
    return length


def next_aim(w: Work) -> float:
    """The step that should just reach a switch that is near, by Newton's rule, or zero."""
    nearest = w.step
    for k in range(w.switches):
        change = w.here[w.switches + k, 0]
        distance = (boundary(w, k, change) - w.here[k, 0]) / change
        if distance >= 0.0:
            nearest = min(nearest, distance + 0.5 * w.slack)
    return nearest if nearest < w.step else 0.0


def aim(w: Work, length: float) -> None:
    w.aim, w.aims = length, w.aims + 1
    if w.aims > _STRICT_AIMS:
        w.slack *= 3.0


def tighten(w: Work) -> None:
    w.aim, w.aims = 0.0, 0
    w.slack = _FINEST * w.step + 1e-15 * (abs(w.scalars[KNOT]) + w.since)


def settle(w: Work) -> bool:
    """Bring the modes into line with the guards at `y`, and say whether any changed.

    A guard that leapt because an inner switch changed shares the delay of that switch.
    """
    changed = False
    w.delay[0] = 0.0
    for _ in range(3 * w.switches):
        k = 0
        while k < w.switches and mode_of(w, k, w.here[k, 0]) == w.scalars[w.modes + k]:
            k += 1
        if k == w.switches:
            break
        flip(w, k)
        changed = True
    return changed


def flip(w: Work, k: int) -> None:
    copy(w.size, w.slopes, w.before)
    if k == w.sliding:
        release(w)
    else:
        mode, change = mode_of(w, k, w.here[k, 0]), w.here[w.switches + k, 0]
        level = boundary(w, k, mode - w.scalars[w.modes + k])
        if abs(w.here[k, 0] - level) < 4.0 * w.slack * abs(change):
            w.delay[0] = w.here[k] / -change
            w.delay[0, 0] = 0.0
            if w.sliding < 0 and w.counting[k] == 0:
                w.sliding = k
                slide(w, w.y, w.slopes)
                w.sliding = k if w.sides[0, 0] > 0.0 and w.sides[1, 0] < 0.0 else -1
        w.scalars[w.modes + k] = 1.0 if k == w.sliding else mode
    find_slope(w, w.since, w.y, w.slopes)
    for i in range(w.size):
        w.y[i] = w.y[i] + (w.before[i, 0] - w.slopes[i, 0]) * w.delay[0]
    survey(w, w.since, w.y, w.slopes, w.here)


def release(w: Work) -> None:
    """End a slide. If rounding left the states on the wrong side, they soon cross back."""
    k = w.sliding
    w.sliding = -1
    find_guards(w, w.y, w.slopes, w.here)
    w.scalars[w.modes + k] = mode_of(w, k, w.here[k, 0])


def restart(w: Work) -> None:
    """Take the modes from the guards at the start, with no jumps.

    Each pass settles one more level of the switches that lie within others.
    """
    for _ in range(w.switches):
        survey(w, 0.0, w.y, w.slopes, w.here)
        changed = False
        for k in range(w.switches):
            mode = mode_of(w, k, w.here[k, 0])
            changed = changed or mode != w.scalars[w.modes + k]
            w.scalars[w.modes + k] = mode
        if not changed:
            break
