"""The steps of `auto` for one member at a time, as procedures that compile to machine code.

A pass through NumPy's loop takes 100 µs however few its members, and a step here takes under one.
The rules and their constants are those of `FastDecay`, `Projected`, `Polish` and `Convergence`,
which remain the reference. `fitq.solver.compiled.translation` says what a procedure may use.

A *point* is one array: the cells below, then x, the norms of J's columns, Jᵀr and JᵀJ, the last two
for columns of unit length. Steps are solved for in those scaled variables.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from fitq.solver.arrays import EPSILON, Floats, Indices
from fitq.solver.compiled.kernel import Output
from fitq.solver.compiled.translation import LANES, Record, Rows
from fitq.solver.methods import finishing, levenberg, stopping
from fitq.solver.methods.box import APPROACH, INSISTENCE
from fitq.solver.methods.linear import LEAST_CURVATURE, RIDGE, SINGULAR
from fitq.solver.methods.stopping import Ending
from fitq.solver.objective.point import FLAT, SAFE

COST, BROKEN, LOSS_SCALE, X = range(4)
"""The first cells of a point. It is `BROKEN` if its cost is finite and a derivative is not."""
LOGGED = 8
"""An entry of the log has so many figures, and then the parameters and the trial."""
_LEAST_PIVOT = 1e-8
"""Below this the normal equations lose too many digits, and J itself is orthogonalised."""

Kernel: TypeAlias = Callable[..., None]


class Run(Record):
    """What is to be done to some members, and the room to do it in."""

    kernel: Kernel
    table: Indices
    first_input: int
    """The cell of a point at which the kernel's inputs begin."""
    rows: int
    size: int
    quadratic: int
    linear: Indices
    """1 for each parameter that is projected."""
    projects: int
    polishes: int
    """Without this, or a first damping, members are only projected."""
    limit: int
    """The iteration at which polishing must stop, where it follows damped steps."""
    first_damping: float
    precision: float
    rounding: float
    """The cost that comes of rounding, for each unit of a sum of squares."""
    members: Indices
    """For each: its curve, its iterations, the iteration at which it must stop, and its ending."""
    points: Floats
    """For each: a point, its lower and upper bounds, and the sum of squares of its response."""
    logs: int
    log: Floats

    length: int
    across: int
    pitch: int
    """The cells of a point, the vectors in a row of `matrix`, and those in a column of [J r]."""
    room: Floats
    held: Indices
    member: Indices
    lower: Floats
    upper: Floats
    trial: Floats
    spare: Floats
    products: Floats
    scales: Floats
    shape: Floats
    damping: Floats
    moved: Floats
    matrix: Rows
    columns: Rows


def advance(w: Run, first: int, last: int, entries: int) -> int:
    """Take a range of members to their ends. The log has so many `entries`; give its new count."""
    n = w.size
    w.matrix = w.room[0:]
    w.columns = w.matrix[n * w.across :]
    w.trial = w.room[(n * w.across + (n + 1) * w.pitch) * LANES :]
    w.spare, w.products = w.trial[w.length :], w.trial[2 * w.length :]
    w.scales = w.products[w.length :]
    w.shape, w.damping, w.moved = w.scales[n:], w.scales[2 * n :], w.scales[3 * n :]
    for index in range(first, last):
        point = w.points[index * (w.length + 2 * n + 1) :]
        w.member, w.lower, w.upper = (
            w.members[4 * index :],
            point[w.length :],
            point[w.length + n :],
        )
        w.trial[LOSS_SCALE] = point[LOSS_SCALE]
        if w.polishes == 0 and w.first_damping == 0:
            project(w, point)
        else:
            linearise(w, point)
            if not point[COST] < math.inf:
                w.member[3] = Ending.NOT_FINITE
            elif w.first_damping > 0:
                entries = descend(w, point, index, entries)
                w.member[2] = min(w.member[1] + finishing.POLISHING_STEPS, w.limit)
            if w.polishes == 1 and (
                w.member[3] == Ending.RUNNING or w.member[3] == Ending.GRADIENT
            ):
                entries = polish(w, point, index, entries)
    return entries


