"""What the tests of the table reader share."""

import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from fitq.solver.errors import InputError
from fitq.tables import ReadOptions, read_table

SAMPLES = Path(__file__).parents[1] / "data" / "files"
INSTRUMENTS = Path(__file__).with_name("instruments")
SHEET = "xl/worksheets/sheet1.xml"


def read(content, *, max_bytes=1 << 27, max_values=10**7, group=None, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_table(
        content, ReadOptions(**options), max_bytes=max_bytes, max_values=max_values, group=group
    )


def assert_columns(table, expected):
    assert list(table.columns) == list(expected)
    for name, values in expected.items():
        column = table.columns[name]
        assert name not in table.flaws or isinstance(values[0], str), table.refusal(name)
        np.testing.assert_array_equal(column, np.array(values, dtype=column.dtype))


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    return caught.value


def workbook(**sheets):
    """An .xlsx file. A sheet is a list of rows, or maps addresses to values."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        if isinstance(cells, dict):
            for address, value in cells.items():
                sheet[address] = value
        else:
            for row in cells:
                sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def with_sheet(content, change):
    """A workbook with a change made to the XML of its first sheet, which is put last in it."""
    changed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as source,
        zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in sorted(source.namelist(), key=SHEET.__eq__):
            target.writestr(name, change(source.read(name)) if name == SHEET else source.read(name))
    return changed.getvalue()
