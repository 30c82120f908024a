"""What the integrator is given and what it keeps, laid out for machine code to read.

A `Row` has a quantity in lane 0, and its derivatives by some parameters in the other lanes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

from fitq.solver.arrays import Floats, Indices
from fitq.solver.compiled.translation import Record, Rows

Equations: TypeAlias = Callable[[Rows, Rows, Floats, Rows], None]
"""Given the states, the parameters and the scalars, fills in the rows of some expressions."""

KNOT, SINCE, STEP, CELLS = range(4)
"""Places among the scalars. The time is that of the last stop plus the time since, so that a
short step keeps its digits. The cells of that stop follow, and then the modes of the switches."""


class Stops(Record):
    """For each of some curves, the ascending times at which a step must end."""

    own: int
    """1 if each member has a curve of its own, and 0 if all share one."""
    count: int
    times: Floats
    """(curves, count), padded with infinity."""
    first: Indices
    """The stop of each curve at which the states have their initial values."""
    spans: Floats
    width: int
    cells: Floats
    """(curves, count, width): the level and slope of each input from there on, and any doses."""
    dosed: Indices
    driven: int
    """Whether there are inputs."""


class Job(Record):
    """Integrations to be done. One has the derivatives by as many parameters as its lanes hold."""

    tolerance: float
    most_steps: int
    parameters: int
    derivatives: int
    by: Indices
    states: int
    """Those that go into the track."""


class Work(Record):
    """The integration in progress. It can be left after any step, and taken up again."""

    size: int
    lanes: int
    initial: Equations
    rates: Equations
    doses: Equations
    unrolled: int
    all_stages: Equations
    """If `unrolled`, the explicit method's stages as one function."""
    parameters: Rows
    scalars: Floats

    member: int
    batch: int
    """The first of the derivatives that are in the lanes."""
    stop: int
    """The next stop, as a position among those of all curves."""
    end: int
    hop: float
    """The time from the last stop to the next."""
    since: float
    span: float
    step: float
    steps_left: int
    rejections: int

    y: Rows
    ahead: Rows
    """The states at the end of the step that is being tried."""
    slopes: Rows
    """The slope at `y`, followed by those of the stages."""
    trial: Rows
    tolerance: float
    peaks: Rows
    """The largest size that each state has had, followed by the largest of all."""
    floors: Rows
    weights: Rows
    scales: Rows
    """Three rows that say how each lane's error is measured: see `tolerances`."""

    stiff: int
    tries: int
    """Explicit steps since the last stop, or implicit ones that were too short to pay."""
    patience: int
    explicit_step: float
    paid: int
    stages: Rows
    previous: Rows
    corrections: Rows
    previous_step: float
    still: Rows
    """The parameters with no derivatives."""
    jacobian: Floats
    real: Floats
    complex: Floats
    real_pivots: Indices
    complex_pivots: Indices

    switches: int
    guards: Equations
    modes: int
    """Where the modes are among the scalars."""
    counting: Indices
    """Whether each switch is a floor, and not a sign."""
    here: Rows
    """The guard of each switch at `y`, followed by the rate of change of each."""
    there: Rows
    sides: Rows
    """As `here`, for each side of a switch along which the states slide."""
    before: Rows
    below: Rows
    probe: Rows
    delay: Rows
    sliding: int
    slack: float
    aim: float
    """The length of a step that should just reach a switch, or zero."""
    aims: int