def descend(w: Run, point: Floats, index: int, entries: int) -> int:
    """Take damped steps until the member has converged, stalled or spent its iterations."""
    n, trial, scales, shape = w.size, w.trial, w.scales, w.shape
    damping, growth, reduction, creeping = w.first_damping, 2.0, math.inf, 0
    copy(point[X + n :], scales, n)
    while True:
        set_shape(w, point)
        for i in range(n):
            w.damping[i] = min(damping * shape[i], levenberg.MOST_DAMPING)
        cost, predicted = point[COST], step(w, point, trial, False)
        w.member[3] = ending(w, point, predicted, reduction, creeping)
        if w.member[3] != Ending.RUNNING:
            break
        if w.projects == 1:
            project(w, trial)
        else:
            linearise(w, trial)
        reduction, used = cost - trial[COST], damping
        gain = reduction / abs(predicted)
        if gain > 0:
            excess = 2 * gain - 1
            damping *= max(1 - excess * excess * excess, levenberg.FASTEST_DECAY)
            damping, growth = max(damping, 1e-300), 2.0
            creeping = 0 if reduction > stopping.CREEP * cost else creeping + 1
            for i in range(n):
                scales[i] = max(trial[X + n + i], levenberg.FADE * scales[i])
        else:
            length = 0.0
            for i in range(n):
                moved = (trial[X + i] - point[X + i]) * point[X + n + i]
                length += shape[i] * moved * moved
            curvature = abs(predicted) / length
            damping, growth = damping * growth, 2 * growth
            if curvature < math.inf:
                damping = max(damping, 2 * curvature)
        entries = conclude(w, point, gain > 0, index, entries, used, gain)
    return entries


def ending(w: Run, point: Floats, predicted: float, reduction: float, creeping: int) -> int:
    """Say how the member ends, if it does, given the next step and the last fall in the cost."""
    cost, noise = point[COST], rounding(w, point)
    allowed = math.sqrt(noise) * math.sqrt(cost) + 4 * EPSILON * cost
    if reduction > 0:
        allowed = stopping.SLIP * reduction if reduction < math.inf else 0.0
    floor = w.precision * cost + noise + allowed
    if not predicted > floor or creeping >= stopping.MOST_CREEPING_STEPS:
        if newton(w, point) <= floor:
            return Ending.GRADIENT
        hopeless = not reduction > 0 and not abs(predicted) > EPSILON * cost
        moves = False
        for i in range(X, X + w.size):
            moves = moves or abs(w.trial[i] - point[i]) > EPSILON * abs(point[i])
        if hopeless or not moves or creeping >= stopping.MOST_CREEPING_STEPS:
            return Ending.STALLED
    return Ending.RUNNING if w.member[1] < w.member[2] else Ending.MAX_ITERATIONS


def polish(w: Run, point: Floats, index: int, entries: int) -> int:
    """Take Gauss-Newton steps for as long as they shrink, and change the first eleven digits."""
    n, trial, least, change = w.size, w.trial, w.scales, w.shape
    promised, length, retrying = newton(w, point), 1.0, False
    for i in range(n):
        uncertainty = finishing.ERROR_SHARE * math.sqrt(point[COST]) / point[X + n + i]
        least[i] = finishing.DIGITS * (abs(point[X + i]) + uncertainty)
        change[i] = w.moved[i] / point[X + n + i]
    while w.member[1] < w.member[2]:
        moves = False
        for i in range(n):
            trial[X + i] = min(max(point[X + i] + length * change[i], w.lower[i]), w.upper[i])
            moves = moves or abs(trial[X + i] - point[X + i]) > least[i]
        if not moves:
            break
        linearise(w, trial)
        cost, slope, reduction = point[COST], 0.0, newton(w, trial)
        allowed = finishing.HARMLESS_RISE * cost + math.sqrt(rounding(w, point)) * math.sqrt(cost)
        accepted = reduction < promised and trial[COST] - cost <= allowed
        for i in range(n):
            slope += trial[X + 2 * n + i] * trial[X + n + i] * change[i]
        secant = 2 * promised / (2 * promised + slope)
        length *= secant
        if accepted:
            promised = reduction
            length = length if length > finishing.SHORTEST and length < finishing.LONGEST else 1.0
            for i in range(n):
                change[i] = w.moved[i] / trial[X + n + i]
        elif retrying or not (secant > 0 and secant < finishing.OVERSHOOT):
            length = 0.0
        retrying = not accepted
        entries = conclude(w, point, accepted, index, entries, math.nan, math.nan)
    return entries


def conclude(
    w: Run, point: Floats, accepted: bool, index: int, entries: int, damping: float, gain: float
) -> int:
    """End an iteration: move to the trial if it is accepted, and log the step."""
    n, trial, stride, steepness = w.size, w.trial, 0.0, 0.0
    w.member[1] += 1
    for i in range(X, X + n):
        stride = max(stride, abs(trial[i] - point[i]))
    if accepted:
        copy(trial, point, w.length)
    if w.logs == 1:
        for i in range(X + n, X + 2 * n):
            steepness = max(steepness, abs(point[i] * point[i + n]))
        entry = w.log[entries * (LOGGED + 2 * n) :]
        entry[0], entry[1], entry[2] = float(index), float(w.member[1]), 1.0 if accepted else 0.0
        entry[3], entry[4], entry[5] = point[COST], steepness, stride
        entry[6], entry[7] = damping, gain
        copy(point[X:], entry[LOGGED:], n)
        copy(trial[X:], entry[LOGGED + n :], n)
    return entries + w.logs


