"""A sheet as CSV that is safe to open in a spreadsheet."""

import codecs
from collections.abc import Iterator

import numpy as np
import orjson

from fitq.reports.sheets import Sheet, length
from fitq.solver.arrays import Array

_FORMULA_MARKS = ("=", "+", "-", "@")
_CELLS_A_PIECE = 100_000


def csv_pieces(sheet: Sheet, marked: bool = True) -> Iterator[bytes]:
    """UTF-8, in pieces. A figure that is undefined is an empty cell.

    A file that is `marked` begins with a byte-order mark, without which Excel garbles µ.
    """
    yield codecs.BOM_UTF8 * marked + (",".join(map(_text, sheet)) + "\r\n").encode()
    step = max(1, _CELLS_A_PIECE // len(sheet))
    for start in range(0, length(sheet), step):
        columns = (_cells(column[start : start + step]) for column in sheet.values())
        yield "".join(",".join(cells) + "\r\n" for cells in zip(*columns, strict=True)).encode()


def _cells(column: Array) -> list[str]:
    if column.dtype.kind == "O":
        return [_text(cell) for cell in column.tolist()]
    # orjson writes the shortest digits that read back exactly, ten times as fast as `csv`.
    numbers = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
    return numbers[1:-1].replace(b"null", b"").decode().split(",")


def _text(text: str) -> str:
    """A cell that no spreadsheet runs as a formula, whichever separator it splits lines at."""
    if text.isalnum():
        return text
    if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_MARKS):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text
