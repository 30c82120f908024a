"""Text, tables and figures that flow down the A4 pages of a PDF. Lengths are in points."""

import io
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.artist import Artist
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fitq.plotting.drawing import styled
from fitq.plotting.palette import GREY
from fitq.plotting.panel import Canvas
from fitq.reports.grids import Grid
from fitq.reports.text import printable
from fitq.reports.typesetting import (
    BODY,
    CELL,
    RULE,
    Face,
    Line,
    Setting,
    cut,
    font,
    set_out,
    wrapped,
)
from fitq.solver.version import __version__

INCH = 72
_PAGE = (595, 842)
_MARGIN = 46
WIDTH = _PAGE[0] - 2 * _MARGIN
HEIGHT = _PAGE[1] - 2 * _MARGIN
_FOOT = Face(7, colour=GREY)
_TABLE_GAP = 24
_FIGURE_FONTS = {"font.size": 8, "legend.fontsize": 8}
_LEAST_ROWS = 10
"""A table begins on a page only if so many of its rows fit there."""


class _Writing(Artist):
    """The text of a page. Matplotlib's own `Text` lays out each piece anew, which is far slower."""

    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[tuple[float, float, str, Face]] = []

    def draw(self, renderer: Any) -> None:
        pen = renderer.new_gc()
        for x, y, text, face in self.pieces:
            pen.set_foreground(face.colour)
            renderer.draw_text(pen, x, y, text, font(face.size, face.bold), 0)
        pen.restore()


class Pages:
    """Each page is written once it is full, so a long report takes little memory."""

    def __init__(self, title: str) -> None:
        about = {"Title": printable(title), "Creator": f"fitq {__version__}", "CreationDate": None}
        self._output, self._footer, self._number = io.BytesIO(), title, 0
        self._pdf: Any = PdfPages(self._output, metadata=about)
        self._begin()

    def finish(self) -> bytes:
        self.turn()
        with styled():  # The fonts are written only now, in the form that the style sets.
            self._pdf.close()
        return self._output.getvalue()

    def _begin(self) -> None:
        self._writing, self._used = _Writing(), 0.0
        self._rules: list[tuple[float, float, float]] = []
        self._picture: tuple[Callable[[Canvas], None], float, float, float] | None = None

    @property
    def left(self) -> float:
        """The height that is left on this page."""
        return HEIGHT - self._used

    def skip(self, height: float) -> None:
        self._used = min(HEIGHT, self._used + height * bool(self._used))

    def need(self, height: float) -> None:
        if height > self.left:
            self.turn()

    def turn(self) -> None:
        """Write this page, unless it is empty, and begin another."""
        if not self._used:
            return
        self._number += 1
        footer = f"{cut(self._footer, _FOOT, 0.8 * WIDTH)}  ·  page {self._number}"
        self._writing.pieces.append((_MARGIN, _MARGIN / 2, footer, _FOOT))
        with styled(_FIGURE_FONTS):
            self._pdf.savefig(self._figure())
        self._begin()

    def _figure(self) -> Figure:
        figure = Figure(figsize=(_PAGE[0] / INCH, _PAGE[1] / INCH), dpi=INCH)
        if self._picture:
            draw, top, width, height = self._picture
            grid = figure.add_gridspec(
                3,
                3,
                width_ratios=(_MARGIN, width, _PAGE[0] - _MARGIN - width),
                height_ratios=(_MARGIN + top, height, _PAGE[1] - _MARGIN - top - height),
            )
            draw(figure.add_subfigure(grid[1, 1]))
        for left, y, width in self._rules:
            rule = Line2D(
                [_MARGIN + left, _MARGIN + left + width], [y, y], linewidth=0.5, color=GREY
            )
            rule.set_transform(None)
            figure.add_artist(rule)
        figure.add_artist(self._writing)
        return figure

    def picture(self, draw: Callable[[Canvas], None], height: float, width: float = WIDTH) -> None:
        """A page holds one picture at most, since a figure has only one layout."""
        if self._picture:
            self.turn()
        self.need(height)
        self._picture = (draw, self._used, width, height)
        self._used += height

    def paragraph(self, text: str, face: Face = BODY, head: str = "", indent: float = 0) -> None:
        """Wrapped text, with a `head` in the `indent` before its first line."""
        for index, line in enumerate(wrapped(printable(text), face, WIDTH - indent)):
            self._line(
                [(0, "" if index else head, replace(face, colour=GREY)), (indent, line, face)]
            )

    def tables(self, grids: Sequence[Grid]) -> None:
        """A table stands beside the one before it where there is room, and else below."""
        page, top, right = -1, 0.0, 0.0
        for table in (table for grid in grids for table in set_out(grid, WIDTH)):
            bottom = self._used
            if (
                page == self._number
                and right + table.width <= WIDTH
                and top + table.height <= HEIGHT
            ):
                self._used = top
            else:
                self.skip(CELL.line)
                self.need(min(table.height, _LEAST_ROWS * CELL.line))
                page, top, right, bottom = self._number, self._used, 0.0, 0.0
            self._table(table, right)
            self._used, right = max(self._used, bottom), right + table.width + _TABLE_GAP

    def _table(self, table: Setting, left: float) -> None:
        header, *rows = ([(left + x, text, face) for x, text, face in line] for line in table.lines)
        for index, row in enumerate(rows):
            self.need(CELL.line)
            if not index or not self._used:
                self._line(header)
                self._rules.append((left, _PAGE[1] - _MARGIN - self._used, table.width))
                self._used += RULE
            self._line(row)

    def _line(self, pieces: Line) -> None:
        face = pieces[-1][2]
        self.need(face.line)
        y = _PAGE[1] - _MARGIN - self._used - 1.1 * face.size
        self._writing.pieces += [(_MARGIN + x, y, text, own) for x, text, own in pieces if text]
        self._used += face.line
