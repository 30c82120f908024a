"""A comparison from beginning to end: each fit, the ranking, and the tests."""

import math
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np

from fitq.solver.comparison.nesting import Fitted, is_nested
from fitq.solver.comparison.plan import ComparisonPlan
from fitq.solver.errors import InputError
from fitq.solver.fitting import fit_plan
from fitq.solver.inference.nested import nested_test
from fitq.solver.inference.statistics import criteria
from fitq.solver.monitor import Monitor, Watch
from fitq.solver.result import FitResult
from fitq.solver.search.effort import SURVEY, THOROUGH

_MOST_TESTED = 12
_MOST_TESTED_OF_CATALOGUE = 4
"""Pairs are many, so only the best few models are tested against one another."""
_TIME_FOR_TESTS = 0.1
_SLACK = 0.1
"""A fit that drifts towards a limit may end this many variances short of it."""


@dataclass(frozen=True)
class Comparison:
    ranking: list[dict[str, Any]]
    """The best first. `member` is the model's place among those given, and in `members`."""
    members: list[FitResult | None]
    tests: list[dict[str, Any]] = field(default_factory=list)
    """For each nested pair of members, whether the fuller fits better than chance would have it."""

    def to_dict(self) -> dict[str, Any]:
        return {"ranking": self.ranking, "tests": self.tests}


@np.errstate(all="ignore")
def run_comparison(plan: ComparisonPlan, monitor: Monitor | None = None) -> Comparison:
    with Watch.start(monitor, plan.request.seconds).active() as watch:
        members, entries = _fit_all(plan, watch.leaving(_TIME_FOR_TESTS))
        ranking = _ranked(entries)
        return Comparison(ranking, members, _tests(plan, members, ranking, watch))


def _fit_all(
    plan: ComparisonPlan, watch: Watch
) -> tuple[list[FitResult | None], list[dict[str, Any]]]:
    effort = THOROUGH if plan.request.models else SURVEY
    members: list[FitResult | None] = []
    entries = []
    for index, spec in enumerate(plan.specs):
        entry = dict.fromkeys(("rss", "aicc", "delta_aicc", "weight", "error"))
        try:
            member = plan.member(index)
            result = fit_plan(member, watch.sharing(plan.count - index), effort)
        except InputError as error:
            members.append(None)
            entry["error"] = error.message
        else:
            members.append(result)
            entry |= _figures(Fitted(member, result))
        verdict = members[-1].verdict if members[-1] is not None else "failed"
        entries.append({"member": index, "model": spec.title, "verdict": verdict, **entry})
        watch.advance((index + 1) / plan.count)
    return members, entries


def _rounding(fitted: Fitted) -> float:
    """Exact fits differ only by rounding, so no rss counts as less than this."""
    objective = fitted.plan.problem.objective
    energy = float(objective.energy(fitted.plan.problem.curves)[0])
    return max((1000 * objective.accuracy) ** 2 * energy, 1e-300)


def _figures(fitted: Fitted) -> dict[str, Any]:
    problem, result = fitted.plan.problem, fitted.result
    if not result.converged:
        return {"rss": result.statistics["rss"], "error": result.warnings[0].message}
    # With several variances the rss is already that of their geometric mean.
    rss = max(result.rss, 0.0 if problem.variances else _rounding(fitted), 1e-300)
    misfit = (
        result.misfit
        if rss == result.rss
        else problem.noise.misfit(problem.fitted(fitted.x[None]), rss)
    )
    aicc = criteria(misfit, problem.objective.rows, problem.size)["aicc"]
    if math.isnan(aicc):
        message = f"AICc needs at least {problem.size + 2} rows for this model."
        return {"rss": result.rss, "error": message}
    return {"rss": result.rss, "aicc": aicc}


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
    members: list[FitResult | None],
    ranking: list[dict[str, Any]],
    watch: Watch,
) -> list[dict[str, Any]]:
    most = _MOST_TESTED if plan.request.models else _MOST_TESTED_OF_CATALOGUE
    fitted = {
        index: Fitted(plan.member(index), result)
        for index in sorted(entry["member"] for entry in ranking[:most])
        if (result := members[index]) is not None and result.converged
    }
    tests = []
    for (first, simpler), (second, fuller) in permutations(fitted.items(), 2):
        if watch.expired() or not is_nested(simpler, fuller, watch):
            continue
        problem, result = fuller.plan.problem, fuller.result
        degrees, extra = problem.objective.rows - problem.size, problem.size - len(simpler.x)
        squares = (result.statistics["reduced_chi_square"] or 0.0) * degrees
        if not problem.variances:
            squares = max(squares, _rounding(fuller))
        gain = simpler.result.rss - result.rss
        # A fuller model that fits worse has missed its minimum, and a test of it means nothing.
        if gain < -_SLACK * squares / max(degrees, 1):
            continue
        if test := nested_test(plan.request.options, gain, extra, squares, degrees):
            tests.append({"simpler": first, "fuller": second, **test.to_dict()})
    return tests
