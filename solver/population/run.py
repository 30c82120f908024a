"""The fit of a population from beginning to end: starts, the maximum, the verdict, the result."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress, takewhile
from typing import Any

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask, plain
from fitq.solver.history import History
from fitq.solver.inference.fits import CONCERNS, HARMLESS, UNDETERMINED, Concern, Fits, NoiseKind
from fitq.solver.inference.mistakes import flag_mistakes
from fitq.solver.inference.statistics import Goodness, criteria, total_squares
from fitq.solver.inference.warnings import FitWarning, warnings_of
from fitq.solver.methods.box import Box
from fitq.solver.methods.stopping import Ending
from fitq.solver.model.block import Block, merged
from fitq.solver.monitor import Watch
from fitq.solver.naming import listed
from fitq.solver.noise import NORMAL
from fitq.solver.population.judgement import Judgement
from fitq.solver.population.laplace import Ascent, maximise
from fitq.solver.population.record import SCATTER, SolvedPopulation
from fitq.solver.population.starts import Starts
from fitq.solver.population.study import Study
from fitq.solver.problem.plans import FitPlan
from fitq.solver.result import figures_of
from fitq.solver.search.multistart import THOROUGH, Effort

_LEVEL = 0.01
"""Log-likelihoods that differ by less are those of one maximum."""
_RIVAL = 2.0
"""A maximum whose log-likelihood is within this of the best cannot be ruled out."""
_UNDERSTATED = 1.5
_UNEVEN_AT_LIMITS = (
    "The size of the noise is not as stated, and the chance of a censored value depends on it, so "
    "the values are biased. Try setting noise to combined."
)
_REMARKS = {
    "poorly_determined": "The data barely constrain {}: very different values fit almost as well, "
    "and the interval may be far too narrow. Fix what is known, or use a simpler model.",
    "not_identifiable": "The spread of {} cannot be told from another, or from the noise. Make "
    "fewer parameters random, or measure each subject more often.",
    "few_subjects": "There are too few subjects to tell the spread of {}. Add subjects, or fit "
    "them as the groups of a global fit.",
    "no_spread": "The spread of {} is zero: the subjects differ there by no more than the noise "
    "explains. The interval says how large it may yet be. The fit is the same without random.",
    "subjects_differ": "The subjects seem to differ in {} too. Try making that random.",
    "correlated_effects": "The subjects' values of {} go together, though the fit takes them to "
    "be independent. Other parameters may be, such as a clearance in place of a rate.",
    "structured_residuals": "The subjects' curves all miss their data in the same way, so the "
    "model lacks something. Look at the residuals, and try another model or one more term.",
    "overdispersed": "The residuals are larger than sigma allows, so the spreads are too large and "
    "the errors are wrong. Check the model, or turn absolute_sigma off.",
    "noise_contradicted": "The subjects disagree more than the stated noise and the random "
    "parameters allow, so standard errors are too small. Set noise to auto, or widen the model.",
    "uneven_noise": "The size of the residuals changes along the curve, so the noisiest rows count "
    "for too much. If it grows with the fitted value, try setting noise to combined.",
}


def fit_population(plan: FitPlan, watch: Watch, effort: Effort = THOROUGH) -> SolvedPopulation:
    """Fit from the pooled curve and its twins, and from single subjects if that leaves doubt."""
    starts = Starts(Study(plan), watch.aside().leaving(0.5), effort)

    def outcome(x: Floats, shown: bool = False) -> _Outcome:
        own = watch if shown else watch.aside()
        ascent = maximise(starts.widened(x), starts.box, starts.random, own)
        return _Outcome(ascent, x, starts.box, watch.aside())

    twins = [outcome(x, shown=n == 0) for n, x in enumerate(starts.pooled())]
    top = min(twins, key=lambda each: each.rank)
    best = next(each for each in twins if each.rank <= top.rank + top.slack(each))
    others = [(each, best.slack(each)) for each in twins]
    if effort is THOROUGH and best.is_suspect:
        for found in map(outcome, takewhile(lambda _: not watch.expired(), starts.pilots())):
            others.append((found, 0.0))
            if found.rank < top.rank - _LEVEL:
                best = top = found
    rivals = [each for each, slack in others if best.is_rivalled_by(each, slack)]
    history = best.ascent.trace.history(0, plan.layout.names)
    return SolvedPopulation(plan, best.described(rivals, history), history=lambda: history)


class _Outcome:
    """The maximum that one start has led to."""

    def __init__(self, ascent: Ascent, start: Floats, box: Box, watch: Watch) -> None:
        self.ascent, self._start, self._box, self._watch = ascent, start, box, watch
        self.at, self.study, self.plan = ascent.end, ascent.end.study, ascent.end.study.plan
        self.x = self.study.reported(self.at.values.centres)
        self.arrived = ascent.ending is Ending.GRADIENT
        self.rank = self.at.cost + _RIVAL * (not self.arrived)

    @cached_property
    def judged(self) -> Judgement:
        return Judgement(self.at)

    @cached_property
    def _marks(self) -> Indices:
        """The concerns about each free parameter."""
        size, centres = len(self.x), self.at.values.centres
        if not self.arrived:
            return np.zeros(size, dtype=np.intp)
        unseen = self.judged.covariance.unidentified[0]
        held = (centres <= self._box.lower[0, :size]) | (centres >= self._box.upper[0, :size])
        loose = self.judged.loose(self._box, self._watch) & ~unseen & ~held
        concerns = Concern.NOT_IDENTIFIABLE, Concern.AT_BOUND, Concern.POORLY_DETERMINED
        return np.asarray(np.array(concerns) @ np.array([unseen, held, loose]))

    @property
    def is_suspect(self) -> bool:
        """Whether there are signs that another start may lead higher."""
        if not self.arrived or self._marks.any():
            return True
        return bool(self.judged.misfit or NoiseKind.CORRELATED in self.judged.noise)

    def _fits(self, rivals: list["_Outcome"]) -> Fits:
        plan, x, names = self.plan, self.x[None], self.plan.layout.names
        quantities = plan.layout.quantities.on(plan.used.blocks)
        fit = Fits.unfitted(1, len(names), len(quantities), False)
        fit.x, fit.initial, fit.values = x, self._start[None], quantities.values(x)
        fit.ending[0], fit.iterations[0] = self.ascent.ending, self.ascent.iterations
        fit.count[0] = plan.used.size
        if np.isfinite(self.at.cost):
            squares = plan.problem.objective.with_noise(NORMAL)
            fit.rss[0], fit.total = self.rss, total_squares(plan.problem.with_objective(squares))
        if not self.arrived:
            return fit
        judged, slopes = self.judged, quantities.jacobian(x)
        covariance, moving = judged.covariance, slopes.any(axis=2)
        fit.errors = np.where(moving, covariance.propagated(slopes), np.nan)
        fit.classical_errors = np.where(moving, covariance.classical.propagated(slopes), np.nan)
        fit.degrees, fit.misfit[0], fit.marks[0] = (
            covariance.degrees(slopes),
            judged.misfit,
            self._marks,
        )
        fit.noise_found[0] = judged.noise if plan.options.finds_noise else 0
        for rival in rivals:
            fit.marks[0, self._moved(rival)] |= CONCERNS(Concern.AMBIGUOUS)
        if rivals:
            values = quantities.values(np.array([each.x for each in rivals]))
            fit.alternatives = np.column_stack([values, [each.rss for each in rivals]])[None]
        unset = (slopes[0] != 0) @ (fit.marks[0] & UNDETERMINED > 0)
        fit.determined = np.isfinite(fit.values) & ~unset
        fit.concerns[0] = np.bitwise_or.reduce(fit.marks[0])
        return fit

    @cached_property
    def _whole(self) -> Block:
        return merged(self.plan.used.blocks)

    @property
    def rss(self) -> float:
        """The weighted squares of the residuals about each subject's own curve."""
        whole, fitted = self._whole, self.judged.cells.fitted
        weight = 1.0 if whole.root_weight is None else whole.root_weight
        weight = weight if whole.censored is None else weight * (whole.censored == 0)
        return float(np.square((np.asarray(whole.response) - fitted) * weight).sum())

    def _moved(self, other: "_Outcome") -> Mask:
        """Mark the parameters that another maximum has elsewhere."""
        if not (self.arrived and other.arrived):
            return np.zeros(len(self.x), dtype=bool)
        return np.asarray(np.abs(other.x - self.x) > 2 * self.judged.covariance.errors()[0])

    def _exchanged(self, other: "_Outcome") -> tuple[bool, bool]:
        """Say whether all those are random, and whether they are all of like terms of a sum."""
        moved = {n.partition("[")[0] for n in compress(self.plan.layout.names, self._moved(other))}
        families = self.plan.used.blocks[0].model.interchangeable
        alike = {name for family in families for term in family for name in term}
        return moved <= self.plan.layout.random.keys(), moved <= alike

    def slack(self, twin: "_Outcome") -> float:
        """Give the difference in log-likelihood that does not choose between this and a twin.

        Twins whose parameters are all random would be level if the effects could be correlated.
        """
        random, alike = self._exchanged(twin)
        return _RIVAL + self.study.count / 2 if random and not alike else _LEVEL

    def is_rivalled_by(self, other: "_Outcome", slack: float) -> bool:
        """Say whether another maximum is about as high, and more than this one relabelled."""
        gap = other.at.cost - self.at.cost
        relabelled = gap < _LEVEL and self._exchanged(other)[1]
        return bool(gap < max(_RIVAL, slack) and self._moved(other).any() and not relabelled)

    def described(self, rivals: list["_Outcome"], history: History) -> dict[str, Any]:
        """Give the result, as the API does."""
        plan, fit, names = self.plan, self._fits(rivals), list(self.plan.layout.names)
        flag_mistakes(plan, fit)
        rows, remarks = plan.rows[:0], list(self._remarks()) if self.arrived else []
        matrices = {"matrix": np.full((len(names), len(names)), np.nan)}
        if self.arrived:
            far, squares = self.judged.outliers(), np.square(self.judged.cells.residual)
            heavy = squares[far].sum() > squares.sum() / 3
            outliers = Concern.INFLUENTIAL_OUTLIERS if heavy else Concern.OUTLIERS
            fit.concerns |= CONCERNS(outliers * bool(len(rows := np.unique(plan.rows[far]))))
            matrices["matrix"] = self.judged.covariance.matrix()
            if fit.noise_found[0]:
                matrices["classical_matrix"] = self.judged.covariance.classical.matrix()
        fit.concerns &= ~CONCERNS(Concern.POORLY_DETERMINED)  # A remark says that in its own words.
        warnings = warnings_of(plan, fit, plan.dropped, rows)
        for concern, warning in remarks:
            fit.concerns |= CONCERNS(concern)
            warnings.insert(len(warnings) * (concern in HARMLESS), warning)
        goodness = Goodness(float(fit.rss[0]), -self.at.cost)
        result = figures_of(plan, fit, goodness, history)
        figures = criteria(2 * self.at.cost, plan.used.size, plan.estimated)
        result["statistics"] |= {name: plain(np.array(each)) for name, each in figures.items()}
        if (sides := self._whole.censored) is not None and sides.any():
            result["censored"] = {"below": int((sides < 0).sum()), "above": int((sides > 0).sum())}
        return result | {
            "covariance": {"names": names, **{key: plain(each) for key, each in matrices.items()}},
            "random": self._random(),
            "noise_parameters": self._noise_parameters(),
            "lack_of_fit": None,
            "responses": [],
            "left_out": plan.left_out.size,
            "normalisation": None,
            "warnings": [warning.to_dict() for warning in warnings],
            "downweighted_rows": [],
        }

    def _random(self) -> dict[str, Any]:
        study, laws = self.study, self.plan.layout.random
        limits = self.judged.spread_limits() if self.arrived else np.full((len(laws), 2), np.nan)
        values, labels = study.natural(self.at.own), [each.label for each in self.plan.subjects]
        return {
            name: {
                "law": law,
                "sd": plain(np.sqrt(self.at.values.spreads))[number],
                "interval": None if np.isnan(limits[number]).any() else plain(limits[number]),
                "subjects": dict(zip(labels, plain(values[:, study.random[number]]), strict=True)),
            }
            for number, (name, law) in enumerate(laws.items())
        }

    def _noise_parameters(self) -> list[dict[str, Any]]:
        sizes = dict(zip(self.study.terms, plain(np.sqrt(self.at.values.noise)), strict=True))
        return [
            {"response": response.label}
            | {key: sizes.get((variance, power), 0.0) for power, key in SCATTER.items()}
            for response, variance in zip(
                self.plan.model.responses, self.study.variances, strict=True
            )
        ]

    def _remarks(self) -> Iterator[tuple[Concern, FitWarning]]:
        """Yield a population's own warnings, each with the concern that it counts as."""
        judged, effects, harmless = self.judged, list(self.plan.layout.random), Concern(0)
        loose = compress(self.plan.layout.names, self._marks & int(Concern.POORLY_DETERMINED))
        none = compress(effects, (self.at.values.spreads == 0) & ~judged.confounded)
        few = self.study.count - len(self.plan.layout.groups) < 2
        for concern, code, names in (
            (Concern.POORLY_DETERMINED, "poorly_determined", loose),
            (Concern.NOT_IDENTIFIABLE, "not_identifiable", compress(effects, judged.confounded)),
            (Concern.POORLY_DETERMINED, "few_subjects", effects * few),
            (harmless, "no_spread", none),
            (harmless, "subjects_differ", judged.unmodelled),
            (harmless, "correlated_effects", judged.related),
        ):
            if who := tuple(names):
                yield concern, FitWarning(code, _REMARKS[code].format(listed(who)), who)
        contradicted = not self.plan.options.finds_noise and judged.noise
        uneven, sides = NoiseKind.UNEVEN in judged.noise, self._whole.censored
        if uneven and sides is not None and sides.any():
            yield Concern.NOISE_CONTRADICTED, FitWarning("noise_contradicted", _UNEVEN_AT_LIMITS)
        for concern, found in (
            (Concern.STRUCTURED_RESIDUALS, judged.misfit),
            (Concern.OVERDISPERSED, judged.overdispersed),
            (Concern.NOISE_CONTRADICTED, contradicted and judged.understated > _UNDERSTATED),
            (Concern.UNEVEN_NOISE, uneven),
        ):
            if found:
                yield concern, FitWarning(concern.code, _REMARKS[concern.code])