def project(w: Run, point: Floats) -> None:
    """Solve for the linear parameters, and linearise there."""
    spare = w.spare
    copy(point, spare, X + w.size)
    for i in range(w.size):
        w.damping[i] = 0.0
        if w.quadratic == 1 and w.linear[i] == 1:
            spare[X + i] = min(max(0.0, w.lower[i]), w.upper[i])
    linearise(w, spare)
    step(w, spare, point, True)
    linearise(w, point)
    if w.quadratic == 0 and not point[COST] < spare[COST]:
        copy(spare, point, w.length)


def set_shape(w: Run, point: Floats) -> None:
    """Find what the damping multiplies: the curvature that the linear parameters cannot absorb."""
    n, matrix, across = w.size, w.matrix, w.across
    for i in range(n):
        ratio = min(w.scales[i] / point[X + n + i], levenberg.MOST_RATIO)
        w.shape[i] = ratio * ratio
    if w.projects == 1:
        for i in range(n):
            copy(point[X + (3 + i) * n :], matrix[i * across :], n)
        for k in range(n):
            if w.linear[k] == 1:
                eliminate(w, k, 1 / (matrix[k * across, k] + RIDGE))
        for i in range(n):
            left = min(1.0, max(LEAST_CURVATURE, matrix[i * across, i]))
            w.shape[i] *= 0.0 if w.linear[i] == 1 else left


def newton(w: Run, point: Floats) -> float:
    """Leave the whole Gauss-Newton step in `moved`, and give the fall that it promises."""
    for i in range(w.size):
        w.damping[i] = 0.0
    hold(w, point, False)
    return solve(w, point)


def step(w: Run, point: Floats, trial: Floats, projecting: bool) -> float:
    """Set the trial's x within the bounds, as `Box.step` does. Give the predicted fall."""
    n, crossing, predicted = w.size, True, 0.0
    hold(w, point, projecting)
    copy(point[X:], trial[X:], n)
    while crossing:
        predicted, crossing = solve(w, point), False
        for i in range(n):
            if w.held[i] == 0:
                x, norm = point[X + i], point[X + n + i]
                change = w.moved[i] / norm
                goal = x + change
                if goal < w.lower[i] or goal > w.upper[i]:
                    goal = min(max(goal, w.lower[i]), w.upper[i])
                    if not projecting and not abs(change) > INSISTENCE * abs(goal - x):
                        goal -= (1 - APPROACH) * (goal - x)
                    w.held[i], w.moved[i], crossing = 1, (goal - x) * norm, True
                trial[X + i] = goal
    return predicted


def hold(w: Run, point: Floats, nonlinear: bool) -> None:
    """Hold the parameters that are pushed against a bound, and the `nonlinear` ones if asked."""
    for i in range(w.size):
        x, slope = point[X + i], point[X + 2 * w.size + i]
        blocked = (x <= w.lower[i] and slope >= 0) or (x >= w.upper[i] and slope <= 0)
        w.held[i], w.moved[i] = 1 if blocked or (nonlinear and w.linear[i] == 0) else 0, 0.0


def solve(w: Run, point: Floats) -> float:
    """Complete the damped step in `moved`, given its held entries. Give the predicted fall."""
    n, matrix, across, held, moved = w.size, w.matrix, w.across, w.held, w.moved
    predicted, gained = 0.0, 0.0
    for i in range(n):
        slope, gram, row, pushed = point[X + 2 * n + i], point[X + (3 + i) * n :], i * across, 0.0
        for j in range(n):
            matrix[row, j] = gram[j]
            pushed += gram[j] * moved[j] if held[j] == 1 else 0.0
        matrix[row, i] += w.damping[i]
        matrix[row, n] = slope + pushed
        predicted -= moved[i] * (slope + 0.5 * pushed) if held[i] == 1 else 0.0
    for k in range(n):
        if held[k] == 0:
            pivot, right = matrix[k * across, k], matrix[k * across, n]
            if not pivot > _LEAST_PIVOT:
                gained = solve_by_orthogonalising(w, point)
                break
            gained += right * right / pivot
            eliminate(w, k, 1 / pivot)
    for i in range(n):
        if held[i] == 0:
            moved[i] = -matrix[i * across, n]
            gained += w.damping[i] * moved[i] * moved[i]
    return predicted + 0.5 * gained


