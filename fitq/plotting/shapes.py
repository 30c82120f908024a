"""What a picture of a fit shows, in no drawing library's terms. NaN marks a gap in a line."""

from dataclasses import dataclass
from enum import Enum

from fitq.plotting.axes import Axis
from fitq.solver.arrays import Floats, Indices, Mask


class View(Enum):
    CURVE = "curve"
    """A response against its one variable."""
    IMPLICIT = "implicit"
    """Points in a plane, and the line on which the model's equation holds."""
    AGREEMENT = "agreement"
    """Observed against predicted, for a model of several variables."""
    RESIDUALS = "residuals"
    """The residuals in their order, where there is nothing else to draw."""
    NYQUIST = "nyquist"
    """The imaginary part of a complex response against its real part."""
    STATES = "states"
    """The states of a system that were not measured. Its series hold only components."""


@dataclass(frozen=True)
class Band:
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Curve:
    x: Floats
    y: Floats
    confidence: Band | None = None
    prediction: Band | None = None


@dataclass(frozen=True)
class Component:
    """A term of a sum, or a state of a system."""

    label: str
    x: Floats
    y: Floats


@dataclass(frozen=True)
class LeftOut:
    """Rows that `select` kept from the fit."""

    x: Floats
    y: Floats
    rows: Indices


@dataclass(frozen=True)
class Means:
    """The mean of the replicates at each x. `error` is their standard deviation."""

    x: Floats
    y: Floats
    error: Floats
    count: Indices


@dataclass(frozen=True)
class Series:
    """The points of one group, or of the whole fit, with x as `Axis.place` gives it."""

    label: str | None
    x: Floats
    y: Floats
    residual: Floats
    rows: Indices
    downweighted: Mask
    extreme: Mask
    """Of thinned data: the points that are drawn for lying far out, and not by chance."""
    sigma: Floats | None = None
    """For error bars. Weights give none, since their scale means nothing."""
    sigma_x: Floats | None = None
    curve: Curve | None = None
    left_out: LeftOut | None = None
    means: Means | None = None
    """If given, these are drawn in place of the points."""
    components: tuple[Component, ...] = ()


@dataclass(frozen=True)
class Chart:
    view: View
    x: Axis
    y: Axis
    series: tuple[Series, ...]
    title: str | None = None
    """What tells this chart from the others of its fit."""
    response: str | None = None
    """The response that is shown, if the fit has several."""
    residual_label: str | None = None
    """None if the chart has no residuals to show below it."""
    total: int = 0
    confidence: float | None = None
    hidden_groups: int = 0
    notes: tuple[str, ...] = ()
    """Sentences on whatever the picture leaves out or adds."""

    @property
    def shown(self) -> int:
        return sum(len(series.x) for series in self.series)
