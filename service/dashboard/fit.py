"""What the page of a fit has beyond its report: a heat map, choices, and values read off."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from fitq.reports import Result
from fitq.reports.grids import Estimate, correlations_of, estimates_of
from fitq.rounding import UNDEFINED, Rounded, figure, round_estimate
from fitq.solver.errors import InputError
from fitq.solver.fitted import SolvedFit
from fitq.solver.naming import listed, quoted

_LARGEST_MATRIX = 12
_ENDINGS = {
    "gradient": "the gradient vanished",
    "step": "the steps became negligible",
    "cost": "the cost stopped falling",
    "max_iterations": "the limit on iterations",
    "time_limit": "the time ran out",
    "stalled": "no step helped",
    "not_finite": "the model was not finite",
}
_MOST_ROWS = 200
_ERRORS_IN_AN_INTERVAL = 4
"""About how many standard errors an interval spans, which is enough to choose its digits."""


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
class Details:
    parameters: list[Estimate]
    derived: list[Estimate]
    warned: set[str]
    """The parameters that a warning names."""
    ending: str
    matrix: list[list[Correlation]]
    """The correlations below the diagonal, unless they are too many to show."""
    alternatives: list[Solution]
    """The fit's own solution and then its rivals, if it has any."""
    comparable: list[str]
    """In a global fit, the parameters of which it can be asked whether the groups differ."""


def details_of(result: Result) -> Details:
    free, correlations = correlations_of(result)
    shown = len(free) <= _LARGEST_MATRIX and np.tril(np.isfinite(correlations), -1).any()
    own = {name: entry["value"] for name, entry in result["parameters"].items()}
    solutions = [{"parameters": own, **result["statistics"]}, *result.get("alternatives", ())]
    return Details(
        parameters=estimates_of(result, "parameters"),
        derived=estimates_of(result, "derived"),
        warned={name for warning in result["warnings"] for name in warning["parameters"]},
        ending=_ending(result),
        matrix=[
            [Correlation(free[row], free[at], float(correlations[row, at])) for at in range(row)]
            for row in range(1, len(free) if shown else 0)
        ],
        alternatives=[
            Solution({name: each["parameters"][name] for name in free}, each["rss"])
            for each in (solutions if solutions[1:] else ())
        ],
        comparable=_comparable(free) if result["model"]["kind"] == "curve" else [],
    )


def _ending(result: Result) -> str:
    """Say what ended the fit. Against a bound the gradient need not vanish."""
    at_bound = (each for each in result["warnings"] if each["code"] == "at_bound")
    held = [name for warning in at_bound for name in warning["parameters"]]
    if held and result["converged"]:
        return (
            f"it came to rest against {'the bounds' if held[1:] else 'a bound'} of {listed(held)}"
        )
    return _ENDINGS.get(result["termination"], "it was stopped")


def _comparable(free: list[str]) -> list[str]:
    """List the parameters of a global fit, with those that have a value for each group first."""
    names = sorted(free, key=lambda name: "[" not in name)
    has_groups = any("[" in name for name in names)
    return list(dict.fromkeys(name.partition("[")[0] for name in names)) if has_groups else []


@dataclass(frozen=True)
class Reading:
    curve: str
    """The group and the response, if the fit has several."""
    given: str
    found: Rounded
    note: str | None = None


def readings_of(fit: SolvedFit, text: str, backwards: bool) -> list[Reading]:
    """For each number in `text` and each curve of the fit. Raises InputError."""
    numbers = _numbers(text)
    curves = list(product(fit.groups or [None], fit.responses))
    if len(fit.variables) != 1:
        raise InputError("at", "Only a curve of one variable can be read off here.")
    if len(numbers) * len(curves) > _MOST_ROWS:
        raise InputError("at", f"Ask for at most {_MOST_ROWS} readings at a time.")
    read = _backwards if backwards else _forwards
    found = []
    for group, response in curves:
        name = ", ".join(filter(None, (group, response if fit.responses[1:] else None)))
        for given, (value, lower, upper, note) in zip(
            numbers, read(fit, numbers, group, response), strict=True
        ):
            ends = [float(end) if np.isfinite(end) else None for end in (lower, upper)]
            error = float(upper - lower) / _ERRORS_IN_AN_INTERVAL
            found.append(Reading(name, figure(given, 12), round_estimate(value, error, ends), note))
    return found


_Read = Iterator[tuple[float, float, float, str | None]]


def _forwards(fit: SolvedFit, x: list[float], group: str | None, response: str) -> _Read:
    data = {fit.variables[0]: x} | ({} if group is None else {"group": [group] * len(x)})
    found = fit.predict(data, response)
    band = found["confidence"]
    return zip(found["y"], band["lower"], band["upper"], [None] * len(x), strict=True)


def _backwards(fit: SolvedFit, y: list[float], group: str | None, response: str) -> _Read:
    found = fit.invert(y, group, response)
    return zip(*(found[name] for name in ("x", "lower", "upper", "notes")), strict=True)


def _numbers(text: str) -> list[float]:
    """A comma parts numbers only before a space, since 1,5 may be meant as one."""
    numbers = []
    for word in filter(None, re.split(r",?\s+|;|,$", text.replace("−", "-"))):
        try:
            numbers.append(float(word))
        except ValueError:
            advice = "Write decimals with a point, and part numbers with spaces."
            raise InputError("at", f"{quoted(word)} is not a number. {advice}") from None
    return numbers
