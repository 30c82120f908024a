"""One try at a step: its length, its method, and whether it is accepted.

Stiffness is noticed by its cost. When the explicit method needs many steps to reach a stop, the
implicit one takes over, and it stays for as long as its steps are long enough to pay.
"""

import math

import numpy as np

from fitq.solver.ode.implicit import implicit_step, remember
from fitq.solver.ode.switches import (
    aim,
    copy,
    find_guards,
    find_slope,
    next_aim,
    settle,
    shortened,
    survey,
    tighten,
)
from fitq.solver.ode.tableaux import ERROR_OF_FIFTH_ORDER, ERROR_OF_THIRD_ORDER, EXPLICIT, SOLUTION
from fitq.solver.ode.tolerances import note_peaks, weigh
from fitq.solver.ode.workspace import SINCE, STEP, Work

PATIENCE = 20
"""The explicit steps between two stops after which the implicit method is tried."""
_PAYS = 2.0
"""An implicit step takes at least as much time as this many explicit ones."""
_PROBATION = 10
"""The implicit steps that do not pay after which the explicit method returns."""
_BLIND = 1e-12
"""A step this short beside the whole span may cross a switch beyond which a rate is undefined."""


def try_step(w: Work) -> None:
    left = w.hop - w.since
    h = min(w.step, left) if left > 1.05 * w.step else left
    if w.aim > 0.0:
        h = min(h, w.aim)
    error = implicit_step(w, h) if w.stiff > 0 else explicit_step(w, h)
    blind = w.switches > 0 and not error < math.inf and h < _BLIND * w.span
    if blind:
        for i in range(w.size):
            w.ahead[i] = w.y[i] + h * w.slopes[i]
        error, w.slack = 0.0, max(w.slack, h)
    proposed = h * growth(w, error)
    w.steps_left -= 1
    if error <= 1.0:
        # A step that was cut short says little about a longer one.
        w.step = proposed if h >= w.step else max(w.step, proposed)
        w.rejections = 0
        since = w.hop if h == left else w.since + h
        if blind:
            w.scalars[SINCE] = since
            copy(w.size, w.slopes, w.slopes[w.size :])
            find_guards(w, w.ahead, w.slopes, w.there)
        else:
            survey(w, since, w.ahead, w.slopes[w.size :], w.there)
        conclude(w, h, since)
    else:
        w.step = proposed
        w.rejections += 1
        if not w.since + proposed > w.since + 1e-30 * w.span:
            w.steps_left = 0
    choose_method(w)


def growth(w: Work, error: float) -> float:
    """Give the factor for the next step's length. The error goes as h⁴ or h⁸."""
    if not error < math.inf:
        return 0.1
    root = math.sqrt(math.sqrt(error + 1e-30))
    factor = 0.9 / (root if w.stiff > 0 else math.sqrt(root))
    return max(0.1, min(factor, 1.0 if w.rejections > 0 else 8.0))


def conclude(w: Work, h: float, since: float) -> None:
    """Move on by a step that is accurate, unless it passed a switch. Its end has been surveyed."""
    slope = w.slopes[w.size :]
    if w.switches > 0:
        length = shortened(w, h)
        if length < h:
            aim(w, length)
            return
    if w.stiff > 0:
        remember(w, h)
    w.since = since
    for i in range(w.size):
        w.y[i], w.slopes[i] = w.ahead[i], slope[i]
    if w.switches > 0:
        copy(2 * w.switches, w.there, w.here)
        if settle(w):
            w.previous_step = 0.0
            tighten(w)
        elif w.aim > 0.0:
            aim(w, next_aim(w))
        else:
            tighten(w)
    note_peaks(w)


def choose_method(w: Work) -> None:
    if w.stiff == 0:
        w.tries += 1
        if w.tries > w.patience and w.sliding < 0:
            w.stiff, w.tries, w.paid = 1, 0, 0
            w.explicit_step, w.previous_step = w.step, 0.0
    elif w.step > _PAYS * w.explicit_step and w.sliding < 0:
        w.tries, w.paid = 0, 1
    else:
        w.tries += 1
        if w.tries > _PROBATION or w.sliding >= 0:
            w.stiff, w.tries = 0, 0
            w.patience = PATIENCE if w.paid > 0 else 2 * w.patience


def find_stages(w: Work, h: float) -> None:
    size, since, y, slopes, trial = w.size, w.since, w.y, w.slopes, w.trial
    for stage, node, terms in EXPLICIT:
        for i in range(size):
            total = 0.0 * y[i]
            for earlier, weight in terms:
                total += weight * slopes[earlier * size + i]
            trial[i] = y[i] + h * total
        find_slope(w, since + node * h, trial, slopes[stage * size :])


def explicit_step(w: Work, h: float) -> float:
    """Set `ahead`, and return the step's error as a multiple of what is allowed."""
    size, y, slopes = w.size, w.y, w.slopes
    if w.unrolled > 0 and w.sliding < 0:
        w.scalars[SINCE], w.scalars[STEP] = w.since, h
        w.all_stages(y, w.parameters, w.scalars, slopes)
    else:
        find_stages(w, h)
    for i in range(size):
        total = 0.0 * y[i]
        for stage, weight in SOLUTION:
            total += weight * slopes[stage * size + i]
        w.ahead[i] = y[i] + h * total
    weigh(w, w.tolerance)
    fifth, third = 0.0 * y[0], 0.0 * y[0]
    for i in range(size):
        high, low = 0.0 * w.ahead[i], 0.0 * y[i]
        for stage, weight in ERROR_OF_FIFTH_ORDER:
            high += weight * slopes[stage * size + i]
        for stage, weight in ERROR_OF_THIRD_ORDER:
            low += weight * slopes[stage * size + i]
        high, low = h * high * w.weights[i], h * low * w.weights[i]
        fifth, third = fifth + high * high, third + low * low
    error = np.sum(fifth)
    return float(error / math.sqrt(1e-300 + error + 0.01 * np.sum(third)))
