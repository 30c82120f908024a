"""Draw small multiples with Matplotlib."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from fitq.plotting.chart import Tile, plate_of
from fitq.plotting.palette import GREY, VERDICT_COLOURS
from fitq.plotting.panel import PLAIN, Canvas, draw_panel, shortened
from fitq.solver.errors import InputError

Places = Sequence[tuple[int, int]]
"""The row and column of each tile."""

TILE_INCHES = (1.9, 1.6)
# Inches about a tile's axes. They are fixed, since constrained layout takes seconds over so many.
_LEFT, _RIGHT, _TOP, _BOTTOM = 0.42, 0.1, 0.26, 0.32
_LEAST_INCHES = 0.8
_CHARACTERS_AN_INCH = 14
_MOST_PLATE_COLUMNS = 12
_LEAST_PLATE_FILLING = 0.5


def tile_places(labels: Sequence[str], columns: int | None = None) -> Places:
    """Lay out tiles in a grid, or as their plate if they are wells and leave few gaps."""
    if columns is None and (wells := plate_of(labels)):
        top, left = map(min, zip(*wells, strict=True))
        wells = [(row - top, column - left) for row, column in wells]
        height, width = _extent(wells)
        if width <= _MOST_PLATE_COLUMNS and len(wells) >= _LEAST_PLATE_FILLING * height * width:
            return wells
    columns = columns or math.ceil(math.sqrt(len(labels)))
    return [divmod(index, columns) for index in range(len(labels))]


def tiles_size(places: Places) -> tuple[float, float]:
    """The inches of a figure that suits `draw_tiles`."""
    rows, columns = _extent(places)
    return columns * TILE_INCHES[0], rows * TILE_INCHES[1]


def draw_tiles(
    figure: Canvas, tiles: Sequence[Tile], places: Places, stamp: bool = True, note: str = ""
) -> None:
    """Fill a figure with tiles. `stamp` marks the curves whose verdict is not good."""
    rows, columns = _extent(places)
    wide, high = figure.bbox.width / figure.dpi, figure.bbox.height / figure.dpi
    width, height = wide / columns, (high - _TOP * bool(note)) / rows
    if min(width, height) < _LEAST_INCHES:
        message = f"{columns} by {rows} small figures need {_LEAST_INCHES * 25.4:.0f} mm each way."
        raise InputError("width", f"{message} Make the figure larger, or draw one member.")
    size = ((width - _LEFT - _RIGHT) / wide, (height - _TOP - _BOTTOM) / high)
    for tile, (row, column) in zip(tiles, places, strict=True):
        left, bottom = column * width + _LEFT, (rows - 1 - row) * height + _BOTTOM
        ax = figure.add_axes((left / wide, bottom / high, *size))
        draw_tile(ax, tile, stamp, int(_CHARACTERS_AN_INCH * (width - _LEFT)))
    if note:
        figure.text(_LEFT / wide, 1 - _TOP / 2 / high, note, va="center", fontsize=9, color=GREY)


def draw_tile(ax: Axes, tile: Tile, stamp: bool = True, longest: int = 30) -> None:
    """Draw one small chart, with at most `longest` characters of its label."""
    # A title with a place of its own is not moved to clear the axes, which is slow to work out.
    ax.set_title(shortened(tile.label, longest), loc="left", fontsize=8, pad=3, y=1, **PLAIN)
    if stamp and tile.verdict != "good":
        tone = VERDICT_COLOURS[tile.verdict]
        ax.annotate(
            tile.verdict,
            (1, 0),
            (0, -13),
            "axes fraction",
            "offset points",
            ha="right",
            va="top",
            fontsize=7,
            weight="bold",
            color=tone,
        )
        for spine in ax.spines.values():
            spine.set(visible=True, color=tone)
    if tile.chart is None:
        ax.set(xticks=[], yticks=[])
        ax.text(0.5, 0.5, "not fitted", ha="center", fontsize=7, color=GREY, transform=ax.transAxes)
        return
    draw_panel(tile.chart, ax, scale=0.6)
    ax.set_ylabel(tile.chart.y.label * tile.chart.y.chosen, fontsize=6, labelpad=1.5, **PLAIN)
    ax.set_xlabel(shortened(tile.chart.x.label, longest - 4), loc="left", fontsize=6, labelpad=1.5)
    ax.tick_params(labelsize=6, length=2, pad=1.5)
    for drawn, axis in ((ax.xaxis, tile.chart.x), (ax.yaxis, tile.chart.y)):
        drawn.set_minor_locator(NullLocator())
        drawn.offsetText.set_fontsize(6)
        if axis.log:
            low, high = drawn.get_view_interval()
            ticks = [tick for tick in drawn.get_majorticklocs() if low <= tick <= high]
            drawn.set_ticks(ticks[:: math.ceil(len(ticks) / 4) or 1])
        else:
            drawn.set_major_locator(MaxNLocator(3, steps=(1, 2, 5, 10)))


def _extent(places: Places) -> tuple[int, int]:
    rows, columns = zip(*places, strict=True)
    return max(rows) + 1, max(columns) + 1
