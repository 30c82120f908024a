"""A report as an Excel workbook: a summary, the numbers in full precision, and the figures."""

import io
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from xlsxwriter import Workbook

from fitq.plotting.palette import VERDICT_COLOURS
from fitq.plotting.shapes import USUAL, Showing
from fitq.reports import sheets
from fitq.reports.contents import FULL, Contents, contents_of
from fitq.reports.pictures import Picture, picture_of, tiles_note
from fitq.reports.sheets import Sheet
from fitq.solver.errors import InputError
from fitq.solver.jobs import Solved, SolvedBatch, SolvedFit
from fitq.solver.version import __version__

_MOST_ROWS = 100_000
_MOST_CELLS = 2_500_000
"""Of one sheet. It holds the table of the largest batch under a model of a few parameters."""
_TEXT_WIDTH = 110
_PIXELS_AN_INCH = 96
_ROW_PIXELS = 20
_ROW_POINTS = 15


def workbook_report(jobs: Sequence[Solved], showing: Showing = USUAL) -> bytes:
    """Write one workbook. Several jobs share its sheets, in which a column names their files."""
    # Figures need the solver, whose time may be limited, so they come before the long writing.
    pictures = [picture_of(solved, showing) for solved in jobs]
    output = io.BytesIO()
    with Workbook(output, {"constant_memory": True}) as book:
        book.set_properties({"comments": f"Made by fitq {__version__}"})
        summary = _Summary(book)
        parts: dict[str, list[tuple[str, Sheet]]] = defaultdict(list)
        for solved in jobs:
            summary.add(contents_of(solved, FULL))
            if isinstance(solved, SolvedBatch) and (note := tiles_note(solved)):
                summary.line("Figures", note)
            for name, sheet in _sheets(solved):
                parts[name] += [(solved.origin.source or "", sheet)] * bool(sheets.length(sheet))
        for name, found in parts.items():
            if found:
                sources, each = zip(*found, strict=True)
                whole = sheets.stacked(each, "file" * (len(jobs) > 1), sources)
                if (written := _write_sheet(book, name, whole)) < sheets.length(whole):
                    cut = f"The sheet has the first {written:,} of {sheets.length(whole):,} rows."
                    summary.line(name, f"{cut} A CSV file has them all.")
        _write_figures(book, jobs, pictures)
    return output.getvalue()


def _sheets(solved: Solved) -> Iterator[tuple[str, Sheet]]:
    if isinstance(solved, SolvedBatch | SolvedFit):
        for key in ("unknowns", "standards"):
            yield key.capitalize(), sheets.readings_sheet(solved, key)
    if isinstance(solved, SolvedBatch):
        yield "Table", sheets.batch_sheet(solved.table)
    elif isinstance(solved, SolvedFit):
        yield "Parameters", sheets.parameters_sheet(solved.result)
        yield "Subjects", sheets.subjects_sheet(solved.result)
        yield "Statistics", sheets.statistics_sheet(solved.result)
        yield "Alternatives", sheets.alternatives_sheet(solved.result)
        yield "Residuals", sheets.residuals_sheet(solved)
        with suppress(InputError):  # Only a curve of one variable has components.
            yield "Components", sheets.components_sheet(solved)
    else:
        yield "Ranking", sheets.ranking_sheet(solved.result)
        yield "Tests", sheets.nested_sheet(solved.result)
        results = [
            (rank["model"], sheets.parameters_sheet(fit.result))
            for rank in solved.result["ranking"]
            if (fit := solved.fit(rank["member"]))
        ]
        models = [model for model, _ in results]
        if results:
            yield "Parameters", sheets.stacked([sheet for _, sheet in results], "model", models)


class _Summary:
    """The first sheet: labels on the left, and sentences beside them."""

    def __init__(self, book: Any) -> None:
        self._book, self._row = book, 0
        self._sheet = book.add_worksheet("Summary")
        self._label = book.add_format({"bold": True, "valign": "top"})
        self._text = book.add_format({"text_wrap": True, "valign": "top"})
        self._sheet.hide_gridlines(2)
        self._sheet.set_column(0, 0, 14)
        self._sheet.set_column(1, 1, _TEXT_WIDTH)

    def add(self, contents: Contents) -> None:
        self._row += bool(self._row)
        title = self._book.add_format({"bold": True, "font_size": 14})
        _write_text(self._sheet, self._row, 0, contents.title, title)
        self._row += 1
        tone = {"bold": True, "valign": "top", "font_color": VERDICT_COLOURS[contents.verdict]}
        self.line(contents.headline, contents.detail, self._book.add_format(tone))
        sections = {"Findings": contents.findings, "Warnings": contents.warnings, **contents.facts}
        for label, lines in sections.items():
            for index, line in enumerate(lines):
                self.line("" if index else label, line)
        for _, member in contents.members:
            self.add(member)

    def line(self, label: str, text: str, form: Any = None) -> None:
        self._sheet.set_row(self._row, _ROW_POINTS * min(math.ceil(len(text) / _TEXT_WIDTH), 25))
        _write_text(self._sheet, self._row, 0, label, form or self._label)
        _write_text(self._sheet, self._row, 1, text, self._text)
        self._row += 1


def _write_sheet(book: Any, name: str, columns: Sheet) -> int:
    """Add a sheet, and give the number of rows that there was room for."""
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True, "bottom": 1})
    count = min(sheets.length(columns), _MOST_ROWS, _MOST_CELLS // len(columns))
    for at, (heading, column) in enumerate(columns.items()):
        texts = column[:100].tolist() if column.dtype.kind == "O" else []
        sheet.set_column(at, at, min(max([11, *map(len, (heading, *texts))]) + 4, 50))
        _write_text(sheet, 0, at, heading, bold)
    for row, cells in enumerate(zip(*(c[:count] for c in columns.values()), strict=True), 1):
        for at, cell in enumerate(cells):
            if isinstance(cell, str):
                _write_text(sheet, row, at, cell)
            elif math.isfinite(cell):
                sheet.write_number(row, at, cell)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, count, len(columns) - 1)
    return count


def _write_text(sheet: Any, row: int, column: int, text: str, form: Any = None) -> None:
    """Write text, never as a formula, a link, or the markup that XlsxWriter sees in <r>."""
    if text.startswith("<r>"):
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], *filter(None, [form]))
    elif text:
        sheet.write_string(row, column, text, form)


def _write_figures(book: Any, jobs: Sequence[Solved], pictures: Sequence[Picture | None]) -> None:
    sheet, row = book.add_worksheet("Figures"), 0
    sheet.hide_gridlines(2)
    for solved, picture in zip(jobs, pictures, strict=True):
        if picture:
            if len(jobs) > 1:
                _write_text(sheet, row, 0, solved.origin.source or "")
            image = {"image_data": io.BytesIO(picture.saved("png")), "description": "The fit"}
            sheet.insert_image(row + (len(jobs) > 1), 0, "figure.png", image)
            row += math.ceil(picture.inches[1] * _PIXELS_AN_INCH / _ROW_PIXELS) + 3
