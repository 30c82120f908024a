"""Draw one chart on Matplotlib axes: its points, lines and legend, then its scales and ticks."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter

from fitq.plotting.palette import GREY, colour
from fitq.plotting.shapes import BREAK, Axis, Chart, Curve, Series, View
from fitq.solver.arrays import Floats, Mask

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
    """Style a term's line: by its colour, or by its dashes where colours tell groups apart."""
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
    for limits, _, marker in _limits(series):
        plain, crossed = plain & ~limits, crossed & ~limits
        look: dict[str, Any] = dots | {"marker": marker, "markerfacecolor": "white"}
        axes.plot(series.x[limits], y[limits], **look)
    axes.plot(series.x[plain], y[plain], markeredgewidth=0, **dots)
    if hollow.any():
        axes.plot(series.x[hollow], y[hollow], markerfacecolor="white", **dots)
    if crossed.any():
        crosses: dict[str, Any] = dots | {"marker": "x", "markersize": 3.5}
        axes.plot(series.x[crossed], y[crossed], **crosses)


def _limits(series: Series) -> Iterator[tuple[Mask, str, str]]:
    """Yield the points that are limits, with their name and a triangle that points past them."""
    for side, name, marker in ((-1, "Below limit", "v"), (1, "Above limit", "^")):
        if series.censored is not None and side in series.censored:
            yield series.censored == side, name, marker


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
    for _, name, marker in (each for series in chart.series for each in _limits(series)):
        yield name, dot(marker=marker, markerfacecolor="white")
    if any(series.extreme.any() for series in chart.series):
        yield "Far out", dot(marker="x")
    if any(series.left_out for series in chart.series):
        yield "Left out", dot(alpha=_FAINT, markeredgewidth=0)
    for number, part in enumerate(first.components):
        yield part.label, Line2D([], [], **_component_line(chart, None, number))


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
    main.set_ylabel(shortened(chart.y.label, 80 if chart.y.chosen else 44), **PLAIN)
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
    """Label a logarithmic axis with plain numbers where they are short, and a place for zero."""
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
    """Draw two strokes across the x axis, which part zero from the logarithmic scale."""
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
    """Set the limits so that no pole, wide band or row that was left out flattens the data."""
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
    """Give both axes one scale, unless the two variables are plainly in different units."""
    width, height = main.dataLim.size
    if width < _SIMILAR_RANGES * height and height < _SIMILAR_RANGES * width:
        main.set_aspect("equal", adjustable="datalim")
