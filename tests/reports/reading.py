"""Read back the files that fitq writes, with programs other than those that wrote them."""

import csv
import io
import shutil
import subprocess

import openpyxl
import pytest


def pdf_pages(content):
    """The text of each page, with its spacing evened out."""
    if shutil.which("pdftotext") is None:
        pytest.skip("pdftotext is not installed (on Debian: apt install poppler-utils)")
    command = ["pdftotext", "-layout", "-", "-"]
    done = subprocess.run(command, input=content, capture_output=True, check=True)
    assert done.stderr == b""
    return [" ".join(page.split()) for page in done.stdout.decode().split("\f")[:-1]]


def workbook(content):
    book = openpyxl.load_workbook(io.BytesIO(content))
    cells = (cell for sheet in book for row in sheet.iter_rows() for cell in row)
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
    return book


def sheet_rows(sheet):
    header, *rows = sheet.values
    return [dict(zip(header, row, strict=True)) for row in rows]


def sheet_text(sheet):
    return " ".join(str(cell) for row in sheet.values for cell in row if cell is not None)


def excel_rows(content):
    """The rows of a CSV file that says to Excel that it is UTF-8."""
    assert content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))
