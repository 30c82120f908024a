"""Figures in fitq's own style, saved as files."""

import io
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure

from fitq.plotting.palette import GREY

_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fitq",  # The same fit gives the same bytes.
    "pdf.fonttype": 42,  # Text can be searched and copied.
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
# Matplotlib reads its style from global state, so only one thread draws at a time.
_LOCK = threading.Lock()
# An SVG keeps its text, which the viewer draws in a font that has the character.
warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")


@contextmanager
def styled(*changes: dict[str, Any]) -> Iterator[None]:
    with _LOCK, style.context(["default", _STYLE, *changes]), np.errstate(all="ignore"):
        yield


def saved(draw: Callable[[Figure], None], inches: tuple[float, float], fmt: str) -> bytes:
    """The SVG or PNG of a new figure that `draw` fills."""
    output = io.BytesIO()
    metadata = {"Date": None, "Creator": "fitq"} if fmt == "svg" else {"Software": "fitq"}
    with styled():
        figure = Figure(figsize=inches)
        draw(figure)
        figure.savefig(output, format=fmt, dpi=150, metadata=metadata)
    return output.getvalue()
