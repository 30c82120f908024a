"""The result of one fit, arranged for reading."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.reports.sentences import lack_of_fit_sentence
from fitq.rounding import UNDEFINED, Rounded, figure, round_estimate
from fitq.service.dashboard.wording import counted
from fitq.solver.naming import listed

_LARGEST_MATRIX = 12
_MOST_PAIRS = 8
_STATISTICS = {
    "rss": "Sum of squares",
    "rmse": "RMSE",
    "reduced_chi_square": "Reduced χ²",
    "log_likelihood": "Log-likelihood",
    "aic": "AIC",
    "aicc": "AICc",
    "bic": "BIC",
}
_BY_DIFFERENCE = ("log_likelihood", "aic", "aicc", "bic")
"""These matter by their differences, however large they are."""
_HEADLINES = {
    "good": ("Good fit", "It converged in {steps}, and nothing casts doubt on the result."),
    "doubtful": ("Doubtful fit", "It converged in {steps}, but read this before you use it."),
    "failed": (
        "The fit failed",
        "It did not converge. The values below are only where it stopped.",
    ),
}
_ENDINGS = {
    "gradient": "the gradient vanished",
    "step": "the steps became negligible",
    "cost": "the cost stopped falling",
    "max_iterations": "the limit on iterations",
    "time_limit": "the time ran out",
    "stalled": "no step helped",
    "not_finite": "the model was not finite",
}
_SYSTEM_HEADLINES = {"good": "Solved", "doubtful": "Doubtful solution", "failed": "Not solved"}


@dataclass(frozen=True)
class Estimate:
    name: str
    rounded: Rounded
    exact: str
    note: str
    """How the value was constrained, if it was."""
    warned: bool


@dataclass(frozen=True)
class Correlation:
    first: str
    second: str
    value: float

    @property
    def text(self) -> str:
        if not np.isfinite(self.value):
            return UNDEFINED
        # Near 1, what matters is how near.
        places = 2 + sum(least <= abs(self.value) < 1 for least in (0.995, 0.9995))
        return f"{self.value:z.{places}f}"

    @property
    def strength(self) -> int:
        """From 0 to 4."""
        return sum(abs(self.value) >= least for least in (0.3, 0.6, 0.85, 0.97))


@dataclass(frozen=True)
class Solution:
    """The values of the free parameters at one minimum."""

    values: dict[str, float]
    rss: float


@dataclass(frozen=True)
class Report:
    headline: str
    explanation: str
    ending: str
    lack_of_fit: str | None
    parameters: list[Estimate]
    derived: list[Estimate]
    statistics: dict[str, str]
    matrix: list[list[Correlation]]
    """Below the diagonal. Empty where there are so many that only `pairs` are given."""
    pairs: list[Correlation]
    alternatives: list[Solution]
    """The fit's own solution and then its rivals, if it has any."""
    comparable: list[str]
    """In a global fit, the parameters of which it can be asked whether the groups differ."""


def report_of(result: Mapping[str, Any]) -> Report:
    headline, explanation = _HEADLINES[result["verdict"]]
    is_system = result["model"]["kind"] == "system"
    if is_system:
        headline = _SYSTEM_HEADLINES[result["verdict"]]
    if result["termination"] == "bad_data":
        explanation = "These data could not be fitted."
    warned = {name for warning in result["warnings"] for name in warning["parameters"]}
    matrix = _correlations(result["covariance"])
    small = len(matrix) < _LARGEST_MATRIX
    return Report(
        headline=headline,
        explanation=explanation.format(steps=counted(result["iterations"], "iteration")),
        ending=_ending(result),
        lack_of_fit=lack_of_fit_sentence(result),
        parameters=_estimates(result["parameters"], warned),
        derived=_estimates(result["derived"], set()),
        statistics=_system_statistics(result["statistics"]) if is_system else _statistics(result),
        matrix=matrix if small else [],
        pairs=[] if small else _strongest(matrix),
        alternatives=_solutions(result),
        comparable=_comparable(result),
    )


def _ending(result: Mapping[str, Any]) -> str:
    """Against a bound the gradient need not vanish, whichever test ended the fit."""
    at_bound = (each for each in result["warnings"] if each["code"] == "at_bound")
    held = [name for warning in at_bound for name in warning["parameters"]]
    if held and result["converged"]:
        return (
            f"it came to rest against {'the bounds' if held[1:] else 'a bound'} of {listed(held)}"
        )
    return _ENDINGS.get(result["termination"], "it was stopped")


def _free(result: Mapping[str, Any]) -> list[str]:
    return list(result["covariance"]["names"]) if result["covariance"] else []


def _solutions(result: Mapping[str, Any]) -> list[Solution]:
    if not result.get("alternatives"):
        return []
    values = {name: entry["value"] for name, entry in result["parameters"].items()}
    own = {"parameters": values, "rss": result["statistics"]["rss"]}
    return [
        Solution({name: each["parameters"][name] for name in _free(result)}, each["rss"])
        for each in (own, *result["alternatives"])
    ]


def _comparable(result: Mapping[str, Any]) -> list[str]:
    """Those with a value for each group come first. Without any, the fit may have no groups."""
    names = sorted(_free(result), key=lambda name: "[" not in name)
    if result["model"]["kind"] != "curve" or not any("[" in name for name in names):
        return []
    return list(dict.fromkeys(name.partition("[")[0] for name in names))


def _estimates(entries: Mapping[str, Any], warned: set[str]) -> list[Estimate]:
    return [
        Estimate(
            name=name,
            rounded=round_estimate(entry["value"], entry["stderr"], entry["interval"]),
            exact=figure(entry["value"], 15),
            note=_constraint(entry),
            warned=name in warned,
        )
        for name, entry in entries.items()
    ]


def _constraint(entry: Mapping[str, Any]) -> str:
    if entry.get("expression"):
        return f"= {entry['expression']}"
    return "fixed" if entry.get("fixed") else ""


def _system_statistics(figures: Mapping[str, Any]) -> dict[str, str]:
    return {"Equations": f"{figures['n']:,}", "Sum of squares": figure(figures["rss"])}


def _statistics(result: Mapping[str, Any]) -> dict[str, str]:
    figures = result["statistics"]
    is_normal = result.get("noise", "normal") == "normal"
    shown = {
        "Points": f"{figures['n']:,}",
        "Degrees of freedom": f"{figures['dof']:,}",
        "R²": figure(figures["r_squared"]),
    }
    for name, label in (_STATISTICS if is_normal else _STATISTICS | {"rss": "Deviance"}).items():
        if (value := figures.get(name)) is not None:
            shown[label] = f"{value:,.2f}" if name in _BY_DIFFERENCE else figure(value)
    return {label: text for label, text in shown.items() if text != UNDEFINED}


def _correlations(covariance: Mapping[str, Any] | None) -> list[list[Correlation]]:
    if not covariance or len(covariance["names"]) < 2:
        return []
    names, matrix = covariance["names"], np.array(covariance["matrix"], dtype=np.float64)
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.diag(matrix))
        scaled = np.clip(matrix / errors / errors[:, None], -1, 1)
    if not np.isfinite(scaled[np.tril_indices(len(names), -1)]).any():
        return []
    return [
        [Correlation(names[row], names[other], float(scaled[row, other])) for other in range(row)]
        for row in range(1, len(names))
    ]


def _strongest(matrix: list[list[Correlation]]) -> list[Correlation]:
    known = [pair for row in matrix for pair in row if np.isfinite(pair.value)]
    return sorted(known, key=lambda pair: -abs(pair.value))[:_MOST_PAIRS]
