"""When a fit is doubted and searched again, and which of the two fits is kept.

A single fit and every curve of a batch follow these rules alike.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, every, some
from fitq.solver.calibration import calibrate, has_scales, is_closer, opening
from fitq.solver.inference.assessment import Assessment
from fitq.solver.inference.doubt import CLOSE, has_few_rows, is_simple, opinion_of, terms
from fitq.solver.inference.fits import CONCERNS, VAGUE, Concern
from fitq.solver.inference.statistics import total_squares
from fitq.solver.methods.loop import Descent
from fitq.solver.methods.stopping import Ending, converged
from fitq.solver.model.waves import phase_advance
from fitq.solver.monitor import Watch
from fitq.solver.options import Options
from fitq.solver.problem.plans import Plan
from fitq.solver.problem.problem import Problem
from fitq.solver.problem.resolved import ModelKind
from fitq.solver.search.alternatives import conclude_searched, conclude_started, keep_sound_starts
from fitq.solver.search.loop import Outcome, search
from fitq.solver.search.minima import VISIBLE, Minima, gains, margin
from fitq.solver.search.multistart import SURVEY, THOROUGH, Effort
from fitq.solver.search.starts import completed, first_starts, guesses
from fitq.solver.search.symmetry import Symmetries
from fitq.solver.search.twins import may_have_twins, twins_of

_SLOW = ("gradient_descent", "sgd")
_MOST_REPLAYED_ROWS = 5000
"""Longer data, like slow methods, begin where the search ended."""
_SURVEY_TOLERANCE = 1e-9
"""A ranking has no use for the last digits, which are slow to come where a model fits badly."""
_MOST_LEFT = 0.25
"""The share of the variation that a trusted fit may leave unexplained."""
_NEAR = 0.5
"""The share of its value by which a parameter can move and still be in the same basin."""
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
    return wanted & ~_unbeatable(problem, found) if some(wanted) else wanted


def _unbeatable(problem: Problem, found: Assessment) -> Mask:
    """Mark the fits of a simple model whose misfit is too slight to hide a better minimum.

    A better curve lies within twice the residuals' length of this one. If so small a change moves
    no parameter far, and the model has no other way to draw the same curve, there is none.
    """
    fits = found.fits
    plain = problem.kind is ModelKind.CURVE and problem.groups == 1 and not problem.robust
    if not (plain and is_simple(problem)):
        return np.zeros(len(fits.x), dtype=bool)
    covariance = found.covariance
    reach = 2 * covariance.classical.errors() * np.sqrt(fits.rss / covariance.variance)[:, None]
    firm = (reach < _NEAR * np.abs(fits.x)) | ~np.any(terms(problem), axis=0)
    close = (fits.rss < CLOSE * fits.total) & ~has_few_rows(problem) & ~fits.marks.any(axis=1)
    return np.asarray(close & firm.all(axis=1))


def _trusted(problem: Problem, options: Options, x: Floats) -> Mask:
    """Mark the fits that a glance can confirm.

    They are those of a simple model, and those from a start that explain most of many rows.
    """
    if options.search == "always" or problem.kind is not ModelKind.CURVE:
        return np.zeros(len(x), dtype=bool)
    if is_simple(problem) and not problem.robust:
        return np.ones(len(x), dtype=bool)
    sound = 2 * problem.objective.cost(x, problem.curves) < _MOST_LEFT * total_squares(problem)
    return sound & ~has_few_rows(problem) & (not (problem.needs_search(options) or problem.robust))


def mark_unsearched(found: Assessment, wanted: Mask) -> None:
    """Keep fits from passing as good that have not had the search they need."""
    found.fits.concerns[wanted & converged(found.fits.ending)] |= CONCERNS(
        Concern.SEARCH_INCOMPLETE
    )


@dataclass
class CurveFit:
    """Fits one curve from beginning to end, or gives many fitted curves a second look."""

    plan: Plan
    watch: Watch
    effort: Effort = THOROUGH
    _hurried = False
    """Whether the time has cut a search short."""

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.plan.options.seed)

    def solve(self, problem: Problem) -> tuple[Problem, Assessment]:
        """Give the outcome for one curve, and the problem with the scales that it ended with."""
        options = self.plan.options
        if has_scales(problem, options):
            problem, found = self._calibrated(problem)
        else:
            found = self._minimise(problem)
        if self._hurried:
            mark_unsearched(found, found.doubt > 0)
        return problem, found

    def second_look(
        self, problem: Problem, found: Assessment, curves: Indices, neighbours: Floats | None = None
    ) -> Floats:
        """Search these curves together, and put any better fits into `found`.

        `neighbours` are points that fit other curves. Give each one's gain, in variances.
        """
        before = found.cost[curves]
        if (second := self._second_fits(problem, found, curves, neighbours)) is not None:
            found.put(*second, self._better(problem, found, *second))
        if self._hurried:
            mark_unsearched(found, np.isin(problem.curves, curves) & (found.doubt > 0))
        return gains(problem, curves, before, found.cost[curves])

    def _minimise(self, problem: Problem) -> Assessment:
        options, curves = self.plan.options, problem.curves
        if problem.needs_search(options):
            return self._finish(problem, self._search(problem))
        start = first_starts(problem)
        found = self._started(problem, start)
        if not doubted(problem, options, found)[0]:
            return found
        if options.search == "never":
            again = self._started(problem, start, projected=True)
        elif (second := self._second_fits(problem, found, curves)) is None:
            return found
        else:
            again = second[1]
        return again if self._better(problem, found, curves, again)[0] else found

    def _started(self, problem: Problem, start: Floats, projected: bool = False) -> Assessment:
        descent = problem.descend(start, problem.curves, self.plan.options, self.watch, projected)
        return conclude_started(self.plan, problem, descent, self.watch)

    def _second_fits(
        self, problem: Problem, found: Assessment, curves: Indices, neighbours: Floats | None = None
    ) -> tuple[Indices, Assessment] | None:
        """Search these curves, and fit again those for which that has found something new."""
        fits, whole = found.fits, problem
        if len(whole.counts) > 1:
            problem = problem.select(curves)
        best, rivals, unconfirmed = self._search(problem, fits.x[curves], neighbours)
        gain = gains(problem, problem.curves, found.cost[curves], best.cost)
        news = gain > (VISIBLE if len(whole.counts) > 1 else 0)
        news |= ~converged(fits.ending[curves]) & np.isfinite(best.cost)
        if problem.needs_search(self.plan.options):
            rivalled = np.isin(problem.curves, rivals.curves) & (fits.concerns[curves] & VAGUE == 0)
            news |= rivalled | unconfirmed
        if not some(news):
            return None
        if not every(news):
            problem, best = problem.select(np.flatnonzero(news)), best.take(news)
            rivals, numbers = rivals.take(news[rivals.curves]), np.cumsum(news) - 1
            rivals = rivals._replace(curves=numbers[rivals.curves])
        return curves[news], self._finish(problem, Outcome(best, rivals, unconfirmed[news]))

    def _better(
        self, problem: Problem, found: Assessment, curves: Indices, again: Assessment
    ) -> Mask:
        """Mark the second fits that are to replace the first, and note where a start was left.

        Of equal fits the second wins if only it converged, or if there was no start to respect.
        """
        options, cost = self.plan.options, found.cost[curves]
        unguided = problem.needs_search(options)
        lower = gains(problem, curves, cost, again.cost) > 0
        level = ~lower & (again.cost <= cost + margin(problem, cost, curves))
        if not unguided and options.search != "never":
            if problem.kind is not ModelKind.SYSTEM:  # Equations have no noise to hide in.
                lower &= ~keep_sound_starts(self.plan, problem, found, curves, again)
            again.fits.abandoned[lower] = found.fits.rss[curves[lower]]
            again.fits.concerns[lower] |= CONCERNS(Concern.RESTARTED)
        level &= converged(again.fits.ending) & (unguided | ~converged(found.fits.ending[curves]))
        return np.asarray(lower | level)

    def _calibrated(self, plain: Problem) -> tuple[Problem, Assessment]:
        """Fit with guessed scales, settle them, and search again, since a guess can mislead."""
        options, curves = self.plan.options, plain.curves
        problem = opening(plain, options)
        opener = replace(self, watch=self.watch.leaving(_RESERVE))
        if plain.needs_search(options):
            best = opener._search(problem).best
        else:
            first = opener._minimise(problem)
            best = Minima(curves, first.fits.x, first.cost, first.fits.initial)
        if not np.isfinite(best.cost[0]):
            return problem, self._started(problem, best.x)
        start, aside, self._hurried = best.start, self.watch.aside(), opener._hurried
        problem, x = calibrate(plain, best.x, options, aside.leaving(2 * _RESERVE))
        rivals, unconfirmed = Minima.of_one(x[:0]), np.zeros(1, dtype=bool)
        wanted = plain.needs_search(options) or options.searches_on_doubt
        if wanted and some(plain.nonlinear) and not self._hurried:
            best, others, unconfirmed = self._search(problem, x)
            if not gains(problem, curves, problem.objective.cost(x, curves), best.cost)[0]:
                rivals, unconfirmed = others, unconfirmed & plain.needs_search(options)
            elif is_closer(plain, options, best.x, x):
                problem, x = calibrate(
                    plain, best.x, options, aside.leaving(2 * _RESERVE), warm=True
                )
                start = best.start
        best = Minima(curves, x, problem.objective.cost(x, curves), start)
        return problem, self._finish(problem, Outcome(best, rivals, unconfirmed))

    def _search(
        self, problem: Problem, fitted: Floats | None = None, neighbours: Floats | None = None
    ) -> Outcome:
        options, watch = self.plan.options, self.watch.leaving(_RESERVE)
        trusted = None if fitted is None else _trusted(problem, options, fitted)
        problem = problem.compiled(options, searching=True)
        found = search(problem, self._random, watch, self.effort, fitted, trusted, neighbours)
        if watch.expired():
            # One long step of the search must not use up what was kept for the finish.
            finish = Watch.start(watch.monitor, self.watch.deadline - watch.deadline)
            self.watch, self._hurried = self.watch._replace(deadline=finish.deadline), True
        return found

    def _finish(self, problem: Problem, outcome: Outcome) -> Assessment:
        """Run the method that was asked for to each curve's minimum, and weigh its rivals."""
        options, curves, best = self.plan.options, problem.curves, outcome.best
        reference, x, start = guesses(problem)[0], best.x, best.start
        if some(np.isfinite(best.cost)):
            x, start = Symmetries(problem, reference).tidy(x, curves, start)
        if self.effort is SURVEY:
            options = replace(options, ftol=options.ftol or _SURVEY_TOLERANCE)
            descent = problem.descend(x, curves, options, self.watch, projected=True)
        else:
            replayed = self._replay(problem, start, x, best.cost)
            descent = replayed or problem.descend(x, curves, options, self.watch)
        rivals_of = partial(self._rivals, problem, outcome.rivals)
        found = conclude_searched(self.plan, problem, descent, reference, rivals_of, self.watch)
        mark_unsearched(found, outcome.unconfirmed & (found.fits.concerns & Concern.AMBIGUOUS == 0))
        return found

    def _replay(self, problem: Problem, start: Floats, x: Floats, cost: Floats) -> Descent | None:
        """Descend from a lone curve's winning start, for its history, if that leads to `x`."""
        options = self.plan.options
        slow = problem.objective.rows > _MOST_REPLAYED_ROWS or options.method in _SLOW
        if slow or self._hurried or len(x) > 1:
            return None
        start = problem.box.clip(completed(problem, start))
        descent = problem.descend(start, problem.curves, options, self.watch, projected=True)
        end = descent.point
        if not converged(descent.endings)[0] or gains(problem, end.curves, end.cost, cost)[0]:
            return None
        if problem.robust and end.cost[0] < 0.999 * cost[0]:  # That is another basin.
            return None
        speeds = phase_advance(problem.objective.blocks, np.vstack([end.x, x]))
        return descent if speeds[0] <= 1.01 * speeds[1] else None

    def _rivals(self, problem: Problem, others: Minima, x: Floats) -> Minima | None:
        """Give what may fit as well as `x`. Equations ask for just one root."""
        if problem.kind is ModelKind.SYSTEM:
            return None
        if self.effort is SURVEY and len(others.x) and opinion_of(problem, x).doubted[0]:
            return None
        if self._hurried or not may_have_twins(problem):
            return others
        return Minima.joined([others, twins_of(problem, x, self._random, self.watch.leaving(0.5))])
