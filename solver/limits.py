"""Caps on the size of a request."""

import sys
from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Limits:
    """The defaults suit a shared service, where one request must not starve the others."""

    values: int = 10_000_000
    curves: int = 100_000
    free_parameters: int = 200
    expression_length: int = 10_000
    expression_depth: int = 100
    total_length: int = 40_000
    """The characters in all of a request's expressions, which bounds the time to parse them."""
    operations: int = 25_000
    """The size of a model with its ties and derived values, written out for each group."""
    iterations: int = 1_000_000
    time_limit: float = 3600.0
    default_time_limit: float = 300.0
    working_bytes: int = 1 << 30
    """The most that a curve's rows times its parameters may take in memory."""


LIBRARY_LIMITS = Limits(
    values=sys.maxsize,
    curves=sys.maxsize,
    total_length=sys.maxsize,
    operations=sys.maxsize,
    working_bytes=sys.maxsize,
)
"""A caller of the library spends their own memory and time, so a job may be of any size."""

NO_LIMITS = Limits(**{limit.name: sys.maxsize for limit in fields(Limits)})
"""A job that was accepted stays readable, however far the limits have been lowered since."""
