"""Draw fits with Matplotlib, on a whole figure or on a caller's axes, and save the figure."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rcParams, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fitq.plotting.palette import GREY, VERDICT_COLOURS, colour
from fitq.plotting.panel import PLAIN, Canvas, Legend, draw_panel, shortened
from fitq.plotting.shapes import Chart, View
from fitq.solver.locks import DRAWING

_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fitq",  # The same fit gives the same bytes.
    "font.size": 10,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "legend.fontsize": 9,
}

_SMALL_TYPE: dict[str, Any] = {"font.size": 8, "legend.fontsize": 7}
_NARROW_INCHES = 5
"""A figure narrower than this, as for one column of a journal, has smaller type."""

_LEGEND_ROWS = 22
_LONGEST_LABEL = 44
_LEGEND_CHARACTERS = 14.5
"""How many characters of a legend fit in an inch."""
_KEY_CHARACTERS = 9
"""The room that a legend's key and the gap after an entry take."""
_TITLE_CHARACTERS = 8.5
_NARROW_TICKS = 5
_DENSE = 200


@contextmanager
def styled() -> Iterator[None]:
    """Draw in fitq's style. Matplotlib keeps that in global state, so threads take turns."""
    with DRAWING, style.context(["default", _STYLE]), np.errstate(all="ignore"):
        yield


def saved(
    draw: Callable[[Figure], None], inches: tuple[float, float], fmt: str, embedded: bool = False
) -> bytes:
    """Give the SVG or PNG of a new figure that `draw` fills.

    An SVG that is to be `embedded` has dense dots as an image, since a PDF takes them slowly.
    """
    output = io.BytesIO()
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if fmt == "svg" else {}
    small = _SMALL_TYPE if inches[0] < _NARROW_INCHES else {}
    with styled(), style.context(small), warnings.catch_warnings():
        # An SVG keeps its text, which the viewer draws in a font that has the character.
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")
        figure = Figure(figsize=inches)
        draw(figure)
        for line in (line for axes in figure.axes for line in axes.lines if embedded):
            line.set_rasterized(
                line.get_linestyle() == "None" and np.size(line.get_xdata()) > _DENSE
            )
        figure.savefig(output, format=fmt, dpi=300 if embedded else 150, metadata=metadata)
    return output.getvalue()


def draw_chart(chart: Chart, ax: Axes, residuals: Axes | None = None, legend: bool = True) -> None:
    """Draw one chart on a caller's axes, in the caller's style, and its `residuals` on others."""
    entries = draw_panel(chart, ax, residuals if chart.residual_label else None)
    if chart.notes:
        small: dict[str, Any] = {"ha": "right", "va": "top", "fontsize": 8, "color": GREY}
        ax.annotate("\n".join(chart.notes), (0.99, 0.99), xycoords=ax.transAxes, **small)
    if legend and len(entries) > 1:
        _add_legend(ax, entries)


def fit_size(charts: Sequence[Chart]) -> tuple[float, float]:
    """The inches of a figure that suits `draw_fit`."""
    rows, columns = _grid(len(charts))
    return (8, 6) if len(charts) == 1 else (2 + 4 * columns, 1.2 + 3.4 * rows)


def draw_fit(
    figure: Canvas, charts: Sequence[Chart], title: str = "", verdict: str | None = None
) -> None:
    """Fill a figure with the charts of one fit. A `verdict` is stamped beside the title."""
    rows, columns = _grid(len(charts))
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=(3, 1) * rows)
    legend: Legend = {}
    for index, chart in enumerate(charts):
        row, column = divmod(index, columns)
        if chart.residual_label is None:
            # The last chart takes what is left of its row.
            across = slice(column, None if index == len(charts) - 1 else column + 1)
            main, below = figure.add_subplot(grid[2 * row : 2 * row + 2, across]), None
        else:
            main = figure.add_subplot(grid[2 * row, column])
            shared = None if chart.view is View.IMPLICIT else main
            below = figure.add_subplot(grid[2 * row + 1, column], sharex=shared)
            main.tick_params(labelbottom=shared is None)
        legend |= draw_panel(chart, main, below)
        if columns > 1 and not chart.x.log:
            main.locator_params(axis="x", nbins=_NARROW_TICKS)
        if chart.response is None and chart.title:
            main.set_title(chart.title, loc="left", fontsize="medium", color=GREY)
    figure.align_ylabels()
    notes = dict.fromkeys(note for chart in charts for note in chart.notes)
    _dress(figure, title, verdict, legend, " ".join(notes), beside=len(charts[0].series) > 1)


