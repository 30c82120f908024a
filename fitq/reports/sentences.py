"""What a comparison and its tests mean, in sentences."""

from collections.abc import Sequence

from fitq.reports.solved import Result, SolvedComparison
from fitq.rounding import figure
from fitq.solver.naming import listed, quoted

TIE = 2.0
"""Models whose AICc differ by less than this are about equally well supported."""
_MOST_TESTS = 4
_LEAST_P = 1e-15


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def ranking_sentence(ranking: Sequence[Result]) -> str:
    rated = [rank for rank in ranking if rank["aicc"] is not None]
    if not rated:
        return "No model could be ranked."
    best, tied = rated[0], [quoted(rank["model"]) for rank in rated[1:] if rank["delta_aicc"] < TIE]
    if len(rated) == 1:
        return f"Only {quoted(best['model'])} could be ranked."
    weight = "over 99%" if best["weight"] > 0.99 else f"{best['weight']:.0%}"
    lead = f"{quoted(best['model'])} is the best (Akaike weight {weight})"
    return lead + (f", but the data support {listed(tied)} about as well." if tied else ".")


def nested_sentences(solved: SolvedComparison) -> list[str]:
    """One for each of the tests that concern the best models, best first."""
    places = {rank["member"]: place for place, rank in enumerate(solved.result["ranking"])}
    tests = sorted(
        solved.result.get("tests", ()),
        key=lambda test: sorted((places[test["simpler"]], places[test["fuller"]])),
    )
    return [_nested_sentence(solved, test) for test in tests[:_MOST_TESTS]]


def _nested_sentence(solved: SolvedComparison, test: Result) -> str:
    members = test["simpler"], test["fuller"]
    simpler, fuller = (quoted(solved.rank(member)["model"]) for member in members)
    narrow, wide = (solved.result_of(member) for member in members)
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
    return f"{claim}: {outcome(test)}." + (caution if wide["verdict"] != "good" else "")


def _separated(narrow: Result, wide: Result) -> list[str]:
    """The parameters that `wide` fits for each group, if that is all that it adds to `narrow`."""

    def free(result: Result) -> set[str]:
        return set(result["covariance"]["names"])

    shared = free(narrow) - free(wide)
    separate = {name.partition("[")[0] for name in free(wide) - free(narrow)}
    return sorted(shared) if narrow["model"] == wide["model"] and shared == separate else []


def lack_of_fit_sentence(result: Result) -> str | None:
    """None if the data have no replicates."""
    test = result.get("lack_of_fit")
    if not test or test["p_value"] is None:
        return None
    if test["p_value"] < 1 - result["confidence"]:
        claim = "The curve misses the replicates by more than their own scatter explains"
    else:
        claim = "The replicates show no lack of fit"
    return f"{claim}: {outcome(test)}."


def outcome(test: Result) -> str:
    """Such as 'F(1, 36) = 52.1, p = 1.7e-08'."""
    p = test["p_value"]
    chance = f"p < {_LEAST_P:g}" if p < _LEAST_P else f"p = {figure(p, 2)}"
    return f"{statistic_name(test)} = {figure(test['statistic'], 4)}, {chance}"


def statistic_name(test: Result) -> str:
    """An F has two numbers of degrees of freedom, and a likelihood ratio has one."""
    degrees = test["dof"]
    return f"{'F' if len(degrees) == 2 else 'χ²'}({', '.join(map(str, degrees))})"
