import io
import struct
import sys
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
import xlsxwriter

from fitq.tables import TableTooLarge
from tests.files.reading import INSTRUMENTS, assert_columns, read, refusal, with_sheet, workbook

TABLE = [["t", "v"], [0, 1.234], [1, 2.345], [2, 1e-9]]
COLUMNS = {"t": [0, 1, 2], "v": [1.234, 2.345, 1e-9]}


def test_the_sheet_with_the_table_is_found_among_notes():
    table = read(workbook(Notes=[["Read me"], ["Version", 2]], Empty=[], Data=TABLE))
    assert table.layout.sheet == "Data"
    assert_columns(table, COLUMNS)


def test_several_tables_need_the_option():
    content = workbook(First=[["a", "b"], [1, 2], [3, 4]], Second=TABLE)
    error = refusal(content)
    assert error.field == "file.sheet"
    assert "'First', 'Second'" in error.message
    assert_columns(read(content, sheet="second"), COLUMNS)
    assert_columns(read(content, sheet=2), COLUMNS)
    assert "no sheet 'Third'" in refusal(content, sheet="Third").message


def test_lines_are_the_rows_of_the_sheet():
    cells = {"C5": "t", "D5": "v", "C6": 0, "D6": 1, "C7": 1, "D7": "2O.5", "C8": 2, "D8": 3}
    table = read(workbook(Data=cells))
    assert list(table.columns) == ["t", "v"]
    assert "On line 7, in column 'v', '2O.5'" in table.refusal("v").message


def test_stored_numbers_ignore_the_decimal_mark_of_typed_ones():
    table = read(workbook(Data=[["t", "v"], [0, 1.234], [1, "2,5"], [2, "#N/A"]]))
    assert_columns(table, {"t": [0, 1, 2], "v": [1.234, 2.5, np.nan]})


def test_dates_and_durations_are_times():
    moments = [datetime(2024, 2, 1), datetime(2024, 2, 3, 8, 30)]
    spans = [timedelta(seconds=90), timedelta(hours=30)]
    table = read(workbook(Data=[["when", "span"], *zip(moments, spans, strict=True)]))
    assert table.columns["when"].tolist() == moments
    assert table.columns["span"].tolist() == spans


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
@pytest.mark.parametrize("hours", [[0, 12, 24, 30.5], [24, 48, 54], [6, 600]])
def test_elapsed_times_past_a_day_are_durations_in_a_clock_format(hours, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row, hour in enumerate(hours, 1):
        book.active.append([hour / 24, row])
        book.active.cell(row, 1).number_format = "h:mm:ss"
    content = io.BytesIO()
    book.save(content)
    assert read(content.getvalue())["x"].tolist() == [timedelta(hours=hour) for hour in hours]


def test_years_from_1900_are_still_dates():
    years = [datetime(year, 1, 1) for year in (1900, 1904, 1910)]
    assert read(workbook(Data=[[year, 1] for year in years]))["x"].tolist() == years


def hiding(rows, *lines):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Data=rows)))
    for line in lines:
        book.active.row_dimensions[line].hidden = True
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_hidden_rows_are_settled_by_the_option(ending):
    path = INSTRUMENTS / f"third-line-hidden.{ending}"
    content = hiding(TABLE, 3) if ending == "xlsx" else path.read_bytes()
    error = refusal(content)
    assert (error.field, len(error.choices)) == ("file.hidden", 2)
    assert "hides line 3" in error.message
    assert_columns(read(content, hidden="read"), COLUMNS)
    skipped = read(content, hidden="skip")
    assert_columns(skipped, {"t": [0, 2], "v": [1.234, 1e-9]})
    assert skipped.notes == ("Skipped the hidden line 3.",)


def test_hidden_rows_outside_the_data_ask_no_question():
    rows = [["Gain", 3], *TABLE[:2], [], *TABLE[2:], ["Total", 9]]
    assert_columns(read(hiding(rows, 1, 4, 7)), COLUMNS)


def with_formulas(results, column="C"):
    """A table of t and v, and a column of formulas for which a program stored these results."""
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        book.add_worksheet("Notes")
        sheet = book.add_worksheet("Data")
        for row, cells in enumerate(TABLE, 2):
            sheet.write_row(f"D{row}", cells)
        sheet.write(f"{column}2", "twice")
        for row, result in enumerate(results, 3):
            sheet.write_formula(f"{column}{row}", f"=2*D{row}", None, result)
    return content.getvalue()


