"""The times at which steps must end, with the inputs and doses at each, from a curve's columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.model import Columns
from fitq.solver.ode.workspace import Stops


class Reading(NamedTuple):
    """How a system reads its columns."""

    time: str
    start: float | None
    inputs: tuple[str, ...]
    amounts: tuple[tuple[str, ...], ...]


def stops_of(reading: Reading, context: Columns, places: Floats | None = None) -> Stops:
    """A stop for the start, for each row of the context, and for each of the places."""
    given = [context[reading.time], *([] if places is None else [places])]
    curves = max(map(len, [*given, *context.values()]))
    earliest = np.fmin.reduce(given[0], axis=1, initial=np.inf, keepdims=True)
    start = earliest if reading.start is None else np.full((1, 1), reading.start)
    times = side_by_side([start, *given], curves)
    times[~np.isfinite(times)] = np.inf
    # Equal times keep their order: the start comes before any dose, and an input may leap.
    order = np.argsort(times, axis=1, kind="stable")
    order += times.shape[1] * np.arange(curves)[:, None]
    times = times.take(order)
    timed = times < np.inf

    def arranged(name: str) -> Floats:
        gaps = np.full((1, times.shape[1] - given[0].shape[1]), np.nan)
        column = side_by_side([gaps[:, :1], context[name], gaps[:, 1:]], curves).take(order)
        return np.where(timed, column, np.nan)

    cells = [each for name in reading.inputs for each in _lines(times, arranged(name))]
    dosed = np.zeros(times.shape, dtype=np.intp)
    for names in reading.amounts:
        read = [arranged(name) for name in names]
        due = ~np.isnan(read).any(axis=0)
        dosed |= due
        cells += [np.asarray(due, dtype=float), *read]
    return Stops(
        own=int(curves > 1),
        count=times.shape[1],
        times=times.ravel(),
        first=np.count_nonzero(times < start, axis=1).clip(max=times.shape[1] - 1),
        spans=np.where(timed, times, -np.inf).max(axis=1) - start[:, 0],
        width=len(cells),
        cells=np.stack(cells, axis=-1).ravel() if cells else np.zeros(0),
        dosed=dosed.ravel(),
        driven=len(reading.inputs),
    )


def side_by_side(parts: Sequence[Floats], curves: int = 1) -> Floats:
    """Join columns, of which some may be shared by all curves."""
    curves = max(curves, *map(len, parts))
    joined = np.empty((curves, sum(part.shape[1] for part in parts)))
    first = 0
    for part in parts:
        joined[:, first : first + part.shape[1]] = part
        first += part.shape[1]
    return joined


@np.errstate(all="ignore")
def _lines(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """An input's level at each stop, and its slope from there. It is level beyond its ends."""
    count, known = times.shape[1], ~np.isnan(values)
    before = np.maximum.accumulate(np.where(known, np.arange(count), -1), axis=1)
    after = np.minimum.accumulate(np.where(known, np.arange(count), count)[:, ::-1], axis=1)
    following = np.hstack([after[:, -2::-1], np.full((len(times), 1), count)])
    before = np.where(before < 0, following, before).clip(max=count - 1)
    following = np.where(following == count, before, following)
    t0, t1, u0, u1 = (
        np.take_along_axis(array, places, axis=1)
        for array in (times, values)
        for places in (before, following)
    )
    slopes = np.where(t1 > t0, (u1 - u0) / (t1 - t0), 0.0)
    return u0 + slopes * (times - t0), slopes
