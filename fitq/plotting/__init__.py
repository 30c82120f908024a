"""Pictures of fits. `chart` says what to show, in no library's terms, and `drawing` draws it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitq.plotting.chart import Showing
    from solver.fitted import FittedModel

FORMATS = ("svg", "png")
MOST_POINTS = 3000


def render(
    fitted: "FittedModel",
    fmt: str,
    title: str | None = None,
    showing: "Showing | None" = None,
    stamp: bool = True,
) -> bytes:
    """The data, curves, bands and residuals of any kind of fit, in one of FORMATS.

    The title is by default the model. `stamp` puts the verdict beside it.
    """
    # Matplotlib takes half a second and 30 MB to load, and most processes never draw.
    from fitq.plotting.chart import Showing, charts_of
    from fitq.plotting.drawing import draw_fit, fit_size
    from fitq.plotting.files import saved

    model = fitted.result["model"]
    heading = title or model["name"] or model["expression"].replace("\n", "; ")
    verdict = fitted.result["verdict"] if stamp else None
    charts = charts_of(fitted, MOST_POINTS, showing or Showing())
    return saved(lambda figure: draw_fit(figure, charts, heading, verdict), fit_size(charts), fmt)
