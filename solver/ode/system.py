"""A system's states at the times that are asked for, shared by the responses that read them."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.expression.cache import cached, footprint
from fitq.solver.expression.graph import Node
from fitq.solver.expression.system import Dose, Dynamics
from fitq.solver.model import Columns
from fitq.solver.ode.integrator import Accuracy, Integrator
from fitq.solver.ode.lowering import lower
from fitq.solver.ode.stops import Reading, side_by_side, stops_of
from fitq.solver.ode.workspace import Job, Stops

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
    return _system(dynamics.time, rates, initial, dynamics.start, dynamics.doses)


@cached
def _system(
    time: str,
    rates: tuple[tuple[str, Node], ...],
    initial: tuple[tuple[str, Node], ...],
    start: float | None,
    doses: tuple[Dose, ...],
) -> "System":
    return System(Dynamics(time, dict(rates), dict(initial), start, doses))


class System:
    """Nothing is compiled until it is first integrated, so planning a request stays cheap."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self.lowered = lowered = lower(dynamics)
        self.reading = Reading(dynamics.time, dynamics.start, lowered.inputs, lowered.amounts)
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
            cut = [column if len(column) == 1 else column[part] for column in (places, *columns)]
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
        """Measured rows are all stops, and share an integration. Other places get their own."""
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
