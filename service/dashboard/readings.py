"""Values read off a fitted curve: the y at a given x, and the x of a measured y."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from fitq.rounding import Rounded, figure, round_estimate
from fitq.solver.errors import InputError
from fitq.solver.fitted import FittedModel
from fitq.solver.naming import quoted

_MOST_ROWS = 200
_ERRORS_IN_AN_INTERVAL = 4
"""About how many standard errors an interval spans, which is enough to choose its digits."""


@dataclass(frozen=True)
class Reading:
    curve: str
    """The group and the response, if the fit has several."""
    given: str
    found: Rounded
    note: str | None = None


def readings_of(fitted: FittedModel, text: str, backwards: bool) -> list[Reading]:
    """For each number in `text` and each curve of the fit. Raises InputError."""
    numbers = _numbers(text)
    curves = list(product(fitted.groups or [None], fitted.responses))
    if len(fitted.variables) != 1:
        raise InputError("at", "Only a curve of one variable can be read off here.")
    if len(numbers) * len(curves) > _MOST_ROWS:
        raise InputError("at", f"Ask for at most {_MOST_ROWS} readings at a time.")
    read = _backwards if backwards else _forwards
    found = []
    for group, response in curves:
        name = ", ".join(filter(None, (group, response if fitted.responses[1:] else None)))
        for given, (value, lower, upper, note) in zip(
            numbers, read(fitted, numbers, group, response), strict=True
        ):
            ends = [float(end) if np.isfinite(end) else None for end in (lower, upper)]
            error = float(upper - lower) / _ERRORS_IN_AN_INTERVAL
            found.append(Reading(name, figure(given, 12), round_estimate(value, error, ends), note))
    return found


_Read = Iterator[tuple[float, float, float, str | None]]


def _forwards(fitted: FittedModel, x: list[float], group: str | None, response: str) -> _Read:
    data = {fitted.variables[0]: x} | ({} if group is None else {"group": [group] * len(x)})
    found = fitted.predict(data, response)
    band = found["confidence"]
    return zip(found["y"], band["lower"], band["upper"], [None] * len(x), strict=True)


def _backwards(fitted: FittedModel, y: list[float], group: str | None, response: str) -> _Read:
    found = fitted.invert(y, group, response)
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
