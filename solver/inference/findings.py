"""What the checks of a fit find: one list, from which the verdict and the search both decide."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fitq.solver.arrays import Array, Mask, some
from fitq.solver.inference.fits import CONCERNS, HARMLESS, Concern


class Strength(IntEnum):
    """How sure a finding is. Any but `NONE` is a reason to search again, unless it is harmless."""

    NONE = 0
    FAINT = 1
    """Too common in sound fits for a warning."""
    CLEAR = 2
    """A warning, though in a large batch a few sound curves earn it by chance."""
    CERTAIN = 3
    """A warning that chance gives to no curve of the batch."""


class Finding(NamedTuple):
    """The outcome of one check of all curves."""

    code: Concern
    strength: Strength
    where: Mask
    """The curves that it is true of, or their parameters as (curves, parameters)."""


class Tally(NamedTuple):
    """Findings summed up for each curve."""

    concerns: Array
    """The warnings, which decide the verdict."""
    marks: Array
    """The warnings about each parameter."""
    doubt: Array
    """The greatest `Strength`, which decides whether to search again."""

    @classmethod
    def of(cls, findings: Iterable[Finding], count: int, size: int) -> "Tally":
        """Sum up the findings of `count` curves that have `size` parameters."""
        concerns, marks = np.zeros(count, CONCERNS), np.zeros((count, size), CONCERNS)
        doubt = np.zeros(count, dtype=np.intp)
        for code, strength, where in findings:
            if not some(where):
                continue
            curves = where if where.ndim == 1 else where.any(axis=1)
            if code not in HARMLESS:
                doubt[curves] = np.maximum(doubt[curves], strength.value)
            if strength > Strength.FAINT:
                concerns[curves] |= code.value
                if where.ndim == 2:
                    marks[where] |= code.value
        return cls(concerns, marks, doubt)
