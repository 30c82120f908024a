"""The iteration loop, and what it asks of a method: to propose a step, and then to judge it.

It serves a single fit, a batch, a search, a profile and a bootstrap.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, Mask, every, some, take
from fitq.solver.history import Frame, StepKind, Trace
from fitq.solver.methods.box import Box, Step
from fitq.solver.methods.jacobians import Exact
from fitq.solver.methods.linear import max_norm
from fitq.solver.methods.stopping import Ending, Endings, Stopping, running
from fitq.solver.monitor import Watch, current_watch
from fitq.solver.objective.point import Point


class Review(NamedTuple):
    """Whether a step is taken, and what the history says of it."""

    accepted: Mask
    kind: Array | int
    gain_ratio: Floats | float = math.nan
    damping: Floats | float = math.nan
    trust_radius: Floats | float = math.nan


class Strategy(ABC):
    """Every array that a strategy keeps as an attribute has one entry a member."""

    descends = True
    """Whether an accepted step never raises the cost by more than rounding."""

    def begin(self, point: Point) -> None:  # noqa: B027
        """Set up the state for these members."""

    @abstractmethod
    def propose(self, point: Point, box: Box) -> Step: ...

    @abstractmethod
    def review(self, point: Point, trial: Point, step: Step) -> Review: ...

    def keep(self, members: Indices) -> None:
        """Forget all but these members."""
        for name, state in vars(self).items():
            if isinstance(state, np.ndarray):
                setattr(self, name, take(state, members))
            elif isinstance(state, Strategy):
                state.keep(members)


class Stage(NamedTuple):
    """A way to iterate, and the most steps that it may take."""

    jacobian: Exact
    strategy: Strategy
    stopping: Stopping
    steps: int


class Descent:
    """Members on their way down: where each stands, after how many steps, and how it ended."""

    def __init__(
        self, point: Point, box: Box, watch: Watch, trace: Trace | None = None, limit: int = 1 << 30
    ) -> None:
        """`limit` caps each member's iterations over all stages."""
        self.start, self.first_cost = point.x, point.cost
        self.point = point.copy()
        """Only `place` changes this, since a lone member's point is also in its history."""
        self.box = box
        self.watch = watch
        self.trace = trace
        self.limit = limit
        self.iterations = np.zeros(size := len(point), dtype=np.intp)
        self.endings: Endings = np.zeros(size, dtype=np.intp)
        if not every(finite := point.cost < np.inf):
            self.endings[~finite] = _without_cost(point)
        self.drifting = np.zeros(point.x.shape, dtype=bool)
        """The parameters that were on their way to a limit when their member was ended."""
        self.rough = np.zeros(size, dtype=bool)
        """The members whose last digits are still to be polished."""
        self.record(np.arange(size), point)

    def place(self, members: Indices, point: Point) -> None:
        """Have these members stand at a point."""
        if len(self.endings) == 1:
            self.point = point
        elif len(members) == len(self.endings):
            self.point = point.copy()
        else:
            self.point.put(members, point)

    def record(self, members: Indices, point: Point) -> None:
        """Enter a point in the history that no step led to."""
        if self.trace is not None:
            self.enter(partial(_start_entry, members, self.iterations[members], point), members)

    def enter(self, entry: Callable[[], Frame], members: Indices) -> None:
        """Add to the history. Many members' entries are made at once, to free their points."""
        assert self.trace is not None
        if len(members) == 1:
            self.trace.defer(entry)
        else:
            self.trace.add(entry())

    def run(self, stage: Stage, members: Indices, within: Box | None = None) -> None:
        """Iterate until each of these members has ended. Those that end leave the batch.

        `members` ascend. `within` replaces the bounds for this stage.
        """
        if not len(members):
            return
        jacobian, strategy, stopping, steps = stage
        point = self.point
        if len(point) > 1:  # Those that end are written into it while the others go on.
            point = point.copy() if len(members) == len(point) else point.take(members)
        box = (within or self.box).take(members)
        iteration, best = self.iterations[members], None if strategy.descends else point
        # No member runs out of steps sooner than this.
        spare = min(steps, self.limit - int(iteration[iteration.argmax()]))
        for part in (jacobian, strategy, stopping):
            part.begin(point)
        for taken in count():
            if self.watch.expired():
                self.end(members, best or point, iteration + taken, Ending.TIME_LIMIT)
                return
            step = strategy.propose(point, box)
            endings = stopping.check(point, step, box)
            if taken >= spare:
                endings = self._with_spent(endings, iteration + taken, taken >= steps)
            if endings is not None:
                if self.watch.expired():  # The test may rest on a pass that was given up.
                    endings = np.full(len(members), Ending.TIME_LIMIT.value)
                if every(endings):
                    self.end(members, point, iteration + taken, endings)
                    return
                done, going = endings.nonzero()[0], running(endings)
                self.end(members[done], point.take(done), iteration[done] + taken, endings[done])
                members, iteration = members[going], iteration[going]
                point, box = point.take(going), box.take(going)
                best = best and best.take(going)
                step = Step(take(step.trial, going), step.predicted_reduction[going])
                for part in (jacobian, strategy, stopping):
                    part.keep(going)

            trial = jacobian.trial(point, step.trial, box)
            review = strategy.review(point, trial, step)
            stopping.hear(point, trial, review.accepted)
            origin, point = point.x, jacobian.advance(point, trial, review.accepted, box)
            del trial  # In a large batch, each point that is kept takes megabytes.
            if best is not None:
                best = point.where(point.cost < best.cost, best)
            if self.trace is not None:
                described = members, iteration, taken + 1, origin, step, review
                self.enter(partial(_entry, *described, point), members)
                self.watch.show(self.trace)

    def _with_spent(
        self, endings: Endings | None, iterations: Indices, over: bool
    ) -> Endings | None:
        """End those too that have used all their iterations, or all if the stage is `over`."""
        if not some(spent := (iterations >= self.limit) | over):
            return endings
        unfinished = spent * Ending.MAX_ITERATIONS.value
        return unfinished if endings is None else np.where(endings, endings, unfinished)

    def end(
        self, members: Indices, point: Point, iterations: Indices, endings: Endings | Ending
    ) -> None:
        self.place(members, point)
        self.iterations[members] = iterations
        self.endings[members] = endings


def _without_cost(point: Point) -> Ending:
    """Say why a start has no finite cost. Past the deadline, its evaluation may have been cut."""
    watch = current_watch()
    is_late = point.is_unexplored or (watch is not None and watch.expired())
    return Ending.TIME_LIMIT if is_late else Ending.NOT_FINITE


def _start_entry(members: Indices, iteration: Indices, point: Point) -> Frame:
    steepness = np.where(np.isfinite(point.cost), max_norm(point.gradient), np.nan)
    kind = StepKind.START.value
    return Frame(members, iteration, kind, True, point.x, point.x, point.cost, steepness)


def _entry(
    members: Indices,
    first: Indices,
    taken: int,
    origin: Floats,
    step: Step,
    review: Review,
    point: Point,
) -> Frame:
    return Frame(
        members,
        first + taken,
        review.kind,
        review.accepted,
        point.x,
        step.trial,
        point.cost,
        max_norm(point.gradient),
        max_norm(step.trial - origin),
        review.damping,
        review.trust_radius,
        review.gain_ratio,
    )
