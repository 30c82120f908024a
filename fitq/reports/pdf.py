"""A report as a PDF: the verdict, the estimates, the figures and how the job was fitted."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from fpdf import FPDF, FontFace

from fitq.plotting.chart import Tile
from fitq.plotting.palette import GREY, VERDICT_COLOURS
from fitq.plotting.panel import shortened
from fitq.plotting.shapes import USUAL, Showing
from fitq.reports.contents import FULL, Contents, contents_of
from fitq.reports.grids import Grid
from fitq.reports.pictures import Picture, picture_of, sheet_picture, tiles_note, tiles_of
from fitq.reports.text import printable
from fitq.solver.jobs import Solved, SolvedBatch
from fitq.solver.version import __version__

# Lengths are in points.
_INCH = 72
_MARGIN = 46
_GAP = 8
_BODY, _CELL = 8.5, 8
_LEADING = 1.45
_LABEL_WIDTH = 56
_COLUMN_GAP = 12
_WIDEST_COLUMN = 180
_LONGEST_CELL = 200
"""In characters. A row must not be taller than a page."""
_LEAST_ROWS = 10
"""A table begins on a page only if so many of its rows fit there."""
_FIGURE_SCALE = 0.68
_TILE_COLUMNS, _TILE_ROWS = 4, 6
_FONT = "DejaVu Sans"
_FONT_FILES = {"": "DejaVuSans.ttf", "B": "DejaVuSans-Bold.ttf"}
_PIXEL_SIZES = re.compile(r'(<text style="[^"]*font-size: [\d.]+)px')


def pdf_report(jobs: Sequence[Solved], showing: Showing = USUAL) -> bytes:
    """Write one PDF, in which each job begins on a page of its own."""
    first = jobs[0].origin
    pages = _Pages((len(jobs) == 1 and (first.title or first.source)) or "fitq report")
    for solved in jobs:
        _write(pages, solved, contents_of(solved, FULL), showing)
    return bytes(pages.output())


def _write(pages: "_Pages", solved: Solved, contents: Contents, showing: Showing) -> None:
    # Figures need the solver, whose time may be limited, so they come before the long writing.
    tiles = tiles_of(solved, showing) if isinstance(solved, SolvedBatch) else []
    picture = None if tiles else picture_of(solved, showing, titled=False)
    pages.add_page()
    pages.paragraph(shortened(contents.title, _LONGEST_CELL), size=15, style="B")
    pages.paragraph(contents.headline, 10.5, "B", VERDICT_COLOURS[contents.verdict])
    pages.paragraph(contents.detail[:1].upper() + contents.detail[1:])
    pages.labelled({"": contents.findings}, 0)
    # The warnings of many curves would push the table off the first page.
    pages.labelled({"!": [] if tiles else contents.warnings}, 10, repeated=True)
    pages.labelled(contents.facts, _LABEL_WIDTH)
    if picture:
        pages.picture(picture, _FIGURE_SCALE)
    for grid in contents.grids.values():
        pages.grid(grid)
    if isinstance(solved, SolvedBatch):
        pages.labelled({"!": contents.warnings}, 10, repeated=True)
        _write_tiles(pages, tiles, tiles_note(solved), showing.stamp)
    for fit, member in contents.members:
        _write(pages, fit, member, showing)


def _write_tiles(pages: "_Pages", tiles: Sequence[Tile], note: str, stamp: bool) -> None:
    pages.add_page()
    pages.paragraph("Figures", 10.5, "B")
    pages.paragraph(note, colour=GREY)
    count = _TILE_COLUMNS * _TILE_ROWS
    for first in range(0, len(tiles), count):
        pages.picture(sheet_picture(tiles[first : first + count], stamp, columns=_TILE_COLUMNS))


class _Pages(FPDF):
    """A4 pages in Matplotlib's font, which has Greek and the signs of units."""

    def __init__(self, title: str) -> None:
        super().__init__(unit="pt")
        for style, name in _FONT_FILES.items():
            self.add_font(_FONT, style, Path(matplotlib.get_data_path(), "fonts", "ttf", name))
        self._glyphs = set.intersection(*(set(getattr(f, "cmap", ())) for f in self.fonts.values()))
        self._name = shortened(title, 90)
        self.set_title(self._name)
        self.set_creator(f"fitq {__version__}")
        self.alias_nb_pages("")  # A user's "{nb}" is text.
        self.set_margin(_MARGIN)
        self.set_line_width(0.5)
        self.c_margin = 0

    def normalize_text(self, text: str) -> str:
        """Put a mark in place of each character that the font lacks."""
        return "".join(c if ord(c) in self._glyphs else "\ufffd" for c in printable(text))

    def footer(self) -> None:
        self.set_y(-_MARGIN / 1.5)
        self._use(7, colour=GREY)
        self.cell(text=f"{self._name}  ·  page {self.page_no()}")

    def _use(self, size: float, style: str = "", colour: str = "#000000") -> None:
        self.set_font(_FONT, style, size)
        self.set_text_color(colour)

    def paragraph(
        self, text: str, size: float = _BODY, style: str = "", colour: str = "#000000"
    ) -> None:
        self._use(size, style, colour)
        self.multi_cell(0, _LEADING * size, text, align="L", new_x="LMARGIN", new_y="NEXT")

    def labelled(self, lines: dict[str, list[str]], indent: float, repeated: bool = False) -> None:
        """Write paragraphs, with a label before the first of each list or `repeated` for all."""
        self.ln(_GAP * any(lines.values()))
        for label, texts in lines.items():
            for index, text in enumerate(texts):
                self._use(_BODY, colour=GREY)
                if indent:
                    self.cell(indent, _LEADING * _BODY, label if repeated or not index else "")
                self.paragraph(text)

    def picture(self, picture: Picture, scale: float = 1) -> None:
        wide, high = picture.inches
        width = min(scale * wide * _INCH, self.epw, (self.eph - _GAP) * wide / high)
        # fpdf2 takes Matplotlib's px for three quarters of the drawing's unit.
        svg = _PIXEL_SIZES.sub(r"\1", picture.saved("svg", embedded=True).decode())
        self.ln(_GAP)
        self.image(io.BytesIO(self.normalize_text(svg).encode()), w=width)

    def grid(self, grid: Grid) -> None:
        """Write a table. One that is too wide is cut into parts, or failing that set smaller."""
        rows = [[shortened(cell, _LONGEST_CELL) for cell in r] for r in (grid.header, *grid.rows)]
        self._use(_CELL, "B")
        widths = [
            _COLUMN_GAP + min(1 + max(map(self.get_string_width, column)), _WIDEST_COLUMN)
            for column in zip(*(row for row in rows if len(row) == len(grid.header)), strict=True)
        ]
        for part in grid.parts(widths, self.epw):
            width = sum(widths[at] for at in part)
            scale = min(1, self.epw / width)
            self._use(scale * _CELL)
            self.ln(_GAP)
            if self.will_page_break(min(len(rows), _LEAST_ROWS) * _LEADING * _CELL):
                self.add_page()
            with self.table(
                width=min(width, self.epw),
                col_widths=[widths[at] for at in part],
                text_align=["LEFT" if grid.sides[at] == "<" else "RIGHT" for at in part],
                padding=(0, scale * _COLUMN_GAP, 0, 0),
                line_height=_LEADING * scale * _CELL,
                borders_layout="SINGLE_TOP_LINE",
                align="LEFT",
                v_align="TOP",
            ) as table:
                for row in rows:
                    if len(row) == len(grid.header):
                        table.row([row[at] for at in part])
                    else:
                        table.row(style=FontFace(emphasis="B")).cell(row[0], colspan=len(part))
        if grid.note:
            self.paragraph(grid.note, _CELL, colour=GREY)
