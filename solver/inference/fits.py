"""The outcome of fitting some curves, as arrays of one entry a curve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntFlag

import numpy as np

from fitq.solver.arrays import Array, Floats, Indices, Mask, as_range
from fitq.solver.methods.stopping import Ending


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
    AMBIGUOUS = 512
    SEARCH_INCOMPLETE = 1024
    OUTLIERS = 2048
    COLUMN_UNUSED = 4096
    REPEATED_RESIDUAL = 8192
    PRIOR_CONTRADICTED = 16384
    INFLUENTIAL_OUTLIERS = 1 << 15
    LACK_OF_FIT = 1 << 16
    NOISE_CONTRADICTED = 1 << 17
    UNDERDISPERSED = 1 << 18
    UNEVEN_NOISE = 1 << 19
    FRACTIONAL_COUNTS = 1 << 20
    INTERVAL_UNFINISHED = 1 << 21

    @property
    def code(self) -> str:
        """The name that a result gives it. Outliers have one name, whatever their effect."""
        return str(self.name).lower().removeprefix("influential_")


class NoiseKind(IntFlag):
    """What the residuals can show of the noise. The numbers are stored, and so never change."""

    UNEVEN = 1
    CORRELATED = 2
    CUMULATIVE = 4
    CLUSTERED = 8

    @property
    def names(self) -> list[str]:
        return [str(kind.name).lower() for kind in self]


CONCERNS = np.uint32
"""The type of an array of concerns."""
VERDICTS = np.array(["good", "doubtful", "failed"], dtype=object)
HARMLESS = (
    Concern.RESTARTED
    | Concern.ROWS_DROPPED
    | Concern.OUTLIERS
    | Concern.COLUMN_UNUSED
    | Concern.REPEATED_RESIDUAL
    | Concern.UNEVEN_NOISE
    | Concern.FRACTIONAL_COUNTS
    | Concern.INTERVAL_UNFINISHED
)
"""The warnings that leave the verdict `good`."""
_HARMFUL = ~CONCERNS(HARMLESS)
VAGUE = CONCERNS(Concern.NOT_IDENTIFIABLE | Concern.POORLY_DETERMINED)
"""The marks of a parameter whose value says little."""
UNDETERMINED = VAGUE | CONCERNS(Concern.AT_BOUND | Concern.AMBIGUOUS)
"""The marks of a parameter whose value the data did not set."""


def verdict_numbers(concerns: Array) -> Array:
    """Give each curve's position in `VERDICTS`."""
    return ((concerns & 1) + (concerns & _HARMFUL > 0)).astype(np.intp)


@dataclass
class Fits:
    """The figures of each curve. The names of the fields are those of the stored form."""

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
    """Their standard errors, under the noise that was found."""
    classical_errors: Floats
    degrees: Floats
    """Those with which the noise found is known, for each error. They are infinite if none was."""
    determined: Mask
    noise_found: Array
    """Each curve's `NoiseKind`."""
    misfit: Floats
    limits: Floats
    """Profile or bootstrap intervals as (curves, quantities, 2), or with no quantities."""
    alternatives: Floats = field(default_factory=lambda: np.empty(0))
    """Other solutions as (curves, solutions, quantities + 1): their `values`, then the rss.

    A curve that has fewer than another has NaN for the rest.
    """

    def __post_init__(self) -> None:
        if not self.alternatives.size:
            self.alternatives = np.empty((len(self.x), 0, self.values.shape[1] + 1))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Fits":
        return cls(**{name: arrays[name] for name in cls.__dataclass_fields__})

    @classmethod
    def unfitted(cls, count: int, size: int, quantities: int, limited: bool) -> "Fits":
        """Make the figures of curves that could not be fitted at all."""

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
            classical_errors=unknown(quantities),
            degrees=unknown(quantities),
            determined=np.zeros((count, quantities), dtype=bool),
            noise_found=np.zeros(count, dtype=np.uint8),
            misfit=unknown(),
            limits=unknown(quantities * limited, 2),
        )

    @property
    def unfinished(self) -> Mask:
        """The quantities whose profile or bootstrap interval the time cut short."""
        if not self.limits.size:
            return np.zeros(self.values.shape, dtype=bool)
        return np.asarray(np.isnan(self.limits).any(axis=2) & (self.errors > 0))

    @property
    def warnings(self) -> Array:
        """The concerns, with that about intervals, which are worked out later."""
        return self.concerns | self.unfinished.any(axis=1) * CONCERNS(Concern.INTERVAL_UNFINISHED)

    def take(self, curves: Indices) -> "Fits":
        return Fits(*(array[curves] for array in vars(self).values()))

    def put(self, curves: Indices, other: "Fits") -> None:
        count = other.alternatives.shape[1]
        if (more := count - self.alternatives.shape[1]) > 0:
            widths = ((0, 0), (0, more), (0, 0))
            self.alternatives = np.pad(self.alternatives, widths, constant_values=np.nan)
        places = as_range(curves)
        self.alternatives[places] = np.nan
        self.alternatives[places, :count] = other.alternatives
        for name, theirs in vars(other).items():
            if theirs.size and name != "alternatives":
                getattr(self, name)[places] = theirs
