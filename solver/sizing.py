"""The choice of a model's size from the data: its number of terms, and its spline's knots.

Terms are added one at a time where the residuals show them. Then the best fit so far is tried with
other knots, with a term less and with a term more, until none of those is better. Fits are ranked
by their likelihood under the noise that each leaves. A term is charged what the best of all places
or frequencies would gain in noise, so that about one noisy curve in a hundred gets a false term.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
from scipy import special

from fitq.solver.arrays import Floats, Mask
from fitq.solver.catalogue import CATALOGUE, sized
from fitq.solver.catalogue.baselines import COEFFICIENTS, on_baseline
from fitq.solver.catalogue.definition import OFFSET, NamedModel, Series, numbered_starts
from fitq.solver.errors import InputError
from fitq.solver.expression.functions import COEFFICIENT
from fitq.solver.expression.program import evaluate
from fitq.solver.inference.evidence import least_criterion
from fitq.solver.inference.fits import Concern
from fitq.solver.inference.warnings import FitWarning
from fitq.solver.model.waves import CHANCES_A_CYCLE, cycles
from fitq.solver.monitor import Watch
from fitq.solver.plan import FitPlan, replanned
from fitq.solver.problem.resolving import resolve_entry
from fitq.solver.search.multistart import SURVEY, THOROUGH
from fitq.solver.search.policy import CurveFit
from fitq.solver.search.starts import completed, guesses
from fitq.solver.search.symmetry import Symmetries

Values = Mapping[str, float]

_FALSE_TERMS = 0.01
_SPLINES = (4, 5, 6, 8, 10, 13, 16)
"""The numbers of coefficients that are tried."""
_FIRST_SPLINES = (16, 5)
"""Terms are added on both: a supple spline hides broad peaks, and a stiff one makes false ones."""
_NARROWEST = 1.5
"""The least FWHM of a peak, in rows. Anything narrower is a spike."""
_WIDEST, _WIDEST_FAINT = 0.3, 0.1
"""The greatest FWHM of a peak on a spline, as a share of the range. The rest is baseline."""
_FAINT = 6.0
"""A faint peak is lower than so many median residuals, which come to four deviations."""
_TALLEST = 3.0
"""Times the range of y. Taller peaks only cancel one another."""
_PATIENCE = 2
"""So many terms in a row may gain no more than they would in the noise that they leave."""
_STEPS, _PRECISION = 25, 1e-4
_RESOLUTION = 1e-7
"""Residuals below this share of the response are taken for rounding."""
_RANK = attrgetter("rank")


@dataclass(frozen=True, eq=False)
class Trial:
    """A fit at one size. Its `columns` are [J r]ᵀ in the order of x."""

    count: int
    coefficients: int
    plan: FitPlan
    values: dict[str, float]
    columns: Floats
    charge: float
    score: float
    admissible: bool
    """Whether every peak lies within the data, and is neither a spike nor a baseline."""

    @property
    def rss(self) -> float:
        return float(self.columns[-1] @ self.columns[-1])

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.admissible, self.score


def has_open_size(plan: FitPlan) -> bool:
    """Say whether a fit is to choose its terms or its knots. Naming a coefficient fixes those."""
    spec, request = plan.request.only_model(), plan.request
    if spec.baseline != "spline" or spec.terms == "auto":
        return spec.terms == "auto"
    named = COEFFICIENT in f"{request.parameters}{request.derived}"
    return len(plan.problem.objective.blocks) == 1 and not named


class Sizing:
    """Chooses the size of one fit. A model that is no sum of terms counts as one term."""

    def __init__(self, plan: FitPlan, watch: Watch) -> None:
        spec = plan.request.only_model()
        self._plan, self._watch, self._baseline = plan, watch, spec.baseline
        entry = CATALOGUE[str(spec.name)]
        self._sums = entry if isinstance(entry, Series) and entry.option == "terms" else None
        self._term = sized(entry.name, 1 if self._sums else spec.degree)
        self._own = [each.name[:-1] for each in self._term.parameters if each.name[-1] == "1"]
        self._counts, self._most = spec.terms == "auto", 1
        if self._sums:
            given = spec.terms or self._sums.default
            self._most = given if isinstance(given, int) else self._sums.maximum
        self._finds_peaks = bool(self._sums) and self._term.family == "peaks"
        objective = plan.problem.objective.plain.approximation
        places = next(iter(objective.blocks[0].variables.values()))[0]
        self._order = np.argsort(places, kind="stable")
        self._places, self._distinct = places[self._order], np.unique(places)
        energy = float(objective.energy(plan.problem.curves)[0])
        self._floor, self._hurried = max(_RESOLUTION**2 * energy, 1e-300), False
        self._plans: dict[tuple[int, int], FitPlan | None] = {}
        self._trials: list[Trial] = []

    @property
    def _best(self) -> Trial:
        return min(self._trials, key=_RANK)

    @np.errstate(all="ignore")
    def choose(self) -> FitPlan:
        """Give the plan at the best size, with its minimum as the start."""
        for coefficients in _FIRST_SPLINES if self._baseline == "spline" else [COEFFICIENTS]:
            if self._counts or self._finds_peaks:
                self._add_terms(self._fit(0, coefficients, {}))
        moves = [self._move_knots, self._drop_term, self._add_terms]
        if not self._counts:
            self._trials = [e for e in self._trials if e.count == self._most and e.admissible]
            moves, self._finds_peaks = moves[:1], False
        if not (self._trials or self._fit(1 if self._counts else self._most, COEFFICIENTS, None)):
            if not self._counts:
                return self._plan
            raise InputError("model.terms", "There are too few rows to count the terms.")
        settled = None
        while settled is not self._best:
            settled = self._best
            for move in moves:
                move(self._best)
        self._hurried, plan = self._watch.expired(), self._best.plan
        problem, x = plan.problem, np.array([[*self._best.values.values()]])
        x = Symmetries(problem, guesses(problem)[0]).tidy(x, problem.curves)[0]
        if self._counts and plan.options.search != "always":  # It would find what was rejected.
            options = replace(plan.options, search="never")
            plan = replace(plan, request=replace(plan.request, options=options))
        return replace(plan, problem=replace(problem, given=x[0]))

    def added_to(self, result: Mapping[str, Any]) -> dict[str, Any]:
        """Add to the fit's result what was chosen, and how the neighbouring counts fared."""
        if not self._trials:
            return dict(result)
        best, ranked = self._best, sorted(self._trials, key=_RANK, reverse=True)
        added: dict[str, Any] = {"resolved": best.plan.model.to_json()}
        near = {each.count: each for each in ranked if abs(each.count - best.count) <= 1}
        tried = [
            {"count": n, "rss": e.rss, "delta": e.score - best.score, "admissible": e.admissible}
            for n, e in sorted(near.items())
        ]
        if self._counts:
            added["terms"] = {"count": best.count, "tried": tried}
        if self._hurried or (self._counts and best.count + 1 not in near):
            cause = "The time ran out" if self._hurried else "No further term could be tried"
            message = f"{cause}, so the data may support a larger model than this."
            warning = FitWarning(Concern.SEARCH_INCOMPLETE.code, message).to_dict()
            added["warnings"] = [*result["warnings"], warning]
            added["verdict"] = result["verdict"].replace("good", "doubtful")
        return {**result, **added}

    def _add_terms(self, trial: Trial | None) -> None:
        """Add terms while each would be worth its charge in white noise, and some is in earnest."""
        idle = 0
        while trial and trial.count < self._most and idle < _PATIENCE:
            tried = (self._fit(trial.count + 1, trial.coefficients, s) for s in self._starts(trial))
            sound = (each for each in tried if each and each.admissible)
            more = min(sound, key=attrgetter("rss"), default=trial)
            gain = len(self._places) * np.log(trial.rss / max(more.rss, self._floor))
            if not gain > (charge := more.charge - trial.charge) > 0:
                return
            idle = idle + 1 if charge / 4 < more.score - trial.score < 2 * charge else 0
            trial = more

    def _move_knots(self, trial: Trial) -> None:
        for coefficients in _SPLINES if self._baseline == "spline" else ():
            if coefficients != trial.coefficients:
                self._fit(trial.count, coefficients, trial.values)

    def _drop_term(self, trial: Trial) -> None:
        """Fit without the term whose amplitude is least certain."""
        if trial.count:
            lengths = np.maximum(np.linalg.norm(trial.columns[:-1], axis=1), 1e-300)
            errors = np.linalg.norm(np.linalg.pinv(trial.columns[:-1].T / lengths), axis=1)
            error_of = dict(zip(trial.values, errors / lengths, strict=True))
            names = [f"{self._own[0]}{n + 1}" for n in range(trial.count)]
            weakest = np.argmin([abs(trial.values[name]) / error_of[name] for name in names])
            self._keep_terms(trial, np.arange(trial.count) != weakest)

    def _keep_terms(self, trial: Trial, kept: Mask) -> None:
        terms = [each for each, keep in zip(self._terms(trial), kept, strict=True) if keep]
        self._fit(len(terms), trial.coefficients, trial.values | numbered_starts(terms))

    def _terms(self, trial: Trial) -> list[dict[str, float]]:
        values = trial.values
        return [{name: values[f"{name}{n + 1}"] for name in self._own} for n in range(trial.count)]

    def _starts(self, trial: Trial) -> Iterator[Values | None]:
        """Yield starts with one more term. Decays overlap too much for that, and are searched."""
        if self._term.family == "decays":
            yield None
            return
        terms, signals = self._terms(trial), [left := -trial.columns[-1]]
        if self._finds_peaks:
            # The troughs between peaks are no dips, and a spike must not hide a weak peak.
            upwards = np.sign(np.sum(np.power([each["height"] for each in terms] or left, 3)))
            despiked = np.median([np.roll(left, shift) for shift in (-1, 0, 1)], axis=0)
            signals = [np.maximum(left * upwards, 0), despiked]
        found = [self._term.guess(self._places, each)[0] for each in signals]
        for start in found:
            yield numbered_starts([*terms, {name[:-1]: value for name, value in start.items()}])
        if terms and "center1" in found[-1]:  # The nearest peak may be two.
            at = int(np.argmin([abs(each["center"] - found[-1]["center1"]) for each in terms]))
            shift, whole = _widths(trial.plan, trial.values, trial.count)[at] / 4, terms.pop(at)
            whole[self._own[2]] *= 0.6
            halves = (whole | {"center": whole["center"] + each} for each in (-shift, shift))
            yield numbered_starts([*terms, *halves])

    def _entry(self, count: int, coefficients: int) -> NamedModel:
        """Give the model at one size. With no term and no baseline, it is a constant."""
        entry = sized(self._term.name, count) if self._sums and count else self._term
        if not count:
            entry = replace(entry, expression=OFFSET.name, parameters=(OFFSET,))
            entry = replace(entry, derived=(), estimate=None)
        return on_baseline(entry, self._baseline, coefficients) if self._baseline else entry

    def _planned(self, count: int, coefficients: int) -> FitPlan | None:
        """Plan one size, unless the rows are too few for it or it lacks a parameter that is set."""
        if (count, coefficients) not in self._plans:
            self._plans[count, coefficients] = None
            with suppress(InputError):
                model = resolve_entry(self._plan.request, self._entry(count, coefficients))
                if len(model.parameters) + 1 < len(self._distinct):
                    self._plans[count, coefficients] = replanned(self._plan, model)
        return self._plans[count, coefficients]

    def _fit(self, count: int, coefficients: int, start: Values | None) -> Trial | None:
        """Fit one size from a start, or else by a search, and note the outcome."""
        late = self._trials and self._watch.expired()
        if late or (plan := self._planned(count, coefficients)) is None:
            return None
        problem, names = plan.problem, plan.layout.names
        if start is None:
            fitter = CurveFit(plan, self._watch, SURVEY if self._counts else THOROUGH)
            x = fitter.solve(problem)[1].fits.x
        else:
            x = completed(problem, np.array([[start.get(name, math.nan) for name in names]]))
        problem = problem.with_objective(problem.objective.plain.approximation)
        x = problem.projector.project(problem.box.clip(x), problem.curves, problem.box)[0]
        if problem.nonlinear.any():
            x = problem.local_solve(x, problem.curves, self._watch, _STEPS, _PRECISION).point.x
        columns = problem.objective.dense(x, problem.curves)[0][:, self._order]
        if not np.isfinite(np.square(columns).sum()):
            return None
        fitted = problem.objective.blocks[0].fitted(x, problem.curves)[0]
        values, charge = dict(zip(names, x[0].tolist(), strict=True)), self._charge(plan, x, count)
        score = least_criterion(columns, fitted[self._order], self._floor) + charge
        sound = self._sound_terms(plan, values, count, fitted)
        trial = Trial(count, coefficients, plan, values, columns, charge, score, bool(sound.all()))
        self._trials.append(trial)
        if not trial.admissible and score < self._best.score:
            self._keep_terms(trial, sound)
        return trial

    def _charge(self, plan: FitPlan, x: Floats, count: int) -> float:
        """Charge for the terms and the knots, and as the AICc does, more where rows are few.

        A spline's first coefficients cost about the AIC's 2 each. Later ones cost more, so that
        it is dearer to bend round a peak than to fit it.
        """
        waves = CHANCES_A_CYCLE * cycles(plan.problem.objective.blocks, x)[0]
        chances = 1 if self._term.family == "decays" else max(len(self._distinct), waves)
        a_term = special.chdtri(max(len(self._own) - 1, 2), _FALSE_TERMS / chances)
        charge = count * a_term + (len(plan.model.knots) + 2) ** 2 / 4
        return float(charge * len(self._places) / (len(self._places) - x.size - 1))

    def _sound_terms(self, plan: FitPlan, values: Values, count: int, fitted: Floats) -> Mask:
        """Mark the terms that are admissible."""
        if not (self._finds_peaks and count):
            return np.ones(count, dtype=bool)
        places, y = self._distinct, np.asarray(plan.problem.objective.blocks[0].response)[0]
        heights = np.abs([values[f"height{n + 1}"] for n in range(count)])
        centers = [values[f"center{n + 1}"] for n in range(count)]
        gaps = np.interp(centers, places, np.gradient(places), left=np.inf, right=np.inf)
        faint = heights < _FAINT * np.median(np.abs(y - fitted))
        share = np.where(faint, _WIDEST_FAINT, _WIDEST) if plan.model.knots else np.inf
        widths, tallest = _widths(plan, values, count), _TALLEST * np.ptp(np.append(y, 0))
        sound = (widths >= _NARROWEST * gaps) & (widths <= share * np.ptp(places))
        return np.asarray(sound & (heights <= tallest))


def _widths(plan: FitPlan, values: Values, count: int) -> Floats:
    widths = [plan.model.derived[f"fwhm{n + 1}"] for n in range(count)]
    return np.array(evaluate(widths, values, {}))
