"""Caps on the size of a request."""

import sys
from dataclasses import dataclass, fields

from fitq.solver.errors import OverLimit


@dataclass(frozen=True)
class Limits:
    """The defaults suit a shared service, where one request must not starve the others."""

    values: int = 10_000_000
    curves: int = 100_000
    free_parameters: int = 200
    """In a global fit, the shared ones and one group's own."""
    expression_length: int = 10_000
    expression_depth: int = 100
    total_length: int = 40_000
    """The characters in all of a request's expressions, which bounds the time to parse them."""
    operations: int = 25_000
    """The size of a model with its ties and derived values, for one group."""
    iterations: int = 1_000_000
    time_limit: float = 3600.0
    default_time_limit: float = 300.0
    working_bytes: int = 1 << 30
    """The most that a curve's rows times its parameters may take in memory."""
    planning_work: int = 1_500_000_000
    """The work of checking a request, in additions of two numbers, each about a nanosecond."""


LIBRARY_LIMITS = Limits(
    values=sys.maxsize,
    curves=sys.maxsize,
    total_length=sys.maxsize,
    operations=sys.maxsize,
    working_bytes=sys.maxsize,
    planning_work=sys.maxsize,
)
"""A caller of the library spends their own memory and time, so a job may be of any size."""

NO_LIMITS = Limits(**{limit.name: sys.maxsize for limit in fields(Limits)})
"""A job that was accepted stays readable, however far the limits have been lowered since."""


@dataclass
class Allowance:
    """The work that planning a request may still take. Each step is counted before it is done."""

    left: int = sys.maxsize
    spare: int = 200_000_000
    """For checks that only foresee what the fit itself would find."""

    def spend(self, work: int, field: str, advice: str) -> None:
        self.left -= work
        if self.left < 0:
            raise OverLimit(field, f"The request would take too long to check. {advice}")

    def affords(self, work: int) -> bool:
        """Say whether there is time for a check that can be left out, and count it if so."""
        enough = work <= self.spare
        self.spare -= work * enough
        return enough
