"""What the page of a fit has beyond its report: a heat map, choices, and values read off."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from fitq.reports import Result
from fitq.reports.grids import Estimate, correlations_of, estimates_of, unlisted
from fitq.rounding import UNDEFINED, Rounded, figure, round_estimate
from fitq.solver.arrays import Floats
from fitq.solver.errors import InputError
from fitq.solver.fitted import SolvedFit
from fitq.solver.naming import listed, quoted
from fitq.solver.problem.resolved import Response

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
class FitDetails:
    parameters: list[Estimate]
    derived: list[Estimate]
    unlisted: str
    """What to say of the groups whose estimates are too many to show."""
    warned: set[str]
    """The parameters that a warning names."""
    ending: str
    matrix: list[list[Correlation]]
    """The correlations below the diagonal, unless they are too many to show."""
    alternatives: list[Solution]
    """The fit's own solution and then its rivals, if it has any."""
    comparable: list[str]
    """In a global fit, the parameters of which it can be asked whether the groups differ."""


def details_of(result: Result) -> FitDetails:
    free, correlations = correlations_of(result)
    shown = len(free) <= _LARGEST_MATRIX and np.tril(np.isfinite(correlations), -1).any()
    own = {name: entry["value"] for name, entry in result["parameters"].items()}
    solutions = [{"parameters": own, **result["statistics"]}, *result.get("alternatives", ())]
    return FitDetails(
        parameters=estimates_of(result, "parameters"),
        derived=estimates_of(result, "derived"),
        unlisted=unlisted(result),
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
class AxisNames:
    """The names of what is typed in, and of what is read off."""

    x: str
    measured: str
    """What is typed to find an x: `signal`, also for a model of log(signal)."""
    fitted: str


@dataclass(frozen=True)
class CurveReading:
    curve: str
    """The group and the response, if the fit has several."""
    given: str
    found: Rounded
    of_curve: str
    """For an x, the interval without the noise of a new measurement."""
    note: str | None


def axes_of(fit: SolvedFit) -> AxisNames:
    unit = " (% of controls)" * bool(fit.result.get("normalisation"))
    unit += f" / {fit.roles.trials[0]}" if fit.roles.trials else ""
    pairs = zip(fit.responses, fit.plan.model.responses, strict=True)
    measured = [each.column if _is_transformed(each) else label for label, each in pairs]
    return AxisNames(
        fit.variables[0], *(" or ".join(each) + unit for each in (measured, fit.responses))
    )


def _is_transformed(response: Response) -> bool:
    """Tell whether the left side of a model is a function of its measured column alone."""
    observed = response.observed
    return bool(observed and response.label != response.column and len(observed.variables) == 1)


def readings_of(fit: SolvedFit, text: str, backwards: bool) -> list[CurveReading]:
    """Read each number in `text` off each curve of a fit of one variable. Raises InputError."""
    numbers = _numbers(text)
    curves = list(product(fit.groups or [None], fit.responses))
    if len(numbers) * len(curves) > _MOST_ROWS:
        raise InputError("at", f"Ask for at most {_MOST_ROWS} readings at a time.")
    read = _backwards if backwards else _forwards
    readings = []
    for group, response in curves if numbers else ():
        name = ", ".join(filter(None, (group, response if fit.responses[1:] else None)))
        values, intervals, notes = read(fit, np.array(numbers), group, response)
        for at, given in enumerate(numbers):
            found, *more = (_rounded(values[at], e["lower"][at], e["upper"][at]) for e in intervals)
            of_curve = more[0].interval if more else ""
            readings.append(CurveReading(name, figure(given, 12), found, of_curve, notes[at]))
    return readings


def _rounded(value: float, lower: float, upper: float) -> Rounded:
    ends = [float(end) if np.isfinite(end) else None for end in (lower, upper)]
    return round_estimate(value, float(upper - lower) / _ERRORS_IN_AN_INTERVAL, ends)


_Read = tuple[Floats, list[dict[str, Floats]], list[str | None]]
"""The values, the limits of each kind of interval, and the notes."""


def _forwards(fit: SolvedFit, x: Floats, group: str | None, response: str) -> _Read:
    (name,), points = fit.variables, fit.points()
    found = fit.predict(
        {name: x} | ({} if group is None else {"group": [group] * len(x)}), response
    )
    own = points.variables[name]
    own = own if group is None else own[points.group == fit.groups.index(group)]
    low, high = own.min(), own.max()
    note = f"This is extrapolated: the data run from {figure(low)} to {figure(high)}."
    return found["y"], [found["confidence"]], [None if low <= at <= high else note for at in x]


@np.errstate(all="ignore")
def _backwards(fit: SolvedFit, y: Floats, group: str | None, label: str) -> _Read:
    response = fit.plan.model.responses[fit.responses.index(label)]
    scale = ""
    if response.observed and _is_transformed(response):
        scale = f" The curve is that of {label}."
        y = response.observed.values({}, {response.column: y[None]})[0]
    found = fit.invert(y, group, label)
    undefined = f"The model's left side, {label}, has no value there."
    notes = [
        (note and note + scale) if np.isfinite(at) else undefined
        for at, note in zip(y, found["notes"], strict=True)
    ]
    return found["x"], [found, found["confidence"]], notes


def _numbers(text: str) -> list[float]:
    """Read numbers. A comma parts them only before a space, since 1,5 may be meant as one."""
    numbers = []
    for word in filter(None, re.split(r",?\s+|;|,$", text.replace("−", "-"))):
        try:
            numbers.append(float(word))
        except ValueError:
            advice = "Write decimals with a point, and part numbers with spaces."
            raise InputError("at", f"{quoted(word)} is not a number. {advice}") from None
    return numbers
