"""A script that prints one sheet of a workbook as lines of JSON.

It runs in a process of its own, under a cap on memory. Calamine allocates the whole rectangle
that a sheet's cells span, and aborts when it cannot: a file of 5 kB with one far-away cell
would otherwise take down the server. It imports nothing of fitq, so that it starts at once.

Arguments: the limits on cells and on bytes of text. Input: the sheet wanted as a line of JSON,
then the workbook. Output: the sheet's name and then [line, cells] for each row that is not
empty; or else, with a Refusal as the exit status, a last line that lists sheets' names.
"""

import contextlib
import io
import json
import re
import resource
import sys
from datetime import date, time, timedelta
from enum import IntEnum
from itertools import islice
from typing import NoReturn

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

_BASE_MEMORY = 256 << 20
_MEMORY_PER_CELL = 110
_SAMPLE_ROWS = 500
_NUMBER_START = re.compile(r"\s*[-+−$€£]?[.,]?\d")


class Refusal(IntEnum):
    NO_SUCH_SHEET = 10
    SEVERAL_TABLES = 11
    TOO_LARGE = 12
    PASSWORD = 13


def main() -> None:
    max_cells, max_bytes = map(int, sys.argv[1:])
    wanted = json.loads(sys.stdin.buffer.readline())
    content = sys.stdin.buffer.read()
    _cap_memory(_BASE_MEMORY + 3 * len(content) + _MEMORY_PER_CELL * max_cells)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _only_table(book, max_cells) if wanted is None else _named(book, wanted, max_cells)
        _print_rows(sheet, max_bytes)
    except PasswordError:
        _refuse(Refusal.PASSWORD, [])
    except MemoryError:
        _refuse(Refusal.TOO_LARGE, [])
    except CalamineError as error:
        if "limit exceeded" not in str(error):  # Its own cap on cells has no exception type.
            raise
        _refuse(Refusal.TOO_LARGE, [])


def _cap_memory(size: int) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError):  # A lower cap is in force, or the system has none.
        resource.setrlimit(resource.RLIMIT_AS, (size, size))


def _refuse(refusal: Refusal, sheets: list[str]) -> NoReturn:
    print(json.dumps(sheets))
    sys.exit(refusal)


def _load(book: CalamineWorkbook, name: str, max_cells: int) -> CalamineSheet:
    sheet = book.get_sheet_by_name(name)
    if sheet.height * sheet.width > max_cells:
        _refuse(Refusal.TOO_LARGE, [name])
    return sheet


def _named(book: CalamineWorkbook, wanted: str, max_cells: int) -> CalamineSheet:
    names = book.sheet_names
    matches = [name for name in names if name.casefold() == wanted.casefold()]
    matches += [name for position, name in enumerate(names, 1) if str(position) == wanted]
    if not matches:
        _refuse(Refusal.NO_SUCH_SHEET, names)
    return _load(book, matches[0], max_cells)


def _only_table(book: CalamineWorkbook, max_cells: int) -> CalamineSheet:
    """The one visible sheet that holds a table of numbers, passing over notes and charts."""
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ] or book.sheet_names
    if len(names) > 1:
        # The sheets share one allowance, or a thousand nearly empty ones would take minutes.
        tables, room = [], max_cells
        for name in names:
            holds_table, cells = _survey(_load(book, name, room))
            tables += [name] * holds_table
            room -= cells
        if len(tables) > 1:
            _refuse(Refusal.SEVERAL_TABLES, tables)
        names = tables or names
    return _load(book, names[0], max_cells)


def _survey(sheet: CalamineSheet) -> tuple[bool, int]:
    """Whether a sheet holds a table, and the number of cells that it spans."""
    rows = islice(sheet.iter_rows(), _SAMPLE_ROWS) if sheet.height else ()
    counts = (
        sum(bool(_NUMBER_START.match(str(cell))) for cell in row if cell != "") for row in rows
    )
    return sum(count > 1 for count in counts) > 1, sheet.height * sheet.width


def _print_rows(sheet: CalamineSheet, max_bytes: int) -> None:
    print(json.dumps(sheet.name))
    encode = json.JSONEncoder(default=_spell_time, separators=(",", ":")).encode
    size = 0
    for line, cells in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        if cells.count("") < len(cells):
            text = encode([line, cells])
            size += len(text)  # One long string can be shared by every cell.
            if size > max_bytes:
                _refuse(Refusal.TOO_LARGE, [sheet.name])
            sys.stdout.write(text + "\n")


def _spell_time(cell: date | time | timedelta) -> str:
    if not isinstance(cell, timedelta):
        return cell.isoformat()
    minutes, rest = divmod(abs(cell), timedelta(minutes=1))
    sign = "-" if cell < timedelta(0) else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"


if __name__ == "__main__":
    main()
