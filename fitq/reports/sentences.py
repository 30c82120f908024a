"""What was found of a fit, and what a comparison and its tests mean, in sentences."""

from collections.abc import Sequence

from fitq.reports import Result
from fitq.rounding import figure
from fitq.solver.jobs import SolvedComparison
from fitq.solver.naming import listed, quoted

TIE = 2.0
"""Models whose AICc differ by less than this are about equally well supported."""
_MOST_TESTS = 4
_LEAST_P = 1e-15
_ALLOWANCES = {"noise": "the noise that was found", "search": "the search for a peak or a wave"}
_NOISES = {
    "uneven": "its size changes along the curve",
    "correlated": "neighbouring rows err alike",
    "cumulative": "each row carries the errors of those before it",
    "clustered": "experiments differ by more than their own scatter",
}


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def ranking_verdict(ranking: Sequence[Result]) -> str:
    """Give the best model's verdict, which is not `good` unless it was compared with another."""
    rated = [rank["verdict"] for rank in ranking if rank["aicc"] is not None]
    return "doubtful" if rated == ["good"] else next(iter(rated), "failed")


def ranking_sentence(ranking: Sequence[Result]) -> str:
    rated = [rank for rank in ranking if rank["aicc"] is not None]
    if not rated:
        return "no model could be ranked."
    best, tied = rated[0], [quoted(rank["model"]) for rank in rated[1:] if rank["delta_aicc"] < TIE]
    if len(rated) == 1:
        return f"only {quoted(best['model'])} could be ranked, so nothing was compared."
    among = f" of the {len(rated)} that could be ranked" * (len(rated) < len(ranking))
    weight = "over 99%" if best["weight"] > 0.99 else f"{best['weight']:.0%}"
    lead = f"{quoted(best['model'])} is the best{among} (Akaike weight {weight})"
    rivals = f", but the data support {listed(tied)} about as well" if tied else ""
    caution = f" Its own verdict is {best['verdict']}, so read its warnings."
    return f"{lead}{rivals}.{caution * (best['verdict'] != 'good')}"


def nested_sentences(solved: SolvedComparison) -> list[str]:
    """Give a sentence for each of the tests that concern the best models, best first."""
    places = {rank["member"]: place for place, rank in enumerate(solved.result["ranking"])}
    tests = sorted(
        solved.result.get("tests", ()),
        key=lambda test: sorted((places[test["simpler"]], places[test["fuller"]])),
    )
    if not tests and len(places) > 1 and solved.plan.request.models:
        return [f"No test was made, since {_why_untested(solved.result['ranking'])}."]
    return [_nested_sentence(solved, test) for test in tests[:_MOST_TESTS]]


def _why_untested(ranking: Sequence[Result]) -> str:
    unranked = [quoted(rank["model"]) for rank in ranking if rank["error"]]
    if len(ranking) - len(unranked) < 2:
        return f"{listed(unranked)} could not be ranked"
    return (
        "that needs one model to be a special case of another, which fits at least as well and "
        "leaves some scatter to judge by"
    )


def _nested_sentence(solved: SolvedComparison, test: Result) -> str:
    members = test["simpler"], test["fuller"]
    simpler, fuller = (quoted(solved.rank(member)["model"]) for member in members)
    narrow, wide = (fit.result if (fit := solved.fit(member)) else None for member in members)
    if test["p_value"] is None or narrow is None or wide is None:
        return f"{simpler} could not be tested against {fuller}."
    significant = test["p_value"] < 1 - wide["confidence"]
    if names := _separated(narrow, wide):
        differ = f"{listed(names)} differ{'s' * (len(names) == 1)} between the groups"
        claim = f"The data {'show' if significant else 'do not show'} that {differ}"
    elif significant:
        claim = f"{fuller} fits significantly better than {simpler}"
    else:
        claim = f"{fuller} does not fit significantly better than the simpler {simpler}"
    caution = f" The fit of {fuller} is {wide['verdict']}, so read its warnings."
    reasons = [_ALLOWANCES[each] for each in test.get("adjusted_for", ())]
    if separate := test.get("separate"):
        reasons.append(f"groups that also differ in {listed(separate)}")
    allowance = f" That allows for {listed(reasons)}." if reasons else ""
    return f"{claim}: {outcome(test)}.{allowance}{caution * (wide['verdict'] != 'good')}"


def _separated(narrow: Result, wide: Result) -> list[str]:
    """Name the parameters that `wide` fits for each group, if that is all that it adds."""

    def free(result: Result) -> set[str]:
        return set(result["covariance"]["names"])

    shared = free(narrow) - free(wide)
    separate = {name.partition("[")[0] for name in free(wide) - free(narrow)}
    return sorted(shared) if narrow["model"] == wide["model"] and shared == separate else []


def fit_findings(result: Result) -> list[str]:
    """Give the sentences that follow a fit's verdict and warnings."""
    return list(
        filter(
            None,
            [
                _censored(result),
                _terms(result),
                _spline(result),
                _noise_found(result),
                _lack_of_fit(result),
            ],
        )
    )


def _censored(result: Result) -> str | None:
    if not (counts := result.get("censored")):
        return None
    sides = listed([f"{count:,} {side} a limit" for side, count in counts.items() if count])
    total, rows = sum(counts.values()), result["statistics"]["n"]
    return (
        f"{total:,} of the {rows:,} values {'is' if total == 1 else 'are'} censored: {sides}. "
        "Each enters the likelihood by the chance of lying there."
    )


def _terms(result: Result) -> str | None:
    if not (terms := result.get("terms")):
        return None
    found = counted(terms["count"], "term") if terms["count"] else "no term"
    return f"The data support {found}, allowing for the search and for the noise."


def _spline(result: Result) -> str | None:
    if not (knots := result["model"].get("knots")):
        return None
    return (
        f"The spline has {len(knots)} even knots from {figure(knots[0])} to {figure(knots[-1])}. "
        f"Its {len(knots) + 2} coefficients are in the JSON and CSV files."
    )


def _noise_found(result: Result) -> str | None:
    if not (kinds := result["noise_found"]):
        return None
    found = " and ".join(f"{kind} ({_NOISES[kind]})" for kind in kinds)
    if any(warning["code"] == "structured_residuals" for warning in result["warnings"]):
        return f"The standard errors and intervals treat the residuals as {found}."
    return f"The noise is {found}. The standard errors and intervals allow for that."


def _lack_of_fit(result: Result) -> str | None:
    """Say how the curve meets the replicates, if the data have any."""
    test = result.get("lack_of_fit")
    if not test or test["p_value"] is None:
        return None
    if test["p_value"] < 1 - result["confidence"]:
        claim = "The curve misses the replicates by more than their own scatter explains"
    else:
        claim = "The replicates show no lack of fit"
    return f"{claim}: {outcome(test)}."


def outcome(test: Result) -> str:
    """Write a test's outcome, such as 'F(1, 36) = 52.1, p = 1.7e-08'."""
    p = test["p_value"]
    chance = f"p < {_LEAST_P:g}" if p < _LEAST_P else f"p = {figure(p, 2)}"
    return f"{statistic_name(test)} = {figure(test['statistic'], 4)}, {chance}"


def statistic_name(test: Result) -> str:
    """Name a test by its degrees of freedom: an F has two numbers, and a χ² has one."""
    degrees = [f"{round(each, 1):.10g}" for each in test["dof"]]
    return f"{'F' if len(degrees) == 2 else 'χ²'}({', '.join(degrees)})"
