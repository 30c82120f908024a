"""A script that prints one sheet of a workbook as lines of JSON.

It runs in a process of its own, under a cap on memory where the system has one. Calamine
allocates the whole rectangle that a sheet's cells span, and aborts when it cannot: a file of 5 kB
with one far-away cell would otherwise take down the server. It imports nothing of fitq, so that it
starts at once, and imports Calamine only when it runs, so that fitq can know its exit statuses.

Arguments: the limits on cells and on bytes of text. Input: the sheet wanted as a line of JSON,
then the workbook. Output: [its name, all names] and then [line, cells, hidden] for each row that is
not empty, with null for a formula that has no result; or else, with a Refusal as the exit status, a
last line that lists sheets' names.
"""

from __future__ import annotations

import contextlib
import io
import json
import re
import sys
import zipfile
from collections import defaultdict
from datetime import date, time, timedelta
from enum import IntEnum
from itertools import islice
from typing import TYPE_CHECKING, NoReturn
from xml.etree import ElementTree

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_Results = dict[int, list[tuple[int, str | None]]]
"""By position in the row, the line and the stored result of each formula."""

_BASE_MEMORY = 256 << 20
_MEMORY_PER_CELL = 110
_SAMPLE_ROWS = 500
_MALFORMED = (ElementTree.ParseError, zipfile.BadZipFile, LookupError, ValueError, OverflowError)
_NUMBER_START = re.compile(r"\s*[-+−$€£]?[.,]?\d")
_MARKED = re.compile(rb"""<(\w+:)?f[ >/]|hidden=["'][1t]""")
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALCULATE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(1|true)"')
_ADDRESS = re.compile(r"([A-Z]{1,3})(\d+)")
_ISO_DURATION = re.compile(r"(-?)P(?:(\d{1,5})D)?T(\d{1,7})H(\d\d?)M(\d\d?(?:\.\d+)?)S")


class Refusal(IntEnum):
    NO_SUCH_SHEET = 10
    SEVERAL_TABLES = 11
    TOO_LARGE = 12
    PASSWORD = 13
    DAMAGED = 14


def main() -> None:
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError

    max_cells, max_bytes = map(int, sys.argv[1:])
    wanted = json.loads(sys.stdin.buffer.readline())
    content = sys.stdin.buffer.read()
    _cap_memory(_BASE_MEMORY + 3 * len(content) + _MEMORY_PER_CELL * max_cells)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _only_table(book, max_cells) if wanted is None else _named(book, wanted, max_cells)
        print(json.dumps([sheet.name, book.sheet_names]))
        _print_rows(sheet, *_marks(content, sheet), max_bytes)
    except PasswordError:
        _refuse(Refusal.PASSWORD, [])
    except MemoryError:
        _refuse(Refusal.TOO_LARGE, [])
    except (CalamineError, *_MALFORMED) as error:
        # Calamine's own cap on cells has no exception type.
        _refuse(Refusal.TOO_LARGE if "limit exceeded" in str(error) else Refusal.DAMAGED, [])
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, on a part that it cannot parse.
            raise
        _refuse(Refusal.DAMAGED, [])


def _cap_memory(size: int) -> None:
    # Windows has no such module, macOS may refuse the cap, and a lower one may be in force.
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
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
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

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


def _marks(content: bytes, sheet: CalamineSheet) -> tuple[set[int], dict[int, list[int]]]:
    """What Calamine does not tell: the hidden lines, and the formulas that have no results."""
    if not content.startswith(b"PK"):
        return _hidden_in_xls(content, sheet.name), {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            return _hidden_in_ods(archive.read("content.xml"), sheet), {}
        if "xl/workbook.xml" not in archive.namelist():
            return set(), {}
        book = archive.read("xl/workbook.xml")
        xml = _sheet_xml(archive, book, sheet.name)
    hidden, results = _scan_rows(xml) if _MARKED.search(xml) else (set(), {})
    return hidden, _uncalculated(results, bool(_CALCULATE_ON_LOAD.search(book)))


def _hidden_in_xls(content: bytes, name: str) -> set[int]:
    import xlrd

    with contextlib.suppress(xlrd.XLRDError, xlrd.compdoc.CompDocError, AssertionError):
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO()
        )
        return {at + 1 for at, row in book.sheet_by_name(name).rowinfo_map.items() if row.hidden}
    return set()  # Calamine reads some files of instruments that xlrd does not.


