"""Choose the delimiter that gives rows of numbers, and split text into cells at it."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise

import numpy as np

from fitq.solver.errors import InputError
from fitq.solver.naming import quoted
from fitq.tables.finding.sheet import Chunk, chunks_of
from fitq.tables.formats.text import lines_in
from fitq.tables.options import DELIMITERS
from fitq.tables.values.cells import (
    JUDGED,
    CellKind,
    Row,
    filled,
    is_comment,
    is_value,
    kind_of,
    positions,
)
from fitq.tables.values.marks import ROW_SEPARATOR, SEPARATOR
from fitq.tables.values.numbers import is_numeral, is_quantity

# A date and the time after it are one cell, and so are their names.
_MOMENT = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4} \d\d?:[\d:.,+Z-]+(?: [AP]M)?|(?i:date time)"
_WORD = re.compile(rf'"([^"]*)"(?!\S)|((?:{_MOMENT})(?!\S)|[^ \t\n]+)')
_NOT_ONLY_NUMBERS = re.compile(r"[^\d \t\n.,eE+-]")
_REMARK = re.compile(r"(?<=[^\s#])[ \t]{1,80}#\s.*", re.DOTALL)
_BRACKETED = re.compile(r"[(\[].*[)\]]")

_SAMPLED_LINES = 5000
"""Enough to get past settings and comments, of which a simulation may write thousands."""
_SNIFFED_LINES = 250
_SNIFFED_LENGTH = 400
_DECLARATION = re.compile(r'"?sep=([\t;|, ])"?[;,]*\n?', re.IGNORECASE)
_TWO_NUMBERS = re.compile(r"[\d.eE+-]+ [\d.eE +-]+")
_NUMBERED = re.compile(r"#\d")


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
            chunks = list(chunks_of(_split_rows(lines_in([piece]), delimiter, line)))
            if chunks and chunks[-1].text.endswith("\n"):  # A quoted cell runs on.
                yield from chunks_of(_split_rows(lines_in(chain([piece], pieces)), delimiter, line))
                return
            yield from chunks
        line += count


def _split_rows(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """The rows that hold anything, each with the line on which it starts."""
    if delimiter == " ":
        written = (pair for pair in enumerate(lines, first) if pair[1].strip())
        pairs = pairwise(chain(written, [(0, "")]))
        rows = ((number, split_at_spaces(line, below)) for (number, line), (_, below) in pairs)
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
    """Refuse a cell of several lines, if a stray quotation mark made it swallow rows of data."""
    for cell in cells:
        for swallowed in cell.split("\n")[1:]:
            parts = swallowed.split(delimiter)
            if len(parts) > 1 and positions(parts, CellKind.VALUE):
                raise InputError(
                    "file",
                    f"Line {line} opens a quotation mark before {quoted(cell.splitlines()[0])} "
                    "that runs over the rows below. Close it or remove it.",
                )


def split_at_spaces(line: str, below: str = "") -> list[str]:
    """The cells of a line, of which quoted text, a date and time, or a name may hold spaces."""
    if not _NOT_ONLY_NUMBERS.search(line):
        return line.split()
    words = list(_WORD.finditer(_REMARK.sub("", line)))
    cells = [word[2] or word[1] for word in words]
    if any(kind_of(cell) is CellKind.VALUE for cell in cells):
        return cells
    # In a header, "Time (s)" is one name; so is "Elapsed time" where wider gaps part the names.
    gaps = [line[left.end() : right.start()] for left, right in pairwise(words)]
    aligned = any(gap != " " for gap in gaps[1 if is_comment(cells or [""]) else 0 :])
    names = _joined_words(cells, gaps, aligned=False)
    # But if each word heads a cell of the line below, they are names that only just fit.
    first = _WORD.search(below)
    heads = words and first and words[0].start() < first.end() and len(names) == len(below.split())
    return _joined_words(cells, gaps, aligned=True) if aligned and not heads else names


def _joined_words(words: list[str], gaps: list[str], aligned: bool) -> list[str]:
    """Join each unit to the word before it and, if `aligned`, all words that are a space apart."""
    names = [words[:1]]
    for gap, word in zip(gaps, words[1:], strict=True):
        unit = _BRACKETED.fullmatch(word) and not _BRACKETED.fullmatch(names[-1][0])
        if gap == " " and kind_of(word) is CellKind.TEXT and (aligned or unit):
            names[-1].append(word)
        else:
            names.append([word])
    return [" ".join(name) for name in names]


def choose_delimiter(lines: Iterable[str]) -> str:
    """The delimiter that Excel's 'sep=' line declares, or else the one that reads best."""
    sample = [line[:_SNIFFED_LENGTH] for line in islice(filter(str.strip, lines), _SAMPLED_LINES)]
    if sample and (declared := _DECLARATION.fullmatch(sample[0])):
        return declared[1]
    sample = [line for line in sample if _NUMBERED.match(line) or not is_comment([line])] or sample
    rest = sample[_SNIFFED_LINES:]
    sample[_SNIFFED_LINES:] = rest[:: len(rest) // _SNIFFED_LINES + 1]
    if not any(map(str.isdigit, "".join(sample[1:]))):
        return ","
    text = "".join(sample)
    candidates = [mark for mark in DELIMITERS.values() if mark in text or mark == ","]
    best = max(candidates, key=lambda mark: _merit(sample, mark))
    return " " if best == "\t" and _aligned_by_tabs(sample) else best


def _merit(sample: list[str], delimiter: str) -> tuple[float, float]:
    """The rows of numbers that a delimiter gives and, to break ties, how little text it leaves."""
    rows = [_cells(line, delimiter) for line in sample]
    widths = [0, *map(len, rows), 0]
    stronger = [mark for mark in "\t;|" if any(mark in line.strip() for line in sample)]
    if delimiter == ",":
        rows = _without_decimal_commas(sample, rows, stronger)
    total = share = 0.0
    for index, cells in enumerate(rows):
        values = _count_values(cells, delimiter)
        if len(cells) < 2 or not values:
            continue
        words = max(0, len(filled(cells[:JUDGED])) - values)
        torn = delimiter == " " and "\t" in stronger and words  # "5 mM" between tabs is one cell.
        worth = 1 if values > 1 and not torn else 0.1
        # A table's rows have neighbours of their own length, which a title or a setting seldom has.
        lone = words and len(cells) not in (widths[index], widths[index + 2])
        total += worth / 4 if lone or (delimiter == " " and words > values) else worth
        share += values / (values + words)
    # Spaces also split whatever a tab or another real delimiter does, so they must do better.
    return (total * 0.9 if delimiter == " " and "\t" in stronger else total), share


def _cells(line: str, delimiter: str) -> list[str]:
    return next(_split_rows([line.rstrip("\n")], delimiter), (0, []))[1]


def _count_values(cells: list[str], delimiter: str) -> int:
    texts = [cell.strip() for cell in cells[:JUDGED]]
    if delimiter == "," and any(map(_TWO_NUMBERS.fullmatch, texts)):
        texts = [text for text in texts if " " not in text]  # "2,5 532,26" is not three numbers.
    if delimiter == " ":  # "0, 2.5" and "0 , 2.5" are parted by their commas.
        parted = any(text.startswith(",") for text in texts)
        texts = [text for text in texts if not (parted or text.endswith(","))]
    return sum(map(is_value, texts))


def _without_decimal_commas(
    sample: list[str], rows: list[list[str]], stronger: list[str]
) -> list[list[str]]:
    """Blank the rows whose commas are decimal marks. If any are, so is that of a lone '12,5'."""
    shown = [any(_has_decimal_comma(line, mark) for mark in stronger) for line in sample]
    if not any(shown):
        return rows
    lines = zip(shown, sample, rows, strict=True)
    return [[] if own or is_numeral(line.strip()) else cells for own, line, cells in lines]


def _has_decimal_comma(line: str, delimiter: str) -> bool:
    """Whether another delimiter leaves a comma inside a number, as in '0,25<tab>2,10'."""
    texts = filled(line.split(delimiter)) if delimiter in line else []
    return any("," in text and (is_numeral(text) or is_quantity(text)) for text in texts)


def _aligned_by_tabs(sample: list[str]) -> bool:
    """Whether runs of tabs only line the cells up under their names, and leave none empty."""
    rows = [line.rstrip().split("\t") for line in sample if "\t" in line.strip()]
    if not rows or positions(rows[0], CellKind.VALUE) or not all(row[0].strip() for row in rows):
        return False
    return len({len(filled(row)) for row in rows}) == 1 and len(set(map(len, rows))) > 1
