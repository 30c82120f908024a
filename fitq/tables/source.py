"""From a path or a file to its bytes, and from those to rows of cells."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path
from typing import IO

from fitq.solver.errors import InputError
from fitq.tables.delimited import split_text
from fitq.tables.encoding import choose_encoding, lines_in, read_text
from fitq.tables.errors import TableTooLarge, too_many_values
from fitq.tables.options import ReadOptions
from fitq.tables.sheet import Chunk, chunks_of
from fitq.tables.sniffing import choose_delimiter
from fitq.tables.workbook import read_sheet

File = str | os.PathLike[str] | bytes | bytearray | IO[bytes] | IO[str]

_SPARE_LINES = 1000


@dataclass(frozen=True)
class Source:
    chunks: Iterator[Chunk]
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None


def content_of(file: File, max_bytes: int) -> tuple[bytes, str | None]:
    """A file's bytes, and their encoding if it was open as text."""
    if isinstance(file, str) and "\n" in file:
        raise TypeError("A string is taken for a path. For a table's text, give io.StringIO(text).")
    if isinstance(file, str | os.PathLike):
        _check_size(Path(file).stat().st_size, max_bytes)
        file = Path(file).read_bytes()
    read = bytes(file) if isinstance(file, bytes | bytearray) else file.read()
    content = read.encode(errors="replace") if isinstance(read, str) else read
    _check_size(len(content), max_bytes)
    return content, "utf-8" if isinstance(read, str) else None


def _check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise TableTooLarge("file", f"The file is larger than the limit of {max_bytes:,} bytes.")


def open_workbook(content: bytes, options: ReadOptions, max_bytes: int, max_values: int) -> Source:
    sheet, rows = read_sheet(content, options.sheet, max_bytes, max_values)
    if last := options.last_line:
        rows = takewhile(lambda row: row[0] <= last, rows)
    return Source(chunks_of(rows), sheet=sheet)


def text_encoding(content: bytes, options: ReadOptions, max_values: int) -> str:
    """The encoding of a file that is not a workbook, if it may be read at all."""
    if options.sheet is not None:
        raise InputError("file.sheet", "The file is text and has no sheets. Leave out sheet.")
    # Empty lines hold no values, but they take as long to read.
    if max(content.count(b"\n"), content.count(b"\r")) > max_values + _SPARE_LINES:
        raise too_many_values(max_values)
    return choose_encoding(content, options.encoding)


def text_of_file(content: bytes, encoding: str, options: ReadOptions) -> Iterator[str]:
    """The text down to the last line that is wanted, in pieces of whole lines."""
    room = min(options.last_line or len(content), len(content))
    for piece in read_text(content, encoding):
        count = piece.count("\n")
        if count >= room:
            yield "".join(islice(lines_in([piece]), room))
            return
        room -= count
        yield piece


def open_text(content: bytes, encoding: str, options: ReadOptions) -> Source:
    skipped = min(max(0, (options.header_line or 0) - 1), len(content))
    delimiter = options.delimiter_mark or choose_delimiter(
        islice(lines_in(text_of_file(content, encoding, options)), skipped, None)
    )
    chunks = split_text(text_of_file(content, encoding, options), delimiter)
    return Source(chunks, encoding, delimiter)
