"""Draw one chart on Matplotlib axes, which may be a caller's own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fitq.plotting.frame import frame_panels
from fitq.plotting.palette import GREY, colour
from fitq.plotting.shapes import Chart, Curve, Series, View

Canvas = Figure | SubFigure
Legend = dict[str, Artist]

_MARKERS = "os^Dv"
_SAME_MARKER = 8
_DASHES = ("--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_MOST_WITH_BARS = 300
_LARGEST_DOT = 4.5
# The bands of many groups, and the wide bands of several, would hide one another.
_BANDS = {"confidence": (8, 0.25), "prediction": (1, 0.1)}
"""The most groups for which a band is drawn, and its opacity."""
_FAINT = 0.3


def draw_panel(chart: Chart, main: Axes, below: Axes | None = None, scale: float = 1) -> Legend:
    """Draw a chart, and its residuals `below`. `scale` shrinks dots and lines for a small one."""
    if below or chart.view is View.RESIDUALS:
        (below or main).axhline(0, color=GREY, linewidth=0.8)
    size = scale * float(np.interp(chart.shown, (60, 300, 1500), (_LARGEST_DOT, 3, 1.6)))
    for index, series in enumerate(chart.series):
        dots = _dots(index) | {"markersize": size}
        _draw_data(main, chart, series, dots)
        if below:
            _draw_points(below, series, series.residual, dots)
        if series.curve is not None:
            _draw_curve(main, chart, series.curve, _curve_colour(chart, index), scale)
        for number, part in enumerate(series.components):
            main.plot(part.x, part.y, **_component_line(chart, index, number))
    frame_panels(chart, main, below)
    return dict(_legend(chart))


def _dots(index: int) -> dict[str, Any]:
    marker = _MARKERS[index // _SAME_MARKER % len(_MARKERS)]
    return {"color": colour(index), "marker": marker, "linestyle": ""}


def _curve_colour(chart: Chart, index: int) -> str:
    return colour(index if len(chart.series) > 1 else 1)


def _component_line(chart: Chart, index: int | None, number: int) -> dict[str, Any]:
    """Where colours tell groups apart, dashes tell components apart."""
    if len(chart.series) > 1:
        tone = GREY if index is None else colour(index)
        return {"color": tone, "linestyle": _DASHES[number % len(_DASHES)], "linewidth": 1}
    return {"color": colour(2 + number), "linestyle": "--", "linewidth": 1.1, "zorder": 2.5}


def _draw_data(axes: Axes, chart: Chart, series: Series, dots: dict[str, Any]) -> None:
    bars: dict[str, Any] = {"color": dots["color"], "linewidth": 0.8}
    if out := series.left_out:
        axes.plot(out.x, out.y, alpha=_FAINT, markeredgewidth=0, **dots)
    if means := series.means:
        axes.vlines(means.x, means.y - means.error, means.y + means.error, **bars)
        axes.plot(means.x, means.y, markeredgewidth=0, **dots)
        return
    x, y = series.x, series.y
    if chart.view in (View.CURVE, View.AGREEMENT) and chart.shown <= _MOST_WITH_BARS:
        if series.sigma is not None:
            axes.vlines(x, y - series.sigma, y + series.sigma, **bars)
        if series.sigma_x is not None:
            axes.hlines(y, x - series.sigma_x, x + series.sigma_x, **bars)
    _draw_points(axes, series, y, dots)


def _draw_points(axes: Axes, series: Series, y: Any, dots: dict[str, Any]) -> None:
    hollow, crossed = series.downweighted, series.extreme & ~series.downweighted
    plain = ~(hollow | crossed)
    axes.plot(series.x[plain], y[plain], markeredgewidth=0, **dots)
    if hollow.any():
        axes.plot(series.x[hollow], y[hollow], markerfacecolor="white", **dots)
    if crossed.any():
        crosses: dict[str, Any] = dots | {"marker": "x", "markersize": 3.5}
        axes.plot(series.x[crossed], y[crossed], **crosses)


def _bands(chart: Chart, curve: Curve | None) -> Iterator[tuple[str, Any, float]]:
    for name, (most_groups, alpha) in _BANDS.items():
        if len(chart.series) <= most_groups and (band := getattr(curve, name, None)):
            yield name, band, alpha


def _draw_curve(axes: Axes, chart: Chart, curve: Curve, tone: str, scale: float) -> None:
    axes.plot(curve.x, curve.y, color=tone, linewidth=1.5 * scale, zorder=3)
    for _, band, alpha in _bands(chart, curve):
        axes.fill_between(curve.x, band.lower, band.upper, color=tone, alpha=alpha, linewidth=0)


def _legend(chart: Chart) -> Iterator[tuple[str, Artist]]:
    def dot(**look: Any) -> Artist:
        look = _dots(0) | {"color": tone} | look
        return Line2D([], [], markersize=_LARGEST_DOT, **look)

    first, grouped = chart.series[0], chart.series[0].label is not None
    tone = GREY if len(chart.series) > 1 else colour(0)
    if grouped:
        yield from ((str(s.label), dot(**_dots(index))) for index, s in enumerate(chart.series))
    if any(series.means for series in chart.series):
        yield "Mean ± SD", dot()
    elif len(first.x) and not grouped:
        yield "Data", dot()
    if first.curve and not grouped:
        name = "Observed = predicted" if chart.view is View.AGREEMENT else "Fit"
        yield name, Line2D([], [], color=_curve_colour(chart, 0))
    for name, _, alpha in _bands(chart, first.curve):
        shade = GREY if len(chart.series) > 1 else _curve_colour(chart, 0)
        band = Patch(color=shade, alpha=alpha, linewidth=0)
        yield f"{100 * (chart.confidence or 0):g}% {name} band", band
    if any(series.downweighted.any() for series in chart.series):
        yield "Down-weighted", dot(markerfacecolor="white")
    if any(series.extreme.any() for series in chart.series):
        yield "Far out", dot(marker="x")
    if any(series.left_out for series in chart.series):
        yield "Left out", dot(alpha=_FAINT, markeredgewidth=0)
    for number, part in enumerate(first.components):
        yield part.label, Line2D([], [], **_component_line(chart, None, number))