def solve_by_orthogonalising(w: Run, point: Floats) -> float:
    """Eliminate as `solve` does, by modified Gram-Schmidt on J with the damping's rows below it.

    A column that the others span is left out. Give the square of the part of r that the rest span.
    """
    n, matrix, across, columns, pitch = w.size, w.matrix, w.across, w.columns, w.pitch
    gained = 0.0
    unit_columns(w, point)
    for i in range(n):
        if w.held[i] == 1:
            add(columns[i * pitch :], w.moved[i], columns[n * pitch :], pitch)
        else:
            columns[i * pitch, w.rows + i] = math.sqrt(w.damping[i])
    for k in range(n):
        if w.held[k] == 0:
            column = columns[k * pitch :]
            pivot = dot(column, column, pitch)
            inverse = 1 / pivot if pivot > SINGULAR * SINGULAR else 0.0
            for j in range(k + 1, n + 1):
                matrix[k * across, j] = dot(column, columns[j * pitch :], pitch)
                add(column, -matrix[k * across, j] * inverse, columns[j * pitch :], pitch)
            gained += matrix[k * across, n] * matrix[k * across, n] * inverse
            eliminate(w, k, inverse)
    return gained


def eliminate(w: Run, k: int, inverse: float) -> None:
    """Take one step of Gauss-Jordan elimination, given the inverse of its pivot."""
    matrix, across = w.matrix, w.across
    for part in range(across):
        matrix[k * across + part] *= inverse
    for i in range(w.size):
        if i != k:
            factor = -matrix[i * across, k]
            for part in range(across):
                matrix[i * across + part] += factor * matrix[k * across + part]


def linearise(w: Run, point: Floats) -> None:
    """Fill in a point from its x. Where the model is not finite, it is flat at infinite cost."""
    n, products, columns, pitch = w.size, w.products, w.columns, w.pitch
    norms, gradient, gram = point[X + n :], point[X + 2 * n :], point[X + 3 * n :]
    inputs = point[w.first_input :]
    w.kernel(w.table, inputs, w.member, 1, 0, 1, 0, w.rows, Output.PRODUCTS, products, 0)
    finite = products[n * (n + 2)] < math.inf
    point[COST], point[BROKEN] = 0.5 * products[n * (n + 2)] if finite else math.inf, 0.0
    safe = finite
    for i in range(n):
        square = products[i * (n + 2)]
        norms[i] = math.sqrt(square) if finite else FLAT
        safe = safe and square > 1 / SAFE and square < SAFE
    if finite and not safe:
        unit_columns(w, point)
        for i in range(n):
            for j in range(i, n + 1):
                products[i * (n + 1) + j] = dot(columns[i * pitch :], columns[j * pitch :], pitch)
    for i in range(n):
        inverse = 1 / norms[i] if safe else 1.0
        gradient[i], gram[i * n + i] = products[i * (n + 1) + n] * inverse if finite else 0.0, 1.0
        for j in range(i + 1, n):
            entry = products[i * (n + 1) + j] * inverse / (norms[j] if safe else 1.0)
            gram[i * n + j] = entry if finite else 0.0
            gram[j * n + i] = gram[i * n + j]


def unit_columns(w: Run, point: Floats) -> None:
    """Compute [J r] and the norms of J's columns, and scale those to unit length, or else to 0."""
    n, pitch, inputs = w.size, w.pitch, point[w.first_input :]
    w.kernel(
        w.table, inputs, w.member, 1, 0, 1, 0, w.rows, Output.COLUMNS, w.columns, pitch * LANES
    )
    for i in range(n + 1):
        for row in range(w.rows, pitch * LANES):
            w.columns[i * pitch, row] = 0.0
    for i in range(n):
        column = w.columns[i * pitch :]
        sizes = abs(column[0])
        for part in range(1, pitch):
            sizes += abs(column[part])
        total = np.sum(sizes)  # Its squares might overflow or underflow.
        live, inverse = total > FLAT and total < math.inf, 1 / total
        for part in range(pitch):
            column[part] = column[part] * inverse if live else 0.0
        length = math.sqrt(dot(column, column, pitch)) if live else 1.0
        for part in range(pitch):
            column[part] *= 1 / length
        point[X + n + i] = total * length if live else FLAT
        if not total < math.inf:
            point[BROKEN] = 1.0


def rounding(w: Run, point: Floats) -> float:
    """Compute the cost that comes of the model's own error and of rounding the parameters."""
    squares = w.upper[w.size]
    for i in range(X, X + w.size):
        effect = point[i] * point[i + w.size]
        squares += effect * effect
    return float(w.rounding * squares)


def dot(a: Rows, b: Rows, count: int) -> float:
    total = a[0] * b[0]
    for part in range(1, count):
        total += a[part] * b[part]
    return float(np.sum(total))


def add(source: Rows, factor: float, target: Rows, count: int) -> None:
    for part in range(count):
        target[part] += factor * source[part]


def copy(source: Floats, target: Floats, count: int) -> None:
    for cell in range(count):
        target[cell] = source[cell]
