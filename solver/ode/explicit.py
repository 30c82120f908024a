"""One step of Dormand and Prince's explicit method of order 8."""

import math

import numpy as np

from fitq.solver.ode.slopes import find_slope
from fitq.solver.ode.tableaux import ERROR_OF_FIFTH_ORDER, ERROR_OF_THIRD_ORDER, EXPLICIT, SOLUTION
from fitq.solver.ode.tolerances import weigh
from fitq.solver.ode.workspace import SINCE, STEP, Work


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
