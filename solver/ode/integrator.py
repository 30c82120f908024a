"""A system made ready to integrate: as machine code where that can be had, or else by Python."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from ctypes import addressof, c_bool
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fitq.solver.arrays import Floats
from fitq.solver.compiled.translation import LANES, plain, rows, translated
from fitq.solver.expression.graph import walk
from fitq.solver.monitor import current_watch
from fitq.solver.ode import course
from fitq.solver.ode.equations import Interpreted, compiled, compiled_stages
from fitq.solver.ode.lowering import Lowered
from fitq.solver.ode.tolerances import lane_scales
from fitq.solver.ode.workspace import Job, Stops, Work

_EQUATIONS = ("initial", "rates", "doses", "guards")
_STAGES = 12
_WORK_BETWEEN_LOOKS = 400_000
"""Steps times the work of each, by states and operations: tens of milliseconds of machine code."""
_GRACE_FOR_ONE, _GRACE_FOR_MANY = 1.0, 0.3
"""Seconds past the deadline at which all integrations stop. One point may be the best so far."""


class Accuracy(NamedTuple):
    tolerance: float
    most_steps: int
    """Past these, and a few more for each stop, an integration has failed."""


class Integrator:
    """The integrator of one system, which any number of threads may use at once."""

    def __init__(self, system: Lowered, states: int) -> None:
        self.system, self.states = system, states
        graphs = {name: roots for name in _EQUATIONS if (roots := getattr(system, name))}
        self._equations: dict[str, Any] = {name: compiled(roots) for name, roots in graphs.items()}
        self.is_compiled = None not in self._equations.values()
        self._integrate: Callable[..., bool] = course.integrate
        self._gather: Callable[..., bool] = course.gather
        work = max(len(system.rates), 4) ** 2 + len(walk(system.rates + system.guards)) // 4
        self._allowance = max(_WORK_BETWEEN_LOOKS // work, 1)
        if self.is_compiled:
            self._integrate, self._gather = _native(course.integrate), _native(course.gather)
            if stages := compiled_stages(system.rates):
                self._equations |= {"unrolled": 1, "all_stages": stages}
        else:
            # Python is so slow that it looks at the time in each evaluation, not each allowance.
            self._equations = {
                name: Interpreted(roots, self._check_time) for name, roots in graphs.items()
            }
            self._integrate = np.errstate(all="ignore")(course.integrate)
        self._own = threading.local()

    def job(self, by: tuple[str, ...], accuracy: Accuracy) -> Job:
        names = self.system.parameters
        return Job(
            tolerance=accuracy.tolerance,
            most_steps=accuracy.most_steps,
            parameters=len(names),
            derivatives=len(by),
            by=np.array([names.index(name) for name in by], dtype=np.intp),
            states=self.states,
        )

    def track(self, job: Job, stops: Stops, points: Floats) -> tuple[Floats, bool]:
        """The states and their derivatives as (members, stops, states, 1 + derivatives).

        They are NaN from where an integration failed. The flag is false if the time ran out first.
        """
        track = np.full((len(points), stops.count, self.states, job.derivatives + 1), np.nan)
        work = self._work(LANES if self.is_compiled else max(job.derivatives + 1, LANES))
        run = partial(self._integrate, work, job, stops, len(points), points.ravel(), track.ravel())
        self._own.grace = _GRACE_FOR_ONE if len(points) == 1 else _GRACE_FOR_MANY
        with suppress(TimeoutError):
            calls = 0
            while not run(calls, self._allowance):
                self._check_time()
                calls += 1
            return track, True
        return track, False

    def _check_time(self) -> None:
        watch = current_watch()
        if watch and watch.expired() and time.monotonic() > watch.deadline + self._own.grace:
            raise TimeoutError

    def gather(self, stops: Stops, track: Floats, state: int, places: Floats, out: Floats) -> bool:
        """Fill `out`, as (derivatives + 1, members, places), if each of the places is a stop."""
        members, _, states, width = track.shape
        stride = places.shape[1] * (len(places) > 1)
        wanted = (places.shape[1], stride, places.astype(float, order="C").ravel(), out.ravel())
        chosen = track.ravel()[state * width :]
        return self._gather(stops, members, chosen, states * width, width, *wanted)

    def _work(self, lanes: int) -> Work:
        work: Work | None = getattr(self._own, "work", None)
        if work is None or work.lanes != lanes:
            work = self._own.work = _allocated(self.system, lanes, self._equations)
        return work


def _native(procedure: Callable[..., bool]) -> Callable[..., bool]:
    run = translated(procedure).run

    def call(*arguments: Any) -> bool:
        result = c_bool()
        run(*map(plain, arguments), addressof(result))
        return result.value

    return call


def _allocated(system: Lowered, lanes: int, equations: dict[str, Any]) -> Work:
    size, switches, parameters = len(system.rates), len(system.counting), len(system.parameters)
    counts = {
        **dict.fromkeys(("y", "ahead", "trial", "floors", "weights", "before", "below"), size),
        **dict.fromkeys(("stages", "previous"), 3 * size),
        **dict.fromkeys(("parameters", "still"), parameters),
        **dict.fromkeys(("here", "there"), 2 * switches),
        "slopes": _STAGES * size,
        "peaks": size + 1,
        "scales": 3,
        "corrections": 3 * size + 6,
        "sides": 2 + 2 * switches,
        "probe": 2 * size,
        "delay": 1,
    }
    parts = np.split(rows(sum(counts.values()), lanes), np.cumsum([*counts.values()])[:-1])
    work = Work(
        size=size,
        lanes=lanes,
        scalars=np.zeros(system.modes + switches),
        jacobian=np.zeros(size * size),
        real=np.zeros(size * size),
        complex=np.zeros(4 * size * size),
        real_pivots=np.zeros(size, dtype=np.intp),
        complex_pivots=np.zeros(2 * size, dtype=np.intp),
        switches=switches,
        modes=system.modes,
        counting=np.array(system.counting, dtype=np.intp),
        **equations,
        **dict(zip(counts, parts, strict=True)),
    )
    lane_scales(work.scales)
    return work
