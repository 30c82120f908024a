"""Read the rows of one sheet of an Excel or OpenDocument workbook."""

import io
import json
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Iterator

from fitq.solver.errors import InputError
from fitq.solver.naming import quoted
from fitq.tables.errors import TableTooLarge, choices_of
from fitq.tables.formats import workbook_process
from fitq.tables.formats.workbook_process import Refusal
from fitq.tables.values.cells import Row
from fitq.tables.values.marks import STORED, UNCALCULATED, without_markers

_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_COMPRESSIONS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_TIMEOUT = 90
_MOST_SHEETS_NAMED = 12
_OUT_OF_MEMORY = b"memory allocation of"
"""What Rust writes as it aborts. The status that follows differs from system to system."""


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND_FILE))


def read_sheet(
    content: bytes, sheet: str | int | None, max_bytes: int, max_values: int
) -> tuple[str, tuple[str, ...], Iterator[tuple[Row, bool]]]:
    """Read the sheet that is asked for, or the only one that holds a table.

    Give its name, those of all sheets, and its rows, each with whether it is hidden.
    """
    if content.startswith(_ZIP):
        _check_unpacked_size(content, max_bytes)
    wanted = None if sheet is None else str(sheet)
    try:
        done = subprocess.run(
            # -P keeps this package's modules from shadowing those of the standard library.
            [sys.executable, "-P", workbook_process.__file__, str(max_values), str(max_bytes)],
            input=json.dumps(wanted).encode() + b"\n" + content,
            capture_output=True,
            timeout=_TIMEOUT,
        )
    except OSError as error:
        raise _failed(f"did not start ({error.strerror})") from None
    except subprocess.TimeoutExpired:
        raise TableTooLarge(
            "file", f"The workbook could not be read in {_TIMEOUT} s. Save the sheet as CSV."
        ) from None
    if done.returncode:
        raise _refusal(done, wanted, max_values)
    output = io.BytesIO(done.stdout)
    name, names = json.loads(output.readline())
    return name, tuple(names), _rows(output)


def _check_unpacked_size(content: bytes, max_bytes: int) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            # An archive that understates its sizes fails the checksums, at little cost.
            deflated = all(member.compress_type in _COMPRESSIONS for member in members)
            sound = size > max_bytes or (deflated and archive.testzip() is None)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OverflowError):
        sound = False
    if not sound:
        raise _damaged()
    if size > max_bytes:
        raise TableTooLarge(
            "file",
            f"The workbook unpacks to {size:,} bytes, and the limit is {max_bytes:,}. "
            "Save the one sheet as CSV.",
        )


def _rows(output: io.BytesIO) -> Iterator[tuple[Row, bool]]:
    for record in output:
        line, values, hidden = json.loads(record)
        cells = list(map(_as_text, values))
        if "".join(cells).strip():
            yield (line, cells), hidden


def _as_text(value: str | float | None) -> str:
    if value is None:
        return UNCALCULATED + STORED
    if isinstance(value, str):
        return without_markers(value)
    if isinstance(value, bool):
        return str(value).upper()
    return repr(value).removesuffix(".0") + STORED


def _refusal(
    done: subprocess.CompletedProcess[bytes], wanted: str | None, max_values: int
) -> InputError:
    """What to tell the user of a process that gave no rows."""
    status = done.returncode
    if status == Refusal.TOO_LARGE or _OUT_OF_MEMORY in done.stderr:
        return TableTooLarge(
            "file",
            f"The workbook is too large: the limit is {max_values:,} cells, counting the empty "
            "ones between a sheet's first and last. Delete any cell far from the table, name one "
            "sheet with the option sheet, or save the table as CSV.",
        )
    if status == Refusal.PASSWORD:
        return InputError("file", "The workbook has a password. Save a copy without one.")
    if status == Refusal.DAMAGED:
        return _damaged()
    if status not in (Refusal.NO_SUCH_SHEET, Refusal.SEVERAL_TABLES):
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        return _failed(f"ended with status {status}" + (f" ({cause[:200]})" if cause else ""))
    names = json.loads(done.stdout)
    sheets = ", ".join(map(quoted, names[:_MOST_SHEETS_NAMED]))
    sheets += " and more" if len(names) > _MOST_SHEETS_NAMED else ""
    if wanted is not None:
        message = f"The workbook has no sheet {quoted(wanted)}. Its sheets are {sheets}."
    else:
        message = f"Several sheets hold a table: {sheets}. Choose one with the option sheet."
    choices = choices_of("sheet", {name: name for name in names[:_MOST_SHEETS_NAMED]})
    return InputError("file.sheet", message, choices=choices)


def _damaged() -> InputError:
    return InputError(
        "file",
        "The file is a damaged workbook, or an archive or document of another kind. "
        "Save the table again as .xlsx or CSV.",
    )


def _failed(how: str) -> InputError:
    message = f"The process that reads workbooks {how}. The file may well be sound."
    return InputError("file", f"{message} Try again, or save the sheet as CSV.")
