"""The figures of a job of any kind."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from fitq.plotting.chart import Tile, chart_of, charts_of, thumbnail_of
from fitq.plotting.drawing import draw_comparison, draw_fit, fit_size, saved
from fitq.plotting.maps import draw_maps, maps_size
from fitq.plotting.panel import Canvas
from fitq.plotting.shapes import USUAL, Chart, Showing
from fitq.plotting.tiles import draw_tiles, tile_places, tiles_size
from fitq.solver.arrays import Floats
from fitq.solver.errors import InputError
from fitq.solver.jobs import Solved, SolvedBatch, SolvedComparison, SolvedFit

MOST_TILES = 96
_MOST_OVERLAID = 6
_MOST_POINTS = 3000
_MM_AN_INCH = 25.4
_MOST_MAPS = 16


@dataclass(frozen=True)
class Picture:
    """A figure that is yet to be drawn, and the size that suits it."""

    draw: Callable[[Canvas], None]
    inches: tuple[float, float]

    def sized(self, width: float | None, height: float | None) -> "Picture":
        """Give the figure a size in mm. A side that is not given keeps its proportion."""
        wide, high = (_MM_AN_INCH * side for side in self.inches)
        scale = width / wide if width else height / high if height else 1
        inches = (width or scale * wide) / _MM_AN_INCH, (height or scale * high) / _MM_AN_INCH
        return replace(self, inches=inches) if width or height else self

    def saved(self, fmt: str, embedded: bool = False) -> bytes:
        """Give the figure as SVG or PNG. `embedded` is for an SVG that goes into a PDF."""
        return saved(self.draw, self.inches, fmt, embedded)


def picture_of(solved: Solved, showing: Showing = USUAL, titled: bool = True) -> Picture | None:
    """Picture a fit, a batch's curves, or the best models together if any was fitted."""
    if isinstance(solved, SolvedFit):
        return fit_picture(solved, showing, titled)
    if isinstance(solved, SolvedBatch):
        if maps := maps_of(solved):
            return Picture(partial(draw_maps, maps=maps), maps_size(len(maps)))
        return sheet_picture(tiles_of(solved, showing), showing.stamp, tiles_note(solved))
    models = overlay_of(solved, showing)
    title = (solved.origin.title or "") * (titled and showing.title)
    draw = partial(draw_comparison, models=models, title=title)
    return Picture(draw, (8, 5)) if models else None


def fit_picture(fit: SolvedFit, showing: Showing = USUAL, titled: bool = True) -> Picture:
    """Picture a fit, under the job's name or else its model."""
    model = fit.result["model"]
    title = fit.origin.title or model["name"] or model["expression"].replace("\n", "; ")
    charts = charts_of(fit, _MOST_POINTS, showing)
    if showing.y_label and sum(chart.response is not None for chart in charts) > 1:
        raise InputError("y_label", "One label cannot name several responses. Choose a response.")
    charts = tuple(_as_asked(chart, charts[0], showing) for chart in charts)
    verdict = fit.verdict if showing.stamp and titled else None
    draw = partial(
        draw_fit, charts=charts, title=title * (titled and showing.title), verdict=verdict
    )
    return Picture(draw, fit_size(charts))


def _as_asked(chart: Chart, first: Chart, showing: Showing) -> Chart:
    """Give a chart the labels that were chosen, on the axes that it shares with the `first`."""
    x, y = chart.x, chart.y
    if showing.x_label and x.label == first.x.label:
        x = replace(x, label=showing.x_label)
    if showing.y_label and y.label == first.y.label:
        y = replace(y, label=showing.y_label, chosen=True)
    residuals = None if showing.residuals is False else chart.residual_label
    return replace(chart, x=x, y=y, residual_label=residuals)


def _refuse_residuals(showing: Showing) -> None:
    if showing.residuals:
        raise InputError("residuals", "Residuals are drawn for one fit. Choose a member.")


def sheet_picture(
    tiles: Sequence[Tile], stamp: bool, note: str = "", columns: int | None = None
) -> Picture:
    places = tile_places([tile.label for tile in tiles], columns)
    draw = partial(draw_tiles, tiles=tiles, places=places, stamp=stamp, note=note)
    return Picture(draw, tiles_size(places))


def maps_of(batch: SolvedBatch) -> dict[str, Floats]:
    """Give the maps of a stack's estimates and of its rss, if they have two dimensions or more."""
    stack, figures = batch.plan.request.stack, batch.figures
    if stack is None or len(stack.map_shape) < 2:
        return {}
    shown = {name: figures["values"][name] for name in batch.plan.layout.names} | figures["derived"]
    first = [*shown.items()][: _MOST_MAPS - 1]
    return {name: stack.as_map(column) for name, column in [*first, ("rss", figures["rss"])]}


def tiles_of(batch: SolvedBatch, showing: Showing = USUAL, most: int = MOST_TILES) -> list[Tile]:
    """Give a small chart of each of the first curves of a batch."""

    def chart(index: int) -> Chart | None:
        fit = batch.member(index)
        if not isinstance(fit, SolvedFit):
            return None
        small = thumbnail_of(fit, showing.means, showing.response)
        return _as_asked(small, small, showing)

    _refuse_residuals(showing)
    named = zip(batch.table["labels"][:most], batch.table["verdict"], strict=False)
    return [Tile(label, verdict, chart(index)) for index, (label, verdict) in enumerate(named)]


def tiles_note(batch: SolvedBatch) -> str:
    count = len(batch.figures["labels"])
    return f"Only the first {MOST_TILES} of {count:,} curves are drawn." * (count > MOST_TILES)


def overlay_of(solved: SolvedComparison, showing: Showing = USUAL) -> list[tuple[str, Chart]]:
    """Give the names and charts of the best models, for `draw_overlay`."""
    plain = Showing(showing.response, showing.means, components=False, bands=False)
    _refuse_residuals(showing)
    models = [
        (solved.rank(member)["model"], chart_of(fit, _MOST_POINTS, plain))
        for member, fit in solved.leaders(_MOST_OVERLAID).items()
    ]
    return [(name, _as_asked(chart, models[0][1], showing)) for name, chart in models]
