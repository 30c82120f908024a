"""Colours that tell groups apart."""

import colorsys
from functools import cache

# Okabe and Ito's colours, which the colour-blind can tell apart, with purple and grey for the
# yellow and black that do not suit thin lines and axes.
_FIRST = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b5ea7", "#555555")
_GOLDEN_TURN = 0.381966
_LIGHTNESS = (0.3, 0.58, 0.42)
GREY = "#57606a"
VERDICT_COLOURS = {"good": "#1a7f37", "doubtful": "#9a6700", "failed": "#cf222e"}


@cache
def colour(index: int) -> str:
    """Past the first eight, hues are a golden angle apart, so that none comes twice."""
    if index < len(_FIRST):
        return _FIRST[index]
    channels = colorsys.hls_to_rgb(index * _GOLDEN_TURN % 1, _LIGHTNESS[index % 3], 0.7)
    return "#" + "".join(f"{round(255 * channel):02x}" for channel in channels)


def colours(count: int) -> list[str]:
    return [colour(index) for index in range(count)]
