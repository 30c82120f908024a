"""The scales, limits, ticks and labels of a drawing's panels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter

from fitq.plotting.axes import BREAK, Axis
from fitq.plotting.chart import Chart, View

_MARGIN = 0.05
_REACH = 0.5
"""How far past the data, as a share of their range, the panel follows a curve or a band."""
_SIMILAR_RANGES = 5
_PLAIN_DECADES = (1e-4, 1e5)
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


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
        if chart.x.zero_at:
            _mark_break(main, chart.x.zero_at)
            _mark_break(below, chart.x.zero_at)
        reach = max(map(abs, below.get_ylim()))
        below.set_ylim(-reach, reach)
    if chart.view is View.CURVE:
        _limit_height(chart, main)
    elif chart.view is View.RESIDUALS:
        main.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        main.set_xlim(main.dataLim.x0 - 0.5, main.dataLim.x1 + 0.5)
    elif chart.view is View.IMPLICIT:
        main.set_xlabel(shortened(chart.x.label, 80))  # Its range is not that of the residuals.
        _keep_shapes(main)


def _label_decades(drawn: DrawnAxis, axis: Axis) -> None:
    """Matplotlib's own labels on a logarithmic axis are written in the markup that is off."""
    low, high = drawn.get_data_interval()
    plain = _PLAIN_DECADES[0] <= low and high <= _PLAIN_DECADES[1]

    def label(value: float, _: int) -> str:
        if value == axis.zero_at:
            return "0"
        return f"{value:g}" if plain else "10" + str(round(np.log10(value))).translate(_RAISED)

    drawn.set_major_formatter(FuncFormatter(label))
    drawn.set_minor_formatter(NullFormatter())
    if axis.zero_at:
        past = axis.zero_at * BREAK[1]
        major, minor = drawn.get_majorticklocs(), drawn.get_minorticklocs()
        drawn.set_major_locator(FixedLocator([axis.zero_at, *major[major > past]]))
        drawn.set_minor_locator(FixedLocator(list(minor[minor > past])))


def _mark_break(panel: Axes, zero_at: float) -> None:
    """Two strokes across the x axis, which part zero from the logarithmic scale."""
    panel.plot(
        np.multiply(BREAK, zero_at),
        (0, 0),
        transform=panel.get_xaxis_transform(),
        clip_on=False,
        linestyle="",
        marker=[(-1, -2), (1, 2)],
        markersize=8,
        color=panel.spines["bottom"].get_edgecolor(),
    )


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