def _hidden_in_ods(xml: bytes, sheet: CalamineSheet) -> set[int]:
    hidden: set[int] = set()
    line, wanted = 1, False
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if event == "end":
            element.clear()
        elif element.tag == f"{_ODS}table":
            wanted = element.get(f"{_ODS}name") == sheet.name
        elif wanted and element.tag == f"{_ODS}table-row":
            end = line + int(element.get(f"{_ODS}number-rows-repeated", 1))
            if element.get(f"{_ODS}visibility", "visible") != "visible":
                hidden.update(range(line, min(end, sheet.total_height + 2)))
            line = end
    return hidden


def _uncalculated(results: _Results, unsure: bool) -> dict[int, list[int]]:
    """By line, the positions of formulas without results, which Calamine gives as 0 or as empty.

    A program that writes formulas stores nothing for them, or 0 for every one. The workbook is
    `unsure` if it asks the spreadsheet to calculate them when it is opened.
    """
    all_zero = all(
        result in ("0", "0.0", None) for cells in results.values() for _, result in cells
    )
    found = defaultdict(list)
    for position, cells in results.items():
        zeros = all(result in ("0", "0.0", None) for _, result in cells)
        # One or two results of 0 are likely to be true, unless the workbook says otherwise.
        unset = (all_zero and unsure) or (zeros and len(cells) > 2 and (all_zero or unsure))
        for line, result in cells:
            if unset or result is None:
                found[line].append(position)
    return found


def _sheet_xml(archive: zipfile.ZipFile, book: bytes, name: str) -> bytes:
    sheets = ElementTree.fromstring(book).iterfind(".//{*}sheet")
    ids = [v for s in sheets if s.get("name") == name for k, v in s.items() if k.endswith("}id")]
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = [each.get("Target", "") for each in relations if each.get("Id") in ids]
    ends = tuple(target.removeprefix("/").lower() for target in targets)
    return next((archive.read(n) for n in archive.namelist() if n.lower().endswith(ends)), b"")


def _scan_rows(xml: bytes) -> tuple[set[int], _Results]:
    """The hidden lines of an .xlsx sheet, and the results that its formulas store."""
    hidden, results = set(), defaultdict(list)
    line = 0
    for _, row in ElementTree.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        line, position = int(row.get("r", line + 1)), -1
        if row.get("hidden") in ("1", "true"):
            hidden.add(line)
        space = row.tag.removesuffix("row")
        for cell in row:
            address = _ADDRESS.fullmatch(cell.get("r", ""))
            position = _position(address[1]) if address else position + 1
            if cell.find(f"{space}f") is not None:
                # A formula may truly give empty text, and its cell then has a type that says so.
                empty = "" if cell.get("t") in ("str", "inlineStr") else None
                results[position].append((line, cell.findtext(f"{space}v") or empty))
        row.clear()
    return hidden, results


def _position(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def _print_rows(
    sheet: CalamineSheet, hidden: set[int], uncalculated: dict[int, list[int]], max_bytes: int
) -> None:
    encode = json.JSONEncoder(default=_spell_time, separators=(",", ":")).encode
    size = 0
    # Calamine leaves out the empty columns on the left, and so the formulas that have no value.
    left = sheet.start[1] if sheet.start else 0
    edges = [at for positions in uncalculated.values() for at in positions]
    first, end = min([left, *edges]), max([left + sheet.width - 1, *edges]) + 1
    for line, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
        cells: list[object] = [_duration(cell) if isinstance(cell, str) else cell for cell in row]
        if uncalculated:
            cells = [*[""] * (left - first), *cells, *[""] * (end - left - len(cells))]
            for position in uncalculated.get(line, ()):
                cells[position - first] = None
        if cells.count("") < len(cells):
            text = encode([line, cells, line in hidden])
            size += len(text)  # One long string can be shared by every cell.
            if size > max_bytes:
                _refuse(Refusal.TOO_LARGE, [sheet.name])
            sys.stdout.write(text + "\n")


def _duration(cell: str) -> str | timedelta:
    """Read text such as PT30H00M00S, as which Calamine gives OpenDocument's longer times."""
    match = _ISO_DURATION.fullmatch(cell)
    if match is None:
        return cell
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    length = timedelta(days, seconds, minutes=minutes, hours=hours)
    return -length if match[1] else length


def _spell_time(cell: date | time | timedelta) -> str:
    if not isinstance(cell, timedelta):
        return cell.isoformat()
    minutes, rest = divmod(abs(cell), timedelta(minutes=1))
    sign = "-" if cell < timedelta(0) else ""
    return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"


if __name__ == "__main__":
    main()