@pytest.mark.parametrize("column", "CF")
def test_formulas_without_results_spoil_only_their_column(column):
    table = read(with_formulas([0, 0, 0], column))
    assert table["v"].tolist() == COLUMNS["v"]
    assert "line 3, in column 'twice', a formula has no result" in table.refusal("twice").message


def test_formulas_with_results_are_read_even_if_one_is_zero():
    assert read(with_formulas([0, 2, 4]))["twice"].tolist() == [0, 2, 4]


@pytest.mark.parametrize("step", [1, -1])
def test_formulas_with_nothing_stored_are_not_taken_for_gaps(step):
    rows = [["t", "v"], [0, "=A2*2"], [1, "=A3*2"], [2, "=A4*2"]]
    content = workbook(Data=[row[::step] for row in rows])
    assert "line 2, in column 'v', a formula has no result" in refusal(content).message


def padded(size):
    """A small workbook whose sheet unpacks to more than `size` bytes."""
    return with_sheet(workbook(Data=TABLE), lambda xml: xml + b" " * size)


def test_a_workbook_that_unpacks_past_the_limit_is_refused():
    error = refusal(padded(2_000_000), max_bytes=1_000_000)
    assert isinstance(error, TableTooLarge)
    assert "unpacks to" in error.message


def test_a_workbook_that_understates_its_size_is_refused():
    content = bytearray(padded(2_000_000))
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 1000)
    assert "damaged" in refusal(bytes(content), max_bytes=1_000_000).message


@pytest.mark.parametrize("corner", ["XFD1048576", "Z5000"])
def test_one_far_cell_cannot_exhaust_memory(corner):
    error = refusal(workbook(Data={"A1": 1, corner: 2}), max_values=100_000)
    assert isinstance(error, TableTooLarge)


def test_sheets_share_the_limit_unless_one_is_named():
    content = workbook(Data=TABLE, **{f"S{number}": {"A1": 1, "J90": 2} for number in range(3)})
    assert isinstance(refusal(content, max_values=1000), TableTooLarge)
    assert_columns(read(content, max_values=1000, sheet="Data"), COLUMNS)


def test_one_long_text_shared_by_every_cell_is_refused():
    content = workbook(Data=[[row, "a" * 30_000] for row in range(100)])
    assert isinstance(refusal(content, max_bytes=1_000_000), TableTooLarge)


def test_a_truncated_workbook_or_another_archive_is_refused():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as target:
        target.writestr("data.csv", "1,2\n")
    for content in (
        workbook(Data=TABLE)[:2000],
        with_sheet(workbook(Data=TABLE), lambda xml: xml[:-200]),
        archive.getvalue(),
        b"\xd0\xcf\x11\xe0" + b"0" * 600,
    ):
        assert "damaged workbook, or an archive" in refusal(content).message


@pytest.fixture
def at_startup(tmp_path, monkeypatch):
    """Have the workbook's process run some code as it starts."""
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return lambda code: (tmp_path / "sitecustomize.py").write_text(f"import os, sys\n{code}")


def test_workbooks_are_read_without_what_windows_lacks(at_startup, monkeypatch):
    at_startup("sys.modules['resource'] = None")
    monkeypatch.delattr("signal.SIGKILL")
    assert_columns(read(workbook(Data=TABLE)), COLUMNS)
    assert "damaged" in refusal(b"\xd0\xcf\x11\xe0" + b"0" * 600).message
    assert isinstance(refusal(workbook(Data={"A1": 1, "XFD1048576": 2})), TableTooLarge)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("sys.modules['python_calamine'] = None", "python_calamine"),
        ("os.kill(os.getpid(), 9)", "status -9"),
    ],
)
def test_a_failure_of_the_process_is_not_blamed_on_the_file(at_startup, code, cause):
    at_startup(code)
    message = refusal(workbook(Data=TABLE)).message
    assert cause in message
    assert "damaged" not in message


def test_a_process_that_cannot_start_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    assert "did not start" in refusal(workbook(Data=TABLE)).message