def draw_overlay(ax: Axes, models: Sequence[tuple[str, Chart]], legend: bool = True) -> Legend:
    """Draw the data of the first of several named models, and the curve of each.

    A model whose chart has other axes than the first is named in a note and not drawn.
    """
    first = models[0][1]
    grouped = len(first.series) > 1
    bare = tuple(replace(series, curve=None, components=()) for series in first.series)
    entries = draw_panel(replace(first, series=bare), ax)
    others = []
    for number, (name, chart) in enumerate(models):
        if chart.view is not View.CURVE or chart.x.label != first.x.label:
            others += [name] * (number > 0)
            continue
        # Where colours tell groups apart, dashes tell models apart.
        dashes = (0, (1, 0) if number == 0 else (6 / number, 1.5))
        for index, series in enumerate(chart.series):
            if series.curve:
                tone = colour(index if grouped else number + 1)
                ax.plot(series.curve.x, series.curve.y, color=tone, linestyle=dashes, scaley=False)
        key = Line2D([], [], color=GREY if grouped else colour(number + 1), linestyle=dashes)
        entries[f"{number + 1}. {name}"] = key
    for name in others:
        entries[f"Other variables: {name}"] = Line2D([], [], linestyle="")
    if legend:
        _add_legend(ax, entries)
    return entries


def draw_comparison(figure: Canvas, models: Sequence[tuple[str, Chart]], title: str = "") -> None:
    legend = draw_overlay(figure.add_subplot(), models, legend=False)
    notes = " ".join(models[0][1].notes)
    _dress(figure, title, None, legend, notes, beside=len(models[0][1].series) > 1)


def _grid(count: int) -> tuple[int, int]:
    columns = 1 if count == 1 else 2 if count <= 6 else 3
    return math.ceil(count / columns), columns


def _dress(
    figure: Canvas, title: str, verdict: str | None, legend: Legend, notes: str, beside: bool
) -> None:
    """Add the title, the stamp, the legend and the notes, outside the panels."""
    whole: Any = figure.figure
    whole.set_layout_engine("constrained")
    inches = figure.bbox.width / figure.dpi
    if title or verdict:
        size = rcParams["font.size"] + 1
        heading = shortened(title, int(_TITLE_CHARACTERS * inches))
        shown = figure.suptitle(heading or " ", x=0.01, ha="left", fontsize=size, **PLAIN)
        if verdict:
            place: dict[str, Any] = {"xycoords": (figure.transSubfigure, shown), "ha": "right"}
            tone = VERDICT_COLOURS[verdict]
            stamp = figure.get_axes()[0].annotate(verdict, (0.99, 1), va="top", color=tone, **place)
            stamp.set(fontsize=size, in_layout=False)
    room = int(_LEGEND_CHARACTERS * inches)
    caption = "\n".join(textwrap.wrap(notes, room))
    if len(legend) > 1 and not beside:
        columns = _legend_columns([min(len(label), _LONGEST_LABEL) for label in legend], room)
        small = {"size": 8}
        _add_legend(
            figure,
            legend,
            loc="outside lower center",
            ncols=columns,
            title=caption,
            title_fontproperties=small,
        )
        return
    if len(legend) > 1:
        columns = math.ceil(len(legend) / _LEGEND_ROWS)
        _add_legend(figure, legend, 24, loc="outside right center", ncols=columns)
    if caption:
        figure.supxlabel(caption, fontsize=8)


def _legend_columns(lengths: Sequence[int], room: int) -> int:
    """The most columns in which labels of these lengths fit in so many characters."""

    def width(columns: int) -> int:
        return sum(_KEY_CHARACTERS + max(part) for part in np.array_split(lengths, columns))

    return max((n for n in range(1, len(lengths) + 1) if width(n) <= room), default=1)


def _add_legend(
    parent: Axes | Canvas, entries: Legend, longest: int = _LONGEST_LABEL, **place: Any
) -> None:
    labels = [shortened(label, longest) for label in entries]
    for text in parent.legend(list(entries.values()), labels, **place).get_texts():
        text.set_parse_math(False)
