"""Choose the delimiter that gives rows of numbers."""

import re
from collections.abc import Iterable
from itertools import islice

from fitq.tables.cells import JUDGED, CellKind, filled, is_comment, kind_of, positions
from fitq.tables.delimited import split_rows
from fitq.tables.numerals import is_numeral
from fitq.tables.options import DELIMITERS
from fitq.tables.quantities import is_quantity

_SAMPLED_LINES = 5000
"""Enough to get past settings and comments, of which a simulation may write thousands."""
_SNIFFED_LINES = 250
_SNIFFED_LENGTH = 400
_DECLARATION = re.compile(r'"?sep=([\t;|, ])"?[;,]*\n?', re.IGNORECASE)
_TWO_NUMBERS = re.compile(r"[\d.eE+-]+ [\d.eE +-]+")
_NUMBERED = re.compile(r"#\d")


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
    return next(split_rows([line.rstrip("\n")], delimiter), (0, []))[1]


def _count_values(cells: list[str], delimiter: str) -> int:
    texts = [cell.strip() for cell in cells[:JUDGED]]
    if delimiter == "," and any(map(_TWO_NUMBERS.fullmatch, texts)):
        texts = [text for text in texts if " " not in text]  # "2,5 532,26" is not three numbers.
    if delimiter == " ":  # "0, 2.5" is parted by its comma.
        texts = [text for text in texts if not text.endswith(",")]
    return sum(kind_of(text) is CellKind.VALUE or is_quantity(text) for text in texts)


def _without_decimal_commas(
    sample: list[str], rows: list[list[str]], stronger: list[str]
) -> list[list[str]]:
    """Where one line shows that commas are decimal marks, a lone '12,5' is one number too."""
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
