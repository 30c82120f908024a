"""The file that reports on finished jobs, in the format that the ending of its name asks for."""

from collections.abc import Iterable, Sequence

from fitq.plotting import FORMATS
from fitq.plotting.shapes import USUAL, Showing
from fitq.reports import sheets
from fitq.solver.jobs import Solved, SolvedBatch
from fitq.tables.formats.npz import npz_of

_MOST_TEXT = 1 << 28
"""The bytes of a column of text in an .npz, where every cell is as wide as the longest."""


class NothingToDraw(ValueError):
    def __init__(self) -> None:
        super().__init__("No model could be fitted, so there is nothing to draw.")


def file_of(ending: str, jobs: Sequence[Solved], showing: Showing = USUAL) -> Iterable[bytes]:
    """Give a pdf, xlsx, csv or npz file on all the jobs, or an svg or png of the first, in pieces.

    Matplotlib takes half a second and 30 MB to load, so a format is imported when it is asked for.
    """
    if ending == "pdf":
        from fitq.reports.pdf import pdf_report

        return [pdf_report(jobs, showing)]
    if ending == "xlsx":
        from fitq.reports.workbook import workbook_report

        return [workbook_report(jobs, showing)]
    if ending in FORMATS:
        from fitq.reports.pictures import picture_of

        if (picture := picture_of(jobs[0], showing)) is None:
            raise NothingToDraw
        return [picture.sized(showing.width, showing.height).saved(ending)]
    if ending not in ("csv", "npz"):
        raise ValueError("The name must end in .json, .pdf, .xlsx, .csv, .npz, .svg or .png.")
    sources = [solved.origin.source or "" for solved in jobs]
    tables = [sheets.main_sheet(solved) for solved in jobs]
    sheet = sheets.stacked(tables, "file" * (len(jobs) > 1), sources)
    if ending == "csv":
        return sheets.csv_pieces(sheet)
    first, *others = jobs
    if isinstance(first, SolvedBatch) and not others and (stack := first.plan.request.stack):
        sheet = {name: stack.as_map(column) for name, column in sheet.items()}
    return [npz_of(sheet, _MOST_TEXT)]
