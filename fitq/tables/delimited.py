"""Split text into rows of cells, at a delimiter."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from fitq.solver.errors import InputError
from fitq.tables.cells import (
    ROW_SEPARATOR,
    SEPARATOR,
    CellKind,
    Row,
    is_comment,
    kind_of,
    positions,
)
from fitq.tables.encoding import lines_in
from fitq.tables.errors import quoted
from fitq.tables.sheet import Chunk, chunks_of

# A date and the time after it are one cell, and so are their names.
_MOMENT = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:[\d:.,+Z-]+(?: [AP]M)?|(?i:date time)"
_WORD = re.compile(rf'"([^"]*)"(?!\S)|((?:{_MOMENT})(?!\S)|[^ \t\n]+)')
_NOT_ONLY_NUMBERS = re.compile(r"[^\d \t\n.,eE+-]")
_REMARK = re.compile(r"(?<=[^\s#])[ \t]{1,80}#\s.*", re.DOTALL)
_BRACKETED = re.compile(r"[(\[].*[)\]]")


def split_text(pieces: Iterator[str], delimiter: str) -> Iterator[Chunk]:
    """The rows of text that comes in pieces of whole lines."""
    # What the csv module would change, and what may be an empty row.
    needs_care = ('"', f"{delimiter} ")
    may_be_empty = re.compile(rf"\n[\s{delimiter}]")
    line = 1
    for piece in filter(None, pieces):
        count = piece.count("\n") + (not piece.endswith("\n"))
        careful = any(text in piece for text in needs_care) or may_be_empty.search(f"\n{piece}")
        if delimiter != " " and not careful:
            text = piece.removesuffix("\n").replace(delimiter, SEPARATOR)
            yield Chunk(np.arange(line, line + count), text.replace("\n", ROW_SEPARATOR))
        else:
            chunks = list(chunks_of(split_rows(lines_in([piece]), delimiter, line)))
            if chunks and chunks[-1].text.endswith("\n"):  # A quoted cell runs on.
                yield from chunks_of(split_rows(lines_in(chain([piece], pieces)), delimiter, line))
                return
            yield from chunks
        line += count


def split_rows(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """The rows that hold anything, each with the line on which it starts."""
    if delimiter == " ":
        rows = ((number, split_at_spaces(line)) for number, line in enumerate(lines, first))
        return (row for row in rows if "".join(row[1]).strip())
    return _split_quoted(lines, delimiter, first)


def _split_quoted(lines: Iterable[str], delimiter: str, first: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            if reader.line_num + first - 1 > line:
                _check_quotes(line, cells, delimiter)
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield line, cells
            line = reader.line_num + first
    except csv.Error:
        raise InputError(
            "file",
            f"Line {line} starts a cell of more than {csv.field_size_limit():,} characters. "
            "Close its quotation mark, or set the option delimiter.",
        ) from None


def _check_quotes(line: int, cells: list[str], delimiter: str) -> None:
    """A cell may span lines, but a stray quotation mark must not swallow rows of data."""
    for cell in cells:
        for swallowed in cell.split("\n")[1:]:
            parts = swallowed.split(delimiter)
            if len(parts) > 1 and positions(parts, CellKind.VALUE):
                raise InputError(
                    "file",
                    f"Line {line} opens a quotation mark before {quoted(cell.splitlines()[0])} "
                    "that runs over the rows below. Close it or remove it.",
                )


def split_at_spaces(line: str) -> list[str]:
    if not _NOT_ONLY_NUMBERS.search(line):
        return line.split()
    words = list(_WORD.finditer(_REMARK.sub("", line)))
    cells = [word[2] or word[1] for word in words]
    if any(kind_of(cell) is CellKind.VALUE for cell in cells):
        return cells
    # In a header, "Time (s)" is one name; so is "Elapsed time" where wider gaps part the names.
    gaps = [line[left.end() : right.start()] for left, right in pairwise(words)]
    aligned = any(gap != " " for gap in gaps[1 if is_comment(cells or [""]) else 0 :])
    names = [cells[:1]]
    for gap, cell in zip(gaps, cells[1:], strict=True):
        unit = _BRACKETED.fullmatch(cell) and not _BRACKETED.fullmatch(names[-1][0])
        if gap == " " and kind_of(cell) is CellKind.TEXT and (aligned or unit):
            names[-1].append(cell)
        else:
            names.append([cell])
    return [" ".join(name) for name in names]
