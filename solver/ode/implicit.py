"""One step of Radau IIA, the implicit method of order 5, for stiff stretches.

The stages Z, which are changes from y, solve Z = h·A·f(y + Z). Newton's iteration corrects the
states and their derivatives together, with one Jacobian. In the basis of A's eigenvectors it needs
one real system and one complex, which is solved as a real one of twice the size.
"""

import math

import numpy as np

from fitq.solver.arrays import Floats, Indices
from fitq.solver.compiled.translation import Rows
from fitq.solver.ode.switches import find_slope
from fitq.solver.ode.tableaux import (
    ALPHA,
    BETA,
    CUBIC,
    GAMMA,
    IMPLICIT_ERROR,
    INTO_BASIS,
    NODES,
    OUT_OF_BASIS,
)
from fitq.solver.ode.tolerances import weigh
from fitq.solver.ode.workspace import SINCE, Work

_MOST_CORRECTIONS = 10
_SETTLED = 0.003
"""The share of the allowed error that may be left to Newton's iteration."""
_UNSETTLED = 10.0
"""The error given to a step whose iteration failed, at which the step is about halved."""


def implicit_step(w: Work, h: float) -> float:
    """Set `ahead`, and return the step's error as a multiple of what is allowed."""
    size, stages = w.size, w.stages
    # The error is estimated to order 3, so far more of it can be allowed than is wanted.
    tolerance = 0.1 * math.sqrt(w.tolerance * math.sqrt(math.sqrt(w.tolerance)))
    find_jacobian(w)
    factorise_systems(w, h)
    predict(w, h)
    before, settled = 0.0, False
    for iteration in range(_MOST_CORRECTIONS):
        change = correct(w, h, tolerance)
        settled = change < _SETTLED or change * change < _SETTLED * (before - change)
        # The first corrections may each reach a state or a derivative that was still zero.
        if settled or not change < (before if iteration > 3 else math.inf):
            break
        before = change
    if not settled:
        return _UNSETTLED
    for i in range(size):
        estimate = h * w.slopes[i]
        for stage, weight in IMPLICIT_ERROR:
            estimate = estimate + weight * stages[stage * size + i]
        w.trial[i] = estimate / h
    substitute(size, w.real, w.real_pivots, w.trial)
    squares = 0.0 * w.y[0]
    for i in range(size):
        error = w.trial[i] * w.weights[i]
        squares += error * error
    return math.sqrt(np.sum(squares))


def find_jacobian(w: Work) -> None:
    """The rates' derivatives by the states, as many columns at a time as there are lanes for."""
    size, first = w.size, 0
    w.scalars[SINCE] = w.since
    while first < size:
        count = min(w.lanes - 1, size - first)
        for i in range(size):
            w.trial[i] = 0.0
            w.trial[i, 0] = w.y[i, 0]
        for column in range(count):
            w.trial[first + column, column + 1] = 1.0
        w.rates(w.trial, w.still, w.scalars, w.ahead)
        for i in range(size):
            for column in range(count):
                w.jacobian[i * size + first + column] = w.ahead[i, column + 1]
        first += count


def factorise_systems(w: Work, h: float) -> None:
    size, real, complex = w.size, w.real, w.complex
    for i in range(size):
        upper, lower = 4 * i * size, (4 * i + 2) * size
        for k in range(size):
            entry = -w.jacobian[i * size + k]
            real[i * size + k] = entry
            complex[upper + 2 * k], complex[upper + 2 * k + 1] = entry, 0.0
            complex[lower + 2 * k], complex[lower + 2 * k + 1] = 0.0, entry
        real[i * size + i] += GAMMA / h
        complex[upper + 2 * i] += ALPHA / h
        complex[lower + 2 * i + 1] += ALPHA / h
        complex[upper + 2 * i + 1], complex[lower + 2 * i] = -BETA / h, BETA / h
    factorise(size, real, w.real_pivots)
    factorise(2 * size, complex, w.complex_pivots)


