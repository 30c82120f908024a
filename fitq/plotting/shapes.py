"""What a picture of a fit shows, in no drawing library's terms. NaN marks a gap in a line."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from fitq.solver.arrays import Floats, Indices, Mask
from fitq.solver.errors import InputError

BREAK = (1.5, 2.2)
"""Where an axis that shows zero is broken, in multiples of `zero_at`."""
_MILLIMETRES = (40, 600)
_LONGEST_LABEL = 80


@dataclass(frozen=True)
class Showing:
    """What is asked of the pictures of a fit."""

    response: str | None = None
    """Only this response, of a fit that has several."""
    means: bool = False
    """Replicates as means with error bars, and not as points."""
    components: bool | None = None
    """Whether to show terms and unseen states. None shows them where they help."""
    stamp: bool = True
    """Whether a drawing states the verdict."""
    curves: bool = True
    bands: bool = True
    residuals: bool | None = None
    """Whether to draw the residuals. None draws them below a single fit."""
    title: bool = True
    x_label: str | None = None
    y_label: str | None = None
    width: float | None = None
    height: float | None = None
    """The size of an SVG or PNG file, in mm. One of them alone keeps the figure's shape."""

    def __post_init__(self) -> None:
        least, most = _MILLIMETRES
        for name, size in (("width", self.width), ("height", self.height)):
            if size is not None and not least <= size <= most:
                raise InputError(
                    name, f"This is in millimetres, and must be from {least} to {most}."
                )
        for name, label in (("x_label", self.x_label), ("y_label", self.y_label)):
            if len(label or "") > _LONGEST_LABEL:
                raise InputError(name, f"A label can have at most {_LONGEST_LABEL} characters.")


USUAL = Showing()


@dataclass(frozen=True)
class Axis:
    label: str
    log: bool = False
    zero_at: float | None = None
    """Where a logarithmic axis shows zero, such as a zero dose: left of every other value."""
    includes: tuple[float, ...] = ()
    """Values that stay in view, as 0% and 100% do, so that a flat curve looks flat."""
    chosen: bool = False
    """Whether the user chose the label, so that even a small chart shows it."""

    def place(self, values: Floats) -> Floats:
        """The values as they are drawn: zero is moved, and NaN marks what cannot be shown."""
        if not self.log:
            return values
        lowest = np.where(values == 0, self.zero_at or np.nan, np.nan)
        return np.where(values > 0, values, lowest)

    def meaning(self, places: Floats) -> Floats:
        """The values that places stand for: zero before the axis's break, and NaN within it."""
        if self.zero_at is None:
            return places
        start, end = (self.zero_at * each for each in BREAK)
        return np.select([places <= start, places < end], [0.0, np.nan], places)

    def position(self, values: Floats) -> Floats:
        """A measure along the axis, in which equal steps look equal."""
        return np.log10(self.place(values)) if self.log else values

    def even_steps(self, low: float, high: float, count: int) -> Floats:
        return (np.geomspace if self.log else np.linspace)(low, high, count, dtype=np.float64)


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
    columns: tuple[str, ...] = ()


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
    columns: tuple[str, ...] = ()
    """The y column of each point, where replicates or curves have one each."""
    censored: Floats | None = None
    """−1 where the value is below `y`, which is then a limit, and 1 where it is above."""
    group: str | None = None
    held: Mapping[str, float | str] = field(default_factory=dict)
    """The level of each other variable, for one of a family of curves."""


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
