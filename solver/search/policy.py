"""When a fit is doubted and searched again, and which of the two fits is kept.

A single fit and every curve of a batch follow these rules alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, some
from fitq.solver.calibration import calibrate, has_scales, is_closer, opening
from fitq.solver.inference.assessment import Assessment
from fitq.solver.inference.doubt import Suspicion, plain_and_close, unconvincing
from fitq.solver.inference.findings import Strength
from fitq.solver.inference.fits import CONCERNS, Concern
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import Ending, converged
from fitq.solver.model.waves import phase_advance
from fitq.solver.monitor import Watch
from fitq.solver.options import Options
from fitq.solver.problem.binding import ModelKind
from fitq.solver.problem.design import Design
from fitq.solver.problem.problem import Problem
from fitq.solver.search.alternatives import conclude_searched, conclude_started
from fitq.solver.search.groups import search
from fitq.solver.search.multistart import GLANCE, SURVEY, THOROUGH, Effort, Minima, improves, margin
from fitq.solver.search.starts import completed, first_starts, guesses
from fitq.solver.search.symmetry import Symmetries
from fitq.solver.search.twins import Rivals, may_have_twins, twins_of

_SLOW = ("gradient_descent", "sgd")
_MOST_REPLAYED_ROWS = 5000
"""Longer data, like slow methods, begin where the search ended."""
_SURVEY_TOLERANCE = 1e-9
"""A ranking has no use for the last digits, which are slow to come where a model fits badly."""
_RESERVE = 0.25
"""A search leaves this share of the time for finishing and judging the best fit that it found."""


def doubted(problem: Problem, options: Options, found: Assessment) -> Mask:
    """Mark the fits that deserve a second look."""
    wanted = found.doubt.astype(bool)
    if not some(problem.nonlinear):
        return np.zeros_like(wanted)
    if options.search == "always":
        return np.ones_like(wanted)
    if options.method != "auto" and not problem.needs_search(options):
        return np.zeros_like(wanted)
    if options.max_iterations < Options.max_iterations:
        # Whoever allows few iterations wants to see where those lead.
        wanted &= found.fits.ending != Ending.MAX_ITERATIONS
    return wanted


def effort_for(problem: Problem, options: Options, found: Assessment, usual: Effort) -> Effort:
    """A glance will do for a single fit if chance alone raises such a doubt now and then."""
    close = plain_and_close(problem, found.fits.rss, found.fits.total)[0]
    faint = close and found.doubt[0] < Strength.CERTAIN and options.search == "auto"
    return GLANCE if faint else usual


def is_lower(problem: Problem, found: Assessment, curves: Indices, cost: Floats) -> Mask:
    """Say whether each cost is that of a lower minimum than its curve has reached."""
    return np.asarray(cost < found.cost[curves] - margin(problem, cost, curves))


def adopt(
    problem: Problem,
    found: Assessment,
    curves: Indices,
    again: Assessment,
    *,
    restarted: bool,
    thorough: bool = False,
) -> Mask:
    """Keep the second fits that are lower, or that converged where the first did not.

    `restarted` says that the first fits began at the user's start, and that the second did not.
    A `thorough` second fit has had more checks than the first, and so wins a tie.
    """
    lower = is_lower(problem, found, curves, again.cost)
    level = again.cost <= found.cost[curves] + margin(problem, again.cost, curves)
    unfinished = ~converged(found.fits.ending[curves])
    kept = lower | (level & converged(again.fits.ending) & (unfinished | thorough))
    if restarted:
        again.fits.abandoned[lower] = found.fits.rss[curves[lower]]
        again.fits.concerns[lower] |= CONCERNS(Concern.RESTARTED)
    found.put(curves, again, kept)
    return np.asarray(kept)


def mark_unsearched(found: Assessment, wanted: Mask) -> None:
    """Keep fits from passing as good when the time ran out before they had their second look."""
    found.fits.concerns[wanted & converged(found.fits.ending)] |= CONCERNS(
        Concern.SEARCH_INCOMPLETE
    )


@dataclass
class CurveFit:
    """Fits a problem of one curve."""

    design: Design
    watch: Watch
    effort: Effort = THOROUGH
    _hurried = False
    """Whether the time has cut a search short."""

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.design.options.seed)

    def solve(self, problem: Problem) -> tuple[Problem, Assessment]:
        """Give the outcome, and the problem with the scales that it was reached with."""
        options = self.design.options
        found = self._minimise(opening(problem, options))
        if has_scales(problem, options) and np.isfinite(found.cost[0]):
            problem, found = self._calibrated(problem, found)
        if self._hurried:
            mark_unsearched(found, found.suspicion > Suspicion.NONE)
        return problem, found

    def _minimise(self, problem: Problem) -> Assessment:
        options, curves = self.design.options, problem.curves
        if problem.needs_search(options):
            return self._finish(problem, self._search(problem, self.effort))
        start = first_starts(problem)
        found = self._started(problem, start)
        if not doubted(problem, options, found)[0]:
            return found
        if options.search == "never":
            again = self._started(problem, start, projected=True)
        else:
            best = self._search(problem, effort_for(problem, options, found, self.effort))
            lower = is_lower(problem, found, curves, best.cost[:1])[0]
            if not lower and (converged(found.fits.ending)[0] or np.isinf(best.cost[0])):
                return found
            again = self._finish(problem, best)
        kept = adopt(problem, found, curves, again, restarted=options.search != "never")
        return again if kept[0] else found

    def _started(self, problem: Problem, start: Floats, projected: bool = False) -> Assessment:
        descent = problem.descend(start, problem.curves, self.design.options, self.watch, projected)
        return conclude_started(self.design, problem, descent, self.watch)

    def _calibrated(self, plain: Problem, first: Assessment) -> tuple[Problem, Assessment]:
        options, aside = self.design.options, self.watch.aside()
        problem, x = calibrate(plain, first.fits.x, options, aside.leaving(_RESERVE))
        best = Minima.at(x, problem.objective.cost(x, problem.curves), first.fits.initial)
        # Guessed scales, or outliers in a run, can lead the opening astray.
        if plain.nonlinear.any() and (plain.needs_search(options) or options.searches_on_doubt):
            rivals = self._search(problem, self.effort, (x[0],))
            lower = improves(problem, rivals.cost[0], best.cost[0])
            if lower and is_closer(plain, options, rivals.x[:1], x):
                problem, x = calibrate(plain, rivals.x[:1], options, aside, warm=True)
                best = Minima.at(x, problem.objective.cost(x, problem.curves), rivals.start[:1])
            elif not lower:
                best = best.followed_by(rivals)
        return problem, self._finish(problem, best)

    def _search(self, problem: Problem, effort: Effort, seeds: tuple[Floats, ...] = ()) -> Minima:
        watch = self.watch.leaving(_RESERVE)
        problem = problem.compiled(self.design.options, searching=True)
        best = search(problem, self._random, watch, effort, seeds)
        if watch.expired():
            # One long step of the search must not use up what was kept for the finish.
            finish = Watch.start(watch.monitor, self.watch.deadline - watch.deadline)
            self.watch, self._hurried = self.watch._replace(deadline=finish.deadline), True
        # The search may have judged by a subsample.
        return best._replace(cost=problem.objective.cost(best.x, Rivals.of_one(best.x).curves))

    def _finish(self, problem: Problem, best: Minima) -> Assessment:
        """Run the method that was asked for to the first of the minima. The others are rivals."""
        reference = guesses(problem)[0]
        x, start = best.x[:1], best.start[:1]
        if np.isfinite(best.cost[0]):
            x, start = Symmetries(problem, reference).tidy(x, problem.curves, start)
        options = self.design.options
        if self.effort is SURVEY:
            options = replace(options, ftol=options.ftol or _SURVEY_TOLERANCE)
            descent = problem.descend(x, problem.curves, options, self.watch, projected=True)
        else:
            replayed = self._replay(problem, start, x, best.cost[0])
            descent = replayed or problem.descend(x, problem.curves, options, self.watch)
        rivals_of = partial(self._rivals, problem, best.x[1:])
        return conclude_searched(self.design, problem, descent, reference, rivals_of, self.watch)

    def _replay(self, problem: Problem, start: Floats, x: Floats, cost: float) -> Descent | None:
        """Descend from the winning start, for the sake of a history, if that leads to `x`."""
        options = self.design.options
        slow = problem.objective.rows > _MOST_REPLAYED_ROWS or options.method in _SLOW
        if slow or self._hurried:
            return None
        start = problem.box.clip(completed(problem, start))
        descent = problem.descend(start, problem.curves, options, self.watch, projected=True)
        end = descent.point
        if not converged(descent.endings)[0] or improves(problem, cost, end.cost[0]):
            return None
        if problem.robust and end.cost[0] < 0.999 * cost:  # That is another basin.
            return None
        speeds = phase_advance(problem.objective.blocks, np.vstack([end.x, x]))
        return descent if speeds[0] <= 1.01 * speeds[1] else None

    def _rivals(self, problem: Problem, others: Floats, x: Floats) -> Rivals | None:
        """Give what may fit as well as `x`. Equations ask for just one root."""
        if problem.kind is ModelKind.SYSTEM:
            return None
        if self.effort is SURVEY and len(others) and unconvincing(problem, x[0]):
            return None
        if may_have_twins(problem) and np.isfinite(x).all():
            watch = self.watch.leaving(0.5)
            others = np.vstack([others, twins_of(problem, x[0], self._random, watch)])
        return Rivals.of_one(others)
