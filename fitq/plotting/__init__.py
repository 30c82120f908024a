"""Pictures of a fit. `chart` says what to show, in no library's terms; `drawing` draws it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from solver.fitted import FittedModel

FORMATS = ("svg", "png")
_MOST_POINTS = 3000


def render(fitted: "FittedModel", fmt: str, title: str | None = None) -> bytes:
    """The data, curve, bands and residuals of any kind of fit, in one of FORMATS."""
    # Matplotlib takes half a second and 30 MB to load, and most processes never draw.
    from fitq.plotting.chart import chart_of
    from fitq.plotting.drawing import draw

    result = fitted.result
    model = result["model"]["name"] or result["model"]["expression"]
    return draw(chart_of(fitted, _MOST_POINTS), fmt, title or str(model), result["verdict"])
