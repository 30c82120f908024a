"""Draw a chart with Matplotlib: the fit above, its residuals below."""

import io
import math
import threading
import warnings
from itertools import product
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fitq.plotting.chart import Chart, Series, View
from fitq.plotting.frame import frame_panels, shortened

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b5ea7", "#555555")
_MARKERS = "os^Dv"
_VERDICT_COLOURS = {"good": "#1a7f37", "doubtful": "#9a6700", "failed": "#cf222e"}
_GREY = "#57606a"
_LEGEND_ROWS = 22
_MOST_WITH_BARS = 300
_LARGEST_DOT = 4.5
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # A dollar sign in a user's label is a dollar sign.
    "svg.fonttype": "none",
    "svg.hashsalt": "fitq",  # The same fit gives the same bytes.
    "font.size": 10,
    "axes.edgecolor": _GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "legend.fontsize": 9,
}
# Matplotlib reads its style from global state, so threads take turns.
_TURN = threading.Lock()
# An SVG keeps its text, which the viewer draws in a font that has the character.
warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")


def draw(chart: Chart, fmt: str, title: str, verdict: str) -> bytes:
    output = io.BytesIO()
    with _TURN, style.context(["default", _STYLE]), np.errstate(all="ignore"):
        metadata = {"Date": None, "Creator": "fitq"} if fmt == "svg" else {"Software": "fitq"}
        _figure(chart, title, verdict).savefig(output, format=fmt, dpi=150, metadata=metadata)
    return output.getvalue()


def _figure(chart: Chart, title: str, verdict: str) -> Figure:
    figure = Figure(figsize=(8, 6), layout="constrained")
    if chart.view is View.RESIDUALS:
        main, below = figure.subplots(), None
    else:
        shared = chart.view is not View.IMPLICIT
        main, below = figure.subplots(2, sharex=shared, height_ratios=(3, 1))
    (below or main).axhline(0, color=_GREY, linewidth=0.8)
    legend: list[tuple[Any, str]] = []
    for index, series in enumerate(chart.series):
        marker, colour = _LOOKS[index % len(_LOOKS)]
        dots: dict[str, Any] = {"color": colour, "marker": marker, "markersize": _dot_size(chart)}
        points = _draw_points(main, chart, series, series.y, dots)
        if below:
            _draw_points(below, chart, series, series.residual, dots)
        entries = _draw_curve(main, chart, series, colour)
        legend += [(points, series.label)] if series.label else [(points, "Data"), *entries]
    if len(chart.series) > 1 and len(entries) > 1:
        legend.append((Patch(color=_GREY, alpha=0.25, linewidth=0), entries[1][1]))
    if any(series.downweighted.any() for series in chart.series):
        hollow = main.plot([], [], "o", color=_GREY, markerfacecolor="white")
        legend.append((hollow[0], "Down-weighted"))
    if len(legend) > 1:
        _add_legend(figure, legend, beside=len(chart.series) > 1)
    frame_panels(chart, main, below)
    figure.align_ylabels()
    main.set_title(shortened(title, 58), loc="left", fontsize=11)
    main.set_title(verdict, loc="right", fontsize=11, color=_VERDICT_COLOURS[verdict])
    if chart.shown < chart.total:
        main.annotate(_omissions(chart), (1, 0.99), xycoords="axes fraction", **_SMALL_PRINT)
    return figure


_LOOKS = list(product(_MARKERS, _COLOURS))
_SMALL_PRINT: dict[str, Any] = {"ha": "right", "va": "top", "fontsize": 8, "color": _GREY}


def _dot_size(chart: Chart) -> float:
    return float(np.interp(chart.shown, (60, 300, 1500), (_LARGEST_DOT, 3, 1.6)))


def _draw_points(axes: Axes, chart: Chart, series: Series, y: Any, dots: dict[str, Any]) -> Artist:
    x, out = series.x, series.downweighted
    measured = y is series.y and chart.view in (View.CURVE, View.AGREEMENT)
    if measured and series.sigma is not None and chart.shown <= _MOST_WITH_BARS:
        axes.vlines(x, y - series.sigma, y + series.sigma, color=dots["color"], linewidth=0.8)
    if out.any():
        axes.plot(x[out], y[out], linestyle="", markerfacecolor="white", **dots)
    return axes.plot(x[~out], y[~out], linestyle="", markeredgewidth=0, **dots)[0]


def _draw_curve(axes: Axes, chart: Chart, series: Series, colour: str) -> list[tuple[Artist, str]]:
    """Draw a series' curve and bands, and give their entries for the legend."""
    curve = series.curve
    if curve is None:
        return []
    alone = len(chart.series) == 1
    colour = _COLOURS[1] if alone else colour
    line = axes.plot(curve.x, curve.y, color=colour, linewidth=1.5, zorder=3)[0]
    entries: list[tuple[Artist, str]] = [
        (line, "Observed = predicted" if chart.view is View.AGREEMENT else "Fit")
    ]
    # The bands of many groups, and the wide bands of several, would hide one another.
    bands = {
        "confidence": (len(chart.series) <= len(_COLOURS) and curve.confidence, 0.25),
        "prediction": (alone and curve.prediction, 0.1),
    }
    for name, (band, alpha) in bands.items():
        if band:
            area = axes.fill_between(
                curve.x, band.lower, band.upper, color=colour, alpha=alpha, linewidth=0
            )
            entries.append((area, f"{100 * chart.confidence:g}% {name} band"))
    return entries


def _add_legend(figure: Figure, entries: list[tuple[Any, str]], beside: bool) -> None:
    """Outside the panels, where it can cover no data."""
    handles = [handle for handle, _ in entries]
    labels = [shortened(label, 24) for _, label in entries]
    place: Any = "outside right center" if beside else "outside lower center"
    columns = math.ceil(len(entries) / _LEGEND_ROWS) if beside else len(entries)
    legend = figure.legend(handles, labels, loc=place, ncols=columns)
    for line in legend.get_lines():
        line.set_markersize(_LARGEST_DOT)


def _omissions(chart: Chart) -> str:
    groups = f"; {chart.hidden_groups:,} more groups are not drawn" if chart.hidden_groups else ""
    return f"{chart.shown:,} of {chart.total:,} points{groups or ', extremes included'}"
