"""The figures of a job of any kind."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from fitq.plotting.chart import Tile, chart_of, charts_of, thumbnail_of
from fitq.plotting.drawing import draw_comparison, draw_fit, fit_size, saved
from fitq.plotting.panel import Canvas
from fitq.plotting.shapes import USUAL, Chart, Showing
from fitq.plotting.tiles import draw_tiles, tile_places, tiles_size
from fitq.reports.solved import Solved, SolvedBatch, SolvedComparison, SolvedFit

MOST_TILES = 96
_MOST_OVERLAID = 6
_MOST_POINTS = 3000


@dataclass(frozen=True)
class Picture:
    draw: Callable[[Canvas], None]
    inches: tuple[float, float]

    def saved(self, fmt: str) -> bytes:
        """As SVG or PNG."""
        return saved(self.draw, self.inches, fmt)


def picture_of(solved: Solved, showing: Showing = USUAL, titled: bool = True) -> Picture | None:
    """The fit, a batch's small multiples, or the best models together. None if none was fitted."""
    if isinstance(solved, SolvedFit):
        return fit_picture(solved, showing, titled)
    if isinstance(solved, SolvedBatch):
        tiles = tiles_of(solved, showing)
        places, note = tile_places([tile.label for tile in tiles]), tiles_note(solved)
        sheet = partial(draw_tiles, tiles=tiles, places=places, stamp=showing.stamp, note=note)
        return Picture(sheet, tiles_size(places))
    models = overlay_of(solved, showing)
    draw = partial(draw_comparison, models=models, title=(solved.origin.title or "") * titled)
    return Picture(draw, (8, 5)) if models else None


def fit_picture(fit: SolvedFit, showing: Showing = USUAL, titled: bool = True) -> Picture:
    """The title is by default the model."""
    model = fit.result["model"]
    title = fit.origin.title or model["name"] or model["expression"].replace("\n", "; ")
    charts = charts_of(fit.fitted, _MOST_POINTS, showing)
    verdict = fit.verdict if showing.stamp and titled else None
    draw = partial(draw_fit, charts=charts, title=title * titled, verdict=verdict)
    return Picture(draw, fit_size(charts))


def tiles_of(batch: SolvedBatch, showing: Showing = USUAL, most: int = MOST_TILES) -> list[Tile]:
    """The first curves of a batch."""

    def chart(index: int) -> Chart | None:
        fit = batch.member(index)
        if not isinstance(fit, SolvedFit):
            return None
        return thumbnail_of(fit.fitted, showing.means, showing.response)

    named = zip(batch.table["labels"][:most], batch.table["verdict"], strict=False)
    return [Tile(label, verdict, chart(index)) for index, (label, verdict) in enumerate(named)]


def tiles_note(batch: SolvedBatch) -> str:
    count = len(batch.table["labels"])
    return f"Only the first {MOST_TILES} of {count:,} curves are drawn." * (count > MOST_TILES)


def overlay_of(solved: SolvedComparison, showing: Showing = USUAL) -> list[tuple[str, Chart]]:
    """The names and charts of the best models, for `draw_overlay`."""
    plain = Showing(showing.response, showing.means, components=False, bands=False)
    return [
        (solved.rank(member)["model"], chart_of(fit.fitted, _MOST_POINTS, plain))
        for member, fit in solved.leaders(_MOST_OVERLAID).items()
    ]
