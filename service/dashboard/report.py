"""The result of one fit, arranged for reading."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitq.rounding import UNDEFINED, Rounded, figure, round_estimate
from service.dashboard.wording import counted

_LARGEST_MATRIX = 12
_MOST_PAIRS = 8
_STATISTICS = {
    "rss": "Sum of squares",
    "rmse": "RMSE",
    "reduced_chi_square": "Reduced χ²",
    "aic": "AIC",
    "aicc": "AICc",
    "bic": "BIC",
}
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
class Report:
    headline: str
    explanation: str
    ending: str
    parameters: list[Estimate]
    derived: list[Estimate]
    statistics: dict[str, str]
    matrix: list[list[Correlation]]
    """Below the diagonal. Empty where there are so many that only `pairs` are given."""
    pairs: list[Correlation]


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
        ending=_ENDINGS.get(result["termination"], "it was stopped"),
        parameters=_estimates(result["parameters"], warned),
        derived=_estimates(result["derived"], set()),
        statistics=(_system_statistics if is_system else _statistics)(result["statistics"]),
        matrix=matrix if small else [],
        pairs=[] if small else _strongest(matrix),
    )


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


def _statistics(figures: Mapping[str, Any]) -> dict[str, str]:
    shown = {
        "Points": f"{figures['n']:,}",
        "Degrees of freedom": f"{figures['dof']:,}",
        "R²": figure(figures["r_squared"]),
    }
    for name, label in _STATISTICS.items():
        # Information criteria matter by their differences, however large they are.
        criterion = name.endswith(("ic", "icc")) and figures[name] is not None
        shown[label] = f"{figures[name]:,.2f}" if criterion else figure(figures[name])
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
