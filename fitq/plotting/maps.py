"""Draw the maps of a stack with Matplotlib."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from fitq.plotting.panel import PLAIN, Canvas, shortened
from fitq.solver.arrays import Floats

_INCHES = (3.8, 3.2)
_TAILS = (1, 99)
"""The percentiles that the colours span, since a few curves of noise may have any values."""


def maps_size(count: int) -> tuple[float, float]:
    rows, columns = _grid(count)
    return columns * _INCHES[0], rows * _INCHES[1]


def draw_maps(canvas: Canvas | Axes, maps: Mapping[str, Floats]) -> None:
    """Draw each map with its scale. A volume is shown by its middle slice."""
    rows, columns = _grid(len(maps))
    for number, (name, whole) in enumerate(maps.items()):
        row, column = divmod(number, columns)
        left, bottom = (column + 0.12) / columns, 1 - (row + 0.88) / rows
        box = left, bottom, 0.62 / columns, 0.76 / rows
        ax = canvas.inset_axes(box) if isinstance(canvas, Axes) else canvas.add_axes(box)
        place = tuple(size // 2 for size in whole.shape[:-2])
        known = whole[np.isfinite(whole)]
        low, high = np.percentile(known, _TAILS) if len(known) else (0, 1)
        image = ax.imshow(whole[place], vmin=low, vmax=high, interpolation="nearest")
        ax.set_aspect("equal" if max(whole.shape[-2:]) < 4 * min(whole.shape[-2:]) else "auto")
        ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), extend="both")
        where = f", slice {', '.join(map(str, place))}" * bool(place)
        ax.set_title(shortened(name, 24) + where, loc="left", **PLAIN)
        ax.grid(False)


def _grid(count: int) -> tuple[int, int]:
    columns = max(math.ceil(math.sqrt(count)), min(count, 3))
    return math.ceil(count / columns), columns
