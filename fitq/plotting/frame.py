"""The scales, limits, ticks and labels of a drawing's panels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter

from fitq.plotting.axes import BREAK, Axis
from fitq.plotting.shapes import Chart, Series, View
from fitq.solver.arrays import Floats

PLAIN: dict[str, Any] = {"parse_math": False}
"""For a user's text, in which a dollar sign is a dollar sign."""
_MARGIN = 0.05
_REACH = 0.5
"""How far past the data, as a share of their range, the panel follows a curve or a band."""
_LEFT_OUT_REACH = (0.3, 1.0)
"""The same for rows that were left out, in x and y. They must not crowd out those that count."""
_SIMILAR_RANGES = 5
_PLAIN_DECADES = (1e-4, 1e5)
_PLAIN_RATIO = 1e6
"""Over a wider range, plain numbers would run together in a narrow panel."""
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def shortened(text: str, longest: int) -> str:
    """A user's text, fit for XML and short enough to leave room for the picture."""
    shown = "".join(c if c.isprintable() else " " for c in text[:longest])
    return shown + "…" * (len(text) > longest)


def frame_panels(chart: Chart, main: Axes, below: Axes | None) -> None:
    sharing = [main, below] if below and chart.view is not View.IMPLICIT else [main]
    if chart.x.log:
        for panel in sharing:
            panel.set_xscale("log")
        for panel in sharing:
            _label_decades(panel.xaxis, chart.x)
            if chart.x.zero_at:
                _mark_break(panel, chart.x.zero_at)
    if chart.y.log:
        main.set_yscale("log")
        _label_decades(main.yaxis, chart.y)
    main.set_ylabel(shortened(chart.y.label, 44), **PLAIN)
    for panel in {sharing[-1], below or main}:
        panel.set_xlabel(shortened(chart.x.label, 80), **PLAIN)
    if below:
        below.set_ylabel(chart.residual_label or "")
        reach = max(map(abs, below.get_ylim()))
        below.set_ylim(-reach, reach)
    if chart.view is View.CURVE and chart.shown:
        _limit_view(chart, main)
    elif chart.view is View.RESIDUALS:
        main.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        main.set_xlim(main.dataLim.x0 - 0.5, main.dataLim.x1 + 0.5)
    elif chart.view in (View.IMPLICIT, View.NYQUIST):
        _keep_shapes(main)


def _label_decades(drawn: DrawnAxis, axis: Axis) -> None:
    """Plain numbers where they are short, and a place for zero."""
    low, high = drawn.get_data_interval()
    plain = _PLAIN_DECADES[0] <= low and high <= min(_PLAIN_DECADES[1], _PLAIN_RATIO * low)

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


def _limit_view(chart: Chart, main: Axes) -> None:
    """A pole, a wide band or rows that were left out must not flatten the data."""
    x = chart.x.position(np.concatenate([series.x for series in chart.series]))
    y = chart.y.position(np.concatenate([series.y for series in chart.series]))
    lines = chart.y.position(np.concatenate([_heights(series) for series in chart.series]))
    heights = [y, np.array(chart.y.includes), _near(lines, y, _REACH)]
    if left_out := [series.left_out for series in chart.series if series.left_out]:
        out_x = chart.x.position(np.concatenate([out.x for out in left_out]))
        out_y = chart.y.position(np.concatenate([out.y for out in left_out]))
        near_x = _near(out_x, x, _LEFT_OUT_REACH[0])
        _set_limits(main.set_xlim, chart.x, np.append(x, near_x))
        heights.append(_near(out_y[near_x == out_x], y, _LEFT_OUT_REACH[1]))
    _set_limits(main.set_ylim, chart.y, np.concatenate(heights))


def _heights(series: Series) -> Floats:
    """The heights of all that is drawn of a series beside its points."""
    parts = [series.y, *(part.y for part in series.components)]
    if curve := series.curve:
        bands = filter(None, (curve.confidence, curve.prediction))
        parts += [curve.y, *(edge for band in bands for edge in (band.lower, band.upper))]
    if means := series.means:
        parts += [means.y - means.error, means.y + means.error]
    elif series.sigma is not None:
        parts += [series.y - series.sigma, series.y + series.sigma]
    return np.concatenate(parts)


def _near(values: Floats, data: Floats, reach: float) -> Floats:
    """The values, brought within so many times the data's range of the data."""
    return values.clip(data.min() - reach * np.ptp(data), data.max() + reach * np.ptp(data))


def _set_limits(setter: Callable[..., object], axis: Axis, positions: Floats) -> None:
    low, high = np.nanmin(positions), np.nanmax(positions)
    if low < high:
        limits = np.array([low, high]) + _MARGIN * (high - low) * np.array([-1, 1])
        setter(*(10**limits if axis.log else limits))


def _keep_shapes(main: Axes) -> None:
    """A circle looks round, unless the two variables are plainly in different units."""
    width, height = main.dataLim.size
    if width < _SIMILAR_RANGES * height and height < _SIMILAR_RANGES * width:
        main.set_aspect("equal", adjustable="datalim")
