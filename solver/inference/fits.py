"""The outcome of fitting some curves, as arrays of one entry a curve."""

from dataclasses import dataclass
from enum import IntFlag

import numpy as np

from solver.arrays import Array, Floats, Indices
from solver.methods.stopping import Ending


class Concern(IntFlag):
    """The warnings. Their numbers are stored, and so never change."""

    NOT_CONVERGED = 1
    NOT_IDENTIFIABLE = 2
    POORLY_DETERMINED = 4
    STRUCTURED_RESIDUALS = 8
    AT_BOUND = 16
    NO_EXACT_SOLUTION = 32
    RESTARTED = 64
    ROWS_DROPPED = 128
    OVERDISPERSED = 256

    @property
    def code(self) -> str:
        return str(self.name).lower()


CONCERNS = np.uint32
"""The type of an array of concerns. The first release stored them in eight bits."""
VERDICTS = np.array(["good", "doubtful", "failed"], dtype=object)
_HARMLESS = int(Concern.RESTARTED | Concern.ROWS_DROPPED)


def verdict_numbers(concerns: Array) -> Indices:
    """Positions in `VERDICTS`."""
    return np.asarray((concerns & ~CONCERNS(_HARMLESS) > 0) + (concerns & 1), dtype=np.intp)


@dataclass
class Fits:
    """The names of the fields are those of the stored form."""

    x: Floats
    initial: Floats
    ending: Array
    iterations: Array
    count: Array
    """The number of residuals."""
    rss: Floats
    total: Floats
    """The sum of squares about the mean."""
    variance: Floats
    loss_scale: Floats
    abandoned: Floats
    """The sum of squares that the given start led to, where a search did better."""
    concerns: Array
    marks: Array
    """The concerns about each free parameter."""
    values: Floats
    """Every parameter, fixed and tied ones too, and then the derived quantities."""
    errors: Floats
    limits: Floats
    """Profile or bootstrap intervals as (curves, quantities, 2), or with no quantities."""

    @classmethod
    def unfitted(cls, count: int, size: int, quantities: int, limited: bool) -> "Fits":
        """Curves that could not be fitted at all."""

        def unknown(*shape: int) -> Floats:
            return np.full((count, *shape), np.nan)

        return cls(
            x=unknown(size),
            initial=unknown(size),
            ending=np.full(count, Ending.BAD_DATA, dtype=np.int8),
            iterations=np.zeros(count, dtype=np.int32),
            count=np.zeros(count, dtype=np.int32),
            rss=unknown(),
            total=unknown(),
            variance=unknown(),
            loss_scale=unknown(),
            abandoned=unknown(),
            concerns=np.full(count, Concern.NOT_CONVERGED, dtype=CONCERNS),
            marks=np.zeros((count, size), dtype=CONCERNS),
            values=unknown(quantities),
            errors=unknown(quantities),
            limits=unknown(quantities * limited, 2),
        )

    def mark_restarted(self, abandoned: Floats) -> None:
        """Note that these fits replace ones that reached only the `abandoned` sums of squares."""
        self.abandoned[:] = abandoned
        self.concerns |= CONCERNS(Concern.RESTARTED)

    def take(self, curves: Indices) -> "Fits":
        return Fits(*(array[curves] for array in vars(self).values()))

    def put(self, curves: Indices, other: "Fits") -> None:
        for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True):
            if theirs.size:
                mine[curves] = theirs
