"""A report as a PDF: the verdict, the estimates, the figures and how the job was fitted."""

from collections.abc import Sequence
from functools import partial

from fitq.plotting.chart import Tile
from fitq.plotting.palette import GREY, VERDICT_COLOURS
from fitq.plotting.shapes import USUAL, Showing
from fitq.plotting.tiles import TILE_INCHES, draw_tiles, tile_places
from fitq.reports.contents import FULL, Contents, contents_of
from fitq.reports.pages import HEIGHT, INCH, WIDTH, Pages
from fitq.reports.pictures import picture_of, tiles_note, tiles_of
from fitq.reports.solved import Solved, SolvedBatch
from fitq.reports.typesetting import Face

_TITLE = Face(15, bold=True)
_HEADING = Face(10.5, bold=True)
_GAP = 8
_LABEL_WIDTH = 56
_WARNING_INDENT = 10
_FIGURE_SCALE = 0.66
_TILE_COLUMNS = 4
_TILE_HEIGHT = 0.95 * TILE_INCHES[1] * INCH


def pdf_report(jobs: Sequence[Solved], showing: Showing = USUAL) -> bytes:
    """Each job begins on a page of its own."""
    first = jobs[0].origin
    pages = Pages((len(jobs) == 1 and (first.title or first.source)) or "fitq report")
    for solved in jobs:
        pages.turn()
        _write(pages, solved, contents_of(solved, FULL), showing)
    return pages.finish()


def _write(pages: Pages, solved: Solved, contents: Contents, showing: Showing) -> None:
    pages.paragraph(contents.title, _TITLE)
    pages.skip(4)
    pages.paragraph(contents.headline, Face(10.5, True, VERDICT_COLOURS[contents.verdict]))
    pages.paragraph(contents.detail[:1].upper() + contents.detail[1:])
    for finding in contents.findings:
        pages.skip(3)
        pages.paragraph(finding)
    if isinstance(solved, SolvedBatch):
        tiles = tiles_of(solved, showing)  # First, while the solver's time has not run out.
        # The warnings of many curves would push the table off the first page.
        _write_facts(pages, contents)
        pages.tables(contents.grids)
        _write_warnings(pages, contents)
        _write_tiles(pages, tiles, tiles_note(solved), showing.stamp)
        return
    _write_warnings(pages, contents)
    _write_facts(pages, contents)
    picture = picture_of(solved, showing, titled=False)
    height = min(_FIGURE_SCALE * INCH * picture.inches[1], HEIGHT) if picture else 0
    # A figure that needs a new page lets the tables go first.
    figure_first = height + _GAP <= pages.left
    pages.tables([] if figure_first else contents.grids)
    if picture:
        pages.skip(_GAP)
        pages.picture(picture.draw, height)
    pages.tables(contents.grids if figure_first else [])
    for fit, member in contents.members:
        pages.turn()
        _write(pages, fit, member, showing)


def _write_warnings(pages: Pages, contents: Contents) -> None:
    pages.skip(4 * bool(contents.warnings))
    for warning in contents.warnings:
        pages.skip(3)
        pages.paragraph(warning, head="!", indent=_WARNING_INDENT)


def _write_facts(pages: Pages, contents: Contents) -> None:
    pages.skip(_GAP)
    for label, lines in contents.facts.items():
        for index, line in enumerate(lines):
            pages.paragraph(line, head="" if index else label, indent=_LABEL_WIDTH)


def _write_tiles(pages: Pages, tiles: Sequence[Tile], note: str, stamp: bool) -> None:
    pages.turn()
    pages.paragraph("Figures", _HEADING)
    if note:
        pages.paragraph(note, Face(colour=GREY))
    while tiles:
        pages.need(_TILE_HEIGHT)
        count = _TILE_COLUMNS * int(pages.left // _TILE_HEIGHT)
        these, tiles = tiles[:count], tiles[count:]
        places = tile_places([tile.label for tile in these], _TILE_COLUMNS)
        width = WIDTH * min(1, len(these) / _TILE_COLUMNS)
        draw = partial(draw_tiles, tiles=these, places=places, stamp=stamp)
        pages.picture(draw, (places[-1][0] + 1) * _TILE_HEIGHT, width)
