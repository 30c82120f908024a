"""Hands the members of a small formula to the compiled steps, and takes back where they end."""

from ctypes import addressof, c_int64
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.compiled.compiler import MOST_STEPPED_ROWS
from fitq.solver.compiled.translation import LANES, rows, translated
from fitq.solver.history import Frame, StepKind
from fitq.solver.methods.box import Box
from fitq.solver.methods.finishing import POLISHING_STEPS
from fitq.solver.methods.procedures import BROKEN, COST, LOGGED, LOSS_SCALE, Run, X, advance
from fitq.solver.methods.stopping import Ending, Endings
from fitq.solver.monitor import Watch
from fitq.solver.objective.objective import Objective
from fitq.solver.objective.point import Point

_BETWEEN_LOOKS = 3e8
"""The products that are summed between looks at the clock, which take some 50 ms at most."""


class Steps(NamedTuple):
    """Damped steps if there is a `first_damping`, else Gauss-Newton's for the last digits."""

    most: Indices
    first_damping: float = 0.0
    precision: float = 0.0
    polished_until: int = 0
    """A member that damped steps bring to its minimum is then polished, up to this iteration."""


class Outcome(NamedTuple):
    point: Point
    iterations: Indices
    endings: Endings
    broken: Mask
    """The members that stand where a derivative is not finite, which only NumPy's loop mends."""
    log: Floats
    """A row for each step, in the order of the members."""


def has_native_steps(objective: Objective) -> bool:
    return objective.rows <= MOST_STEPPED_ROWS and objective.fused is not None


def run_natively(
    objective: Objective,
    linear: Indices,
    box: Box,
    x: Floats,
    curves: Indices,
    steps: Steps | None = None,
    watch: Watch | None = None,
    logged: bool = False,
) -> Outcome:
    """Step from each x, projecting the `linear` parameters. With no `steps`, only project them."""
    fused, (count, n), most = objective.fused, x.shape, 0 if steps is None else steps.most
    assert fused is not None
    fused.sweep.check((count, n + (fused.scale is not None)), curves)
    length, across, pitch = X + (3 + n) * n, n // LANES + 1, (objective.rows + n) // LANES + 1
    points = np.empty((count, length + 2 * n + 1))
    points[:, X : X + n], points[:, -1] = x, objective.energy(curves)
    points[:, length : length + n], points[:, length + n : -1] = box.lower, box.upper
    points[:, LOSS_SCALE] = 1.0 if fused.scale is None else fused.scale[curves]
    members, flags = np.zeros((count, 4), np.int64), np.zeros((2, n), np.int64)
    members[:, 0], members[:, 2], flags[0, linear] = curves, most, 1
    longest = max(members[:, 2].tolist(), default=0) + POLISHING_STEPS * bool(
        steps and steps.polished_until
    )
    log = np.empty((count * longest * logged, LOGGED + 2 * n))
    run = Run(
        kernel=fused.sweep.native,
        table=fused.sweep.address,
        first_input=X if fused.scale is None else LOSS_SCALE,
        rows=objective.rows,
        size=n,
        quadratic=objective.noise.quadratic,
        linear=flags,
        held=flags[1],
        projects=len(linear) > 0,
        polishes=steps is not None and (not steps.first_damping or steps.polished_until > 0),
        limit=steps.polished_until if steps else 0,
        first_damping=steps.first_damping if steps else 0.0,
        precision=steps.precision if steps else 0.0,
        rounding=2 * objective.accuracy**2,
        members=members,
        points=points,
        logs=logged,
        log=log,
        length=length,
        across=across,
        pitch=pitch,
        room=rows(n * across + (n + 1) * pitch + (3 * length + 4 * n) // LANES + 1, LANES),
    )
    share = max(int(_BETWEEN_LOOKS / ((longest + 1) * (objective.rows + 100) * (n + 4) ** 2)), 1)
    entries, late = c_int64(0), count
    for first in range(0, count, share):
        if first < late and watch is not None and watch.expired():
            late, members[first:, 2] = first, 0
        last = min(first + share, count)
        translated(advance).run(run.address, first, last, entries.value, addressof(entries))
    members[late:, 3] = Ending.TIME_LIMIT
    cells = np.ascontiguousarray(points[:, :length].T)
    x, norms, gradient = (cells[first : first + n].T for first in range(X, X + 3 * n, n))
    gram = cells[X + 3 * n :].reshape(n, n, count).T
    point = Point(x, curves, cells[COST], norms, gram, gradient)
    return Outcome(point, members[:, 1], members[:, 3], cells[BROKEN] > 0, log[: entries.value])


def logged_frame(log: Floats, members: Indices, first: Indices) -> Frame:
    """Give a log as entries of the history of these members, which had taken `first` iterations."""
    cells = log.T.copy()
    (own, taken), (parameters, trial) = cells[:2].astype(np.intp), np.vsplit(cells[LOGGED:], 2)
    accepted, cost, gradient_norm, step_norm, damping, gain = cells[2:LOGGED]
    figures = cost, gradient_norm, step_norm, damping, np.nan, gain
    kinds = np.where(np.isnan(damping), StepKind.GN.value, StepKind.LM.value)
    return Frame(
        members[own], first[own] + taken, kinds, accepted > 0, parameters.T, trial.T, *figures
    )
