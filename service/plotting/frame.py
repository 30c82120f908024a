"""The scales, limits, ticks and labels of a drawing's panels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from service.plotting.axes import Axis
from service.plotting.chart import Chart, View

_MARGIN = 0.05
_REACH = 0.5
"""How far past the data, as a share of their range, the panel follows a curve or a band."""
_SIMILAR_RANGES = 5


def shortened(text: str, longest: int) -> str:
    """A user's text, fit for XML and short enough to leave room for the picture."""
    shown = "".join(c if c.isprintable() else " " for c in text[:longest])
    return shown + "…" * (len(text) > longest)


def frame_panels(chart: Chart, main: Axes, below: Axes | None) -> None:
    if chart.x.log:
        main.set_xscale("log")
        _label_decades(main.xaxis, chart.x)
    if chart.y.log:
        main.set_yscale("log")
        _label_decades(main.yaxis, chart.y)
    main.set_ylabel(shortened(chart.y.label, 44))
    (below or main).set_xlabel(shortened(chart.x.label, 80))
    if below:
        below.set_ylabel(chart.residual_label)
        reach = max(map(abs, below.get_ylim()))
        below.set_ylim(-reach, reach)
    if chart.view is View.CURVE:
        _limit_height(chart, main)
    elif chart.view is View.RESIDUALS:
        main.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif chart.view is View.IMPLICIT:
        _keep_shapes(main)


def _label_decades(drawn: DrawnAxis, axis: Axis) -> None:
    """Matplotlib's own labels on a logarithmic axis are written in the markup that is off."""

    def label(value: float, _: int) -> str:
        return "0" if axis.zero_at and np.isclose(value, axis.zero_at, atol=0) else f"{value:g}"

    drawn.set_major_formatter(FuncFormatter(label))
    drawn.set_minor_formatter(NullFormatter())


def _limit_height(chart: Chart, main: Axes) -> None:
    """A pole, or the band of a poorly determined fit, must not flatten the data."""
    heights = chart.y.position(np.concatenate([series.y for series in chart.series]))
    low, high = heights.min(), heights.max()
    if low == high:
        return
    drawn = chart.y.position(main.dataLim.intervaly)
    span = high - low
    limits = np.array(
        [
            np.fmax(drawn[0], low - _REACH * span) - _MARGIN * span,
            np.fmin(drawn[1], high + _REACH * span) + _MARGIN * span,
        ]
    )
    main.set_ylim(*(10**limits if chart.y.log else limits))


def _keep_shapes(main: Axes) -> None:
    """A circle looks round, unless the two variables are plainly in different units."""
    width, height = main.dataLim.size
    if width < _SIMILAR_RANGES * height and height < _SIMILAR_RANGES * width:
        main.set_aspect("equal", adjustable="datalim")
