"""A comparison from beginning to end: each fit, the ranking, and the tests."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from fitq.solver.comparison.nesting import is_nested
from fitq.solver.comparison.plan import ComparisonPlan
from fitq.solver.comparison.significance import nested_entry, rounding, search_trials
from fitq.solver.errors import InputError
from fitq.solver.fitted import UNNAMED, Origin, SolvedFit, Unfitted
from fitq.solver.fitting import fit_plan
from fitq.solver.inference.statistics import criteria
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.search.multistart import SURVEY, THOROUGH

_MOST_TESTED = 12
_MOST_TESTED_OF_CATALOGUE = 4
"""Pairs are many, so only the best few models are tested against one another."""
_TIME_FOR_TESTS = 0.1


@dataclass(frozen=True)
class SolvedComparison:
    """The record of a comparison. A member is a model's place among those given."""

    plan: ComparisonPlan
    result: Mapping[str, Any]
    """The `ranking`, best first, and the `tests` of nested pairs."""
    fit: Callable[[int], SolvedFit | None]
    """Gives `None` for a model that could not be fitted."""
    origin: Origin = UNNAMED

    def rank(self, member: int) -> Mapping[str, Any]:
        ranking: Sequence[Mapping[str, Any]] = self.result["ranking"]
        return next(rank for rank in ranking if rank["member"] == member)

    def member(self, index: int) -> SolvedFit | Unfitted:
        """Give a model's fit under its own name."""
        if (fit := self.fit(index)) is None:
            return Unfitted(self.rank(index)["error"])
        return replace(fit, origin=self.origin.of_member(self.rank(index)["model"]))

    def leaders(self, most: int) -> dict[int, SolvedFit]:
        """Give the best models that have a fit, by member."""
        members = (rank["member"] for rank in self.result["ranking"][:most])
        return {n: fit for n in members if isinstance(fit := self.member(n), SolvedFit)}

    @property
    def verdict(self) -> str:
        """That of the best model."""
        return str(self.result["ranking"][0]["verdict"])


@np.errstate(all="ignore")
def run_comparison(plan: ComparisonPlan, monitor: Monitor | None = None) -> SolvedComparison:
    with Watch.start(monitor, plan.request.seconds).active() as watch:
        fits, entries = _fit_all(plan, watch.leaving(_TIME_FOR_TESTS))
        ranking = _ranked(entries)
        result = {"ranking": ranking, "tests": _tests(plan, fits, ranking, watch)}
        return SolvedComparison(plan, result, fits.get)


def _fit_all(
    plan: ComparisonPlan, watch: Watch
) -> tuple[dict[int, SolvedFit], list[dict[str, Any]]]:
    effort = THOROUGH if plan.request.models else SURVEY
    fits, entries = {}, []
    for index, spec in enumerate(plan.specs):
        entry = {"member": index, "model": spec.title, "verdict": "failed"}
        entry |= dict.fromkeys(("rss", "aicc", "search_penalty", "delta_aicc", "weight", "error"))
        try:
            with watch.sharing(plan.count - index).active() as share:
                fits[index] = fit_plan(plan.member(index), share, effort)
        except InputError as error:
            entry["error"] = error.message
        else:
            entry |= {"verdict": fits[index].verdict, **_figures(fits[index])}
        entries.append(entry)
        watch.advance((index + 1) / plan.count)
    return fits, entries


def _figures(fit: SolvedFit) -> dict[str, Any]:
    problem, statistics = fit.plan.problem, fit.result["statistics"]
    rss, aicc = statistics["rss"], statistics["aicc"]
    if not fit.result["converged"]:
        return {"rss": rss, "error": fit.result["warnings"][0]["message"]}
    # With several variances the rss is already that of their geometric mean.
    least = 1e-300 if problem.variances else rounding(fit)
    if rss < least and not fit.plan.options.absolute_sigma:
        criterion = problem.noise.criterion(problem.fitted(fit.x[None]), least)
        aicc = criteria(criterion, problem.objective.rows, problem.size)["aicc"]
    if fit.plan.subjects and statistics["log_likelihood"] is not None:
        # Models with random parameters and without are counted alike.
        misfit = -2 * statistics["log_likelihood"]
        aicc = criteria(misfit, problem.objective.rows, fit.plan.estimated)["aicc"]
    if aicc is None or math.isnan(aicc):
        return {"rss": rss, "error": f"AICc needs at least {problem.size + 2} rows for this model."}
    penalty = 2 * math.log(search_trials(fit))
    return {"rss": rss, "aicc": aicc + penalty, "search_penalty": penalty}


def _ranked(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Akaike's weights are exp(−Δ/2), scaled to sum to 1. Models with no AICc come last."""
    rated = sorted((each for each in entries if each["aicc"] is not None), key=lambda e: e["aicc"])
    for each in rated:
        each["delta_aicc"] = each["aicc"] - rated[0]["aicc"]
    total = sum(math.exp(-each["delta_aicc"] / 2) for each in rated)
    for each in rated:
        each["weight"] = math.exp(-each["delta_aicc"] / 2) / total
    unrated = (each for each in entries if each["aicc"] is None)
    return rated + sorted(
        unrated, key=lambda each: math.inf if each["rss"] is None else each["rss"]
    )


def _tests(
    plan: ComparisonPlan,
    fits: Mapping[int, SolvedFit],
    ranking: list[dict[str, Any]],
    watch: Watch,
) -> list[dict[str, Any]]:
    most = _MOST_TESTED if plan.request.models else _MOST_TESTED_OF_CATALOGUE
    best = sorted(entry["member"] for entry in ranking[:most])
    fitted = {n: fits[n] for n in best if n in fits and fits[n].result["converged"]}
    trials = {rank["member"]: math.exp((rank["search_penalty"] or 0) / 2) for rank in ranking}
    tests = []
    for (first, simpler), (second, fuller) in permutations(fitted.items(), 2):
        if watch.expired() or not is_nested(simpler, fuller, watch):
            continue
        more = trials[second] / trials[first]
        if entry := nested_entry(simpler, fuller, more, plan.excluded, watch):
            tests.append({"simpler": first, "fuller": second, **entry})
    return tests
