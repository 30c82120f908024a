"""A system's states at the times that are asked for, shared by the responses that read them."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.cache import cached, footprint
from fitq.solver.expression.graph import Node
from fitq.solver.expression.system import Dose, Dynamics
from fitq.solver.model import Columns
from fitq.solver.model.block import of_curves
from fitq.solver.ode.integrator import Accuracy, Integrator
from fitq.solver.ode.lowering import lower
from fitq.solver.ode.workspace import Job, Stops


class Reading(NamedTuple):
    """How a system reads its columns."""

    time: str
    start: float | None
    inputs: tuple[str, ...]
    amounts: tuple[tuple[str, ...], ...]
    held: tuple[str, ...]
    """The inputs that keep each value until the next."""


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

    cells = [
        each
        for name in reading.inputs
        for each in _lines(times, arranged(name), name in reading.held)
    ]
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
def _lines(times: Floats, values: Floats, held: bool) -> tuple[Floats, Floats]:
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
    slopes = np.where((t1 > t0) & (not held), (u1 - u0) / (t1 - t0), 0.0)
    return u0 + slopes * (times - t0), slopes


_MOST_TRACKED = 2_000_000
"""The numbers that are integrated at once, unless one member has more."""
_SPARSE, _FEW_STOPS = 4, 200
"""Places this much fewer than the rows get an integration of their own, with fewer stops."""
_COMPILED_BYTES = 300_000
"""About the memory of a small system's machine code and workspace."""

_LAST = threading.local()
"""Each thread's last integration. The next response of the same system asks for the same one."""


def system_of(dynamics: Dynamics) -> "System":
    """Give the one `System` of equal dynamics."""
    rates, initial = tuple(dynamics.rates.items()), tuple(dynamics.initial.items())
    return _system(
        dynamics.time, rates, initial, dynamics.start, dynamics.doses, tuple(dynamics.joins.items())
    )


@cached
def _system(
    time: str,
    rates: tuple[tuple[str, Node], ...],
    initial: tuple[tuple[str, Node], ...],
    start: float | None,
    doses: tuple[Dose, ...],
    joins: tuple[tuple[str, str], ...],
) -> "System":
    return System(Dynamics(time, dict(rates), dict(initial), start, doses, dict(joins)))


class System:
    """A system of differential equations, with its integrator.

    Nothing is compiled until it is first integrated, so planning a request stays cheap.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.lowered = lowered = lower(dynamics)
        held = tuple(name for name, join in dynamics.joins.items() if join == "hold")
        self.reading = Reading(dynamics.time, dynamics.start, lowered.inputs, lowered.amounts, held)
        read = (dynamics.time, *lowered.inputs, *(n for names in lowered.amounts for n in names))
        self.columns = tuple(dict.fromkeys(read))
        self.nbytes = _COMPILED_BYTES + footprint(lowered)
        self._jobs: dict[tuple[tuple[str, ...], Accuracy], Job] = {}

    @cached_property
    def integrator(self) -> Integrator:
        return Integrator(self.lowered, len(self.dynamics.rates))

    def fill(
        self,
        outputs: Sequence[tuple[int, Floats]],
        parameters: Mapping[str, Any],
        by: tuple[str, ...],
        places: Floats,
        context: Columns,
        accuracy: Accuracy,
    ) -> None:
        """Fill an array for each of some states, as (derivatives + 1, members, places)."""
        if (job := self._jobs.get((by, accuracy))) is None:
            job = self._jobs[by, accuracy] = self.integrator.job(by, accuracy)
        members, count = outputs[0][1].shape[1:]
        if places.shape[1] != count:
            places = np.broadcast_to(places, (len(places), count))
        points = np.empty((members, len(self.lowered.parameters)))
        for k, name in enumerate(self.lowered.parameters):
            points[:, k : k + 1] = parameters[name]
        columns = [context[name] for name in self.columns]
        if columns[0].shape[1] > _SPARSE * places.shape[1] + _FEW_STOPS:
            columns = _eventful(columns, places)
        each = (columns[0].shape[1] + places.shape[1]) * len(self.dynamics.rates) * (len(by) + 1)
        if members == 1 or members * each <= _MOST_TRACKED:
            self._fill(outputs, job, points, places, columns)
            return
        for part in _parts(members, max(_MOST_TRACKED // each, 1)):
            own = [(state, np.empty_like(out[:, part], order="C")) for state, out in outputs]
            cut = [of_curves(column, part) for column in (places, *columns)]
            self._fill(own, job, points[part], cut[0], cut[1:])
            for (_, out), (_, filled) in zip(outputs, own, strict=True):
                out[:, part] = filled

    def _fill(
        self,
        outputs: Sequence[tuple[int, Floats]],
        job: Job,
        points: Floats,
        places: Floats,
        columns: Sequence[Floats],
    ) -> None:
        """Fill the arrays for one set of places.

        Measured rows are all stops, and share an integration. Other places get their own.
        """
        cells = tuple((len(column), column.tobytes()) for column in columns)
        key = job, points.shape, points.tobytes(), cells
        last = getattr(_LAST, "integration", None)
        if last is not None and last[0] == key:
            stops, track = last[1:]
        else:
            shared = all(curves == 1 for curves, _ in cells)
            stops = (_remembered_stops if shared else _stops)(self.reading, self.columns, cells)
            track, whole = self.integrator.track(job, stops, points)
            kept = whole and track.size <= _MOST_TRACKED
            _LAST.integration = (key, stops, track) if kept else None
        for state, out in outputs:
            if not self.integrator.gather(stops, track, state, places, out):
                context = dict(zip(self.columns, columns, strict=True))
                stops = stops_of(self.reading, context, places)
                track, _ = self.integrator.track(job, stops, points)
                self.integrator.gather(stops, track, state, places, out)


def _eventful(columns: Sequence[Floats], places: Floats) -> list[Floats]:
    """Only the rows that hold the start, a dose or an input, followed by a row for each place."""
    times, *others = columns
    kept = (times == np.fmin.reduce(times, axis=1, keepdims=True)).any(axis=0)
    for column in others:
        kept |= ~np.isnan(column).all(axis=0)
    gaps = np.full((1, places.shape[1]), np.nan)
    return [
        side_by_side([column[:, kept], gaps if index else places])
        for index, column in enumerate(columns)
    ]


def _parts(count: int, most: int) -> Iterator[slice]:
    return (slice(first, first + most) for first in range(0, count, most))


def _stops(reading: Reading, names: Sequence[str], cells: Sequence[tuple[int, bytes]]) -> Stops:
    columns = (np.frombuffer(content).reshape(curves, -1) for curves, content in cells)
    return stops_of(reading, dict(zip(names, columns, strict=True)))


_remembered_stops = cached(_stops)