def predict(w: Work, h: float) -> None:
    """Begin the stages on the cubic of the previous step, if there was one."""
    size, cubic = w.size, w.previous
    for stage, node in NODES:
        for i in range(size):
            w.stages[stage * size + i] = 0.0
            if w.previous_step > 0.0:
                t = 1.0 + node * h / w.previous_step
                change = (t - 1.0) * cubic[i] + (t * t - 1.0) * cubic[size + i]
                w.stages[stage * size + i] = change + (t * t * t - 1.0) * cubic[2 * size + i]


def remember(w: Work, h: float) -> None:
    """Keep the cubic through the stages of a step that was accepted."""
    size, z = w.size, w.stages
    w.previous_step = h
    for i in range(size):
        for power, a, b, c in CUBIC:
            w.previous[power * size + i] = a * z[i] + b * z[size + i] + c * z[2 * size + i]


def correct(w: Work, h: float, tolerance: float) -> float:
    """One iteration of Newton's. Returns the size of the correction, relative to the tolerance."""
    size, z, f = w.size, w.stages, w.slopes[w.size :]
    real, pairs, parts = w.corrections, w.corrections[size:], w.corrections[3 * size :]
    for stage, node in NODES:
        for i in range(size):
            w.trial[i] = w.y[i] + z[stage * size + i]
        find_slope(w, w.since + node * h, w.trial, f[stage * size :])
    for i in range(size):
        for part, a, b, c in INTO_BASIS:
            parts[part] = a * f[i] + b * f[size + i] + c * f[2 * size + i]
            parts[3 + part] = (1.0 / h) * (a * z[i] + b * z[size + i] + c * z[2 * size + i])
        real[i] = parts[0] - GAMMA * parts[3]
        pairs[2 * i] = parts[1] - ALPHA * parts[4] + BETA * parts[5]
        pairs[2 * i + 1] = parts[2] - BETA * parts[4] - ALPHA * parts[5]
    substitute(size, w.real, w.real_pivots, real)
    substitute(2 * size, w.complex, w.complex_pivots, pairs)
    for i in range(size):
        for stage, a, b, c in OUT_OF_BASIS:
            f[stage * size + i] = a * real[i] + b * pairs[2 * i] + c * pairs[2 * i + 1]
            z[stage * size + i] = z[stage * size + i] + f[stage * size + i]
        w.ahead[i] = w.y[i] + z[2 * size + i]
    weigh(w, tolerance)
    squares = 0.0 * w.y[0]
    for i in range(size):
        for stage in range(3):
            change = f[stage * size + i] * w.weights[i]
            squares += change * change
    return math.sqrt(np.sum(squares))


def factorise(size: int, matrix: Floats, pivots: Indices) -> None:
    """Replace the matrix by its LU factors, with the reciprocals of U's diagonal."""
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(matrix[row * size + column]) > abs(matrix[best * size + column]):
                best = row
        pivots[column] = best
        top, other = column * size, best * size
        if best != column:
            for k in range(column, size):
                matrix[top + k], matrix[other + k] = matrix[other + k], matrix[top + k]
        reciprocal = 1.0 / matrix[top + column]
        matrix[top + column] = reciprocal
        for row in range(column + 1, size):
            factor = matrix[row * size + column] * reciprocal
            matrix[row * size + column] = factor
            if factor != 0.0:  # Most states act on few others.
                for k in range(column + 1, size):
                    matrix[row * size + k] -= factor * matrix[top + k]


def substitute(size: int, factors: Floats, pivots: Indices, sides: Rows) -> None:
    """Replace the right sides, one in each lane, by the solutions."""
    for column in range(size):
        known = 1.0 * sides[pivots[column]]
        sides[pivots[column]] = sides[column]
        sides[column] = known
        for row in range(column + 1, size):
            sides[row] = sides[row] + -factors[row * size + column] * known
    for done in range(size):
        last = size - 1 - done
        rest = sides[last]
        for k in range(last + 1, size):
            rest = rest + -factors[last * size + k] * sides[k]
        sides[last] = factors[last * size + last] * rest
