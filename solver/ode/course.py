"""Integrations from the initial values to the last stop, one member after another."""

import math

from fitq.solver.arrays import Floats
from fitq.solver.ode.stepping import PATIENCE, try_step
from fitq.solver.ode.switches import release, restart, settle, survey, tighten
from fitq.solver.ode.tolerances import REACH, note_peaks, set_reach
from fitq.solver.ode.workspace import CELLS, KNOT, SINCE, Job, Stops, Work

_STEPS_A_STOP = 25
_STEPS_A_DOSE = 200
"""What each stop and each dose add to the steps that an integration may take."""


def integrate(
    w: Work,
    job: Job,
    stops: Stops,
    members: int,
    points: Floats,
    track: Floats,
    calls: int,
    allowance: int,
) -> bool:
    """Fill the track for some steps, and say whether it is done. `calls` counts the earlier tries.

    `points` is (members, parameters), and the track (members, stops, states, 1 + derivatives).
    It is left as it was from where an integration fails.
    """
    if calls == 0:
        w.member, w.batch, w.end = 0, 0, 0
    length = stops.count * job.states * (job.derivatives + 1)
    while w.member < members and allowance > 0:
        allowance -= 1
        if w.end == 0:
            begin(w, job, stops, points[w.member * job.parameters :], w.member * stops.own)
        elif w.stop == w.end or w.steps_left <= 0:
            w.end = 0
            w.batch += w.lanes - 1
            if w.batch >= job.derivatives:
                w.member, w.batch = w.member + 1, 0
        elif w.since < w.hop:
            try_step(w)
        else:
            record(w, job, w.stop + stops.count - w.end, track[w.member * length :])
            pass_stop(w, stops)
    return w.member == members


def begin(w: Work, job: Job, stops: Stops, point: Floats, curve: int) -> None:
    for k in range(job.parameters):
        w.parameters[k], w.still[k] = 0.0, 0.0
        w.parameters[k, 0], w.still[k, 0] = point[k], point[k]
    w.scales[REACH] = 0.0
    for lane in range(1, min(w.lanes, job.derivatives - w.batch + 1)):
        chosen = job.by[w.batch + lane - 1]
        w.parameters[chosen, lane] = 1.0
        set_reach(w, lane, point[chosen])
    w.stop, w.end = curve * stops.count + stops.first[curve], (curve + 1) * stops.count
    w.tolerance, w.steps_left, w.span = job.tolerance, job.most_steps, stops.spans[curve]
    w.step, w.hop, w.rejections = 0.01 * w.span, 0.0, 0
    w.stiff, w.patience, w.sliding = 0, PATIENCE, -1
    read_cells(w, stops)
    w.initial(w.y, w.parameters, w.scalars, w.y)
    for i in range(w.size + 1):
        w.peaks[i] = 0.0
    for k in range(w.switches):
        w.scalars[w.modes + k] = 0.0
    restart(w)
    tighten(w)
    resume(w)


def record(w: Work, job: Job, stop: int, track: Floats) -> None:
    width = job.derivatives + 1
    lanes = min(w.lanes, width - w.batch)
    for state in range(job.states):
        at = (stop * job.states + state) * width
        if w.batch == 0:
            track[at] = w.y[state, 0]
        for lane in range(1, lanes):
            track[at + w.batch + lane] = w.y[state, lane]


def read_cells(w: Work, stops: Stops) -> None:
    w.since = 0.0
    w.scalars[KNOT], w.scalars[SINCE] = stops.times[w.stop], 0.0
    for k in range(stops.width):
        w.scalars[CELLS + k] = stops.cells[w.stop * stops.width + k]


def pass_stop(w: Work, stops: Stops) -> None:
    read_cells(w, stops)
    if stops.dosed[w.stop] > 0:
        w.doses(w.y, w.parameters, w.scalars, w.trial)
        for i in range(w.size):
            w.y[i] = w.y[i] + w.trial[i]
        w.previous_step = 0.0
        w.steps_left += _STEPS_A_DOSE
    if stops.dosed[w.stop] > 0 or stops.driven > 0 or w.switches > 0:
        resume(w)
    w.stop += 1
    w.steps_left += _STEPS_A_STOP
    w.tries = w.tries * w.stiff
    if w.stop < w.end:
        w.hop = stops.times[w.stop] - w.scalars[KNOT]
        if not w.hop < math.inf:
            w.stop = w.end


def resume(w: Work) -> None:
    """Go on integrating after the states or the inputs may have jumped."""
    if w.sliding >= 0:
        release(w)
    survey(w, 0.0, w.y, w.slopes, w.here)
    if w.switches > 0 and settle(w):
        w.previous_step = 0.0
    note_peaks(w)


def gather(
    stops: Stops,
    members: int,
    track: Floats,
    pitch: int,
    width: int,
    count: int,
    stride: int,
    places: Floats,
    out: Floats,
) -> bool:
    """Copy the track at some times into `out`, and say whether all of them are stops.

    `out` is (width, members, count), with the values after the derivatives. One stop follows
    another in the track by `pitch`, and one member's places follow another's by `stride`. Of equal
    stops the first is taken, which is before any dose.
    """
    found = True
    for member in range(members):
        times = stops.times[member * stops.own * stops.count :]
        for row in range(count):
            time = places[member * stride + row]
            low, high = 0, stops.count - 1
            while low < high:
                middle = (low + high) >> 1
                earlier = times[middle] < time
                low, high = (middle + 1 if earlier else low), (high if earlier else middle)
            known = times[low] == time
            found = found and (known or not abs(time) < math.inf)
            at = (member * stops.count + low) * pitch
            for k in range(width):
                slot = k - 1 if k > 0 else width - 1
                out[(slot * members + member) * count + row] = track[at + k] if known else math.nan
    return found
