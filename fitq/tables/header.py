"""Find where a table starts among the titles, settings and units above it."""

import re
from dataclasses import dataclass

from fitq.tables.cells import Kind, Row, filled, is_comment, kind_of, resembles_number
from fitq.tables.shape import Shape, positions
from fitq.tables.units import frames_units, gives_units_of, is_units_row

_RULE = re.compile(r"[-=_:+*~\s]{3,}")
_LABEL = re.compile(r"(data|columns?|fields|names|variables):", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    line: int | None
    cells: list[str]
    first_row: int
    """The index, in the sample, at which the data starts."""


def find_header(sample: list[Row], shape: Shape, spaced: bool) -> Header:
    """Work upwards from the first row that is data beyond doubt.

    A row with a typing slip must stay in the data, to be refused there, so everything that
    holds numbers is data unless it is the only row that could name the columns.
    """
    certain = next((i for i, (_, cells) in enumerate(sample) if shape.is_data(cells)), 0)
    first = certain
    for index in reversed(range(certain)):
        if _may_be_data(sample[index][1], shape):
            first = index
        elif not shape.is_comment(sample[index][1]) or _names_all(sample[index][1], shape):
            break
    if spaced and (labelled := _labelled_names(sample[:first], shape)):
        return Header(*labelled, first)
    named = _row_of_names(sample[:first], shape, spaced)
    numbered = _row_of_numbers(sample, first, certain, shape)
    if numbered is not None:
        line, cells = sample[numbered]
        adjoins = named is not None and sample[first][0] - sample[first - 1][0] == 1
        if not (named and adjoins and _names_all(named[1], shape)):
            return Header(line, cells, numbered + 1)
    if named is None:
        return Header(None, [], first)
    # Under the names, a lone number is a damaged row and no longer a title.
    while sample[first - 1][0] > named[0] and resembles_number("".join(sample[first - 1][1])):
        if _is_rule(sample[first - 1][1]) or is_units_row(sample[first - 1][1]):
            break
        first -= 1
    return Header(*named, first)


def header_at(row: Row, below: list[Row], spaced: bool) -> Header:
    """The header that the user pointed to; `below` is the sample, which starts under it."""
    first = 0
    while first < len(below) and (_is_rule(below[first][1]) or is_units_row(below[first][1])):
        first += 1
    return Header(row[0], _uncommented(row[1], spaced), first)


def _may_be_data(cells: list[str], shape: Shape) -> bool:
    if shape.is_comment(cells) or _is_rule(cells) or is_units_row(cells):
        return False
    if len(filled(cells)) < 2 and len(cells) < shape.width:
        return False
    words = [at for at in shape.words(cells) if not resembles_number(cells[at])]
    if not words:
        return bool(shape.values(cells)) or len(filled(cells)) >= min(2, shape.span)
    if words[0] == 0 and len(cells) < shape.width:  # A title such as "Run 4".
        return False
    return len(shape.values(cells)) >= len(words)


def _labelled_names(above: list[Row], shape: Shape) -> Row | None:
    """Names that follow a label, as in 'Data: y x' or '# columns: time signal'."""
    line, cells = above[-1] if above else (0, [""])
    label, *names = " ".join(_uncommented(cells, spaced=True)).split() or [""]
    fits = len(names) == shape.width and not positions(names, Kind.VALUE)
    return (line, names) if fits and _LABEL.fullmatch(label) else None


def with_row_names(header: Header, sample: list[Row], shape: Shape) -> Header:
    """R's write.table numbers the rows, and gives that first column no cell in the header."""
    line, cells = sample[header.first_row - 1] if header.first_row else (0, [])
    rows = [cells for _, cells in sample[header.first_row :]]
    if not 2 <= len(cells) == shape.width - 1 or len(positions(cells, Kind.TEXT)) < 2:
        return header
    counted = all(row[0] == str(number) for number, row in enumerate(rows, 1))
    if counted and header.line in (None, line) and any(row[-1].strip() for row in rows):
        return Header(line, ["", *cells], header.first_row)
    return header


def _row_of_names(above: list[Row], shape: Shape, spaced: bool) -> Row | None:
    """The lowest row above the data that names columns rather than their units."""
    rows = [row for row in above if not _is_rule(row[1])]
    plain = [row for row in rows if not is_comment(row[1])]
    # Origin writes a row of names, one of units and one of comments.
    if len(plain) >= 3 and plain[-1][0] - plain[-3][0] == 2:
        names, units, comments = (cells for _, cells in plain[-3:])
        if _names_all(names, shape) and frames_units(names, units, comments):
            return plain[-3]
    for index in reversed(range(len(plain))):
        line, cells = plain[index]
        upper = plain[index - 1][1] if index and plain[index - 1][0] == line - 1 else []
        words_above = _names_all(upper, shape) and not positions(upper, Kind.VALUE)
        if words_above and gives_units_of(upper, cells):
            continue
        if _names_all(cells, shape) and (not spaced or len(cells) == shape.width):
            return line, cells
        if not spaced and _names_some(cells, upper, shape):
            return line, _completed(cells, upper)
        if len(filled(cells)) > 1 or len(plain) - index > 2:
            break
    # NumPy and gnuplot write the header as a comment; "% bound" merely looks like one.
    for line, cells in reversed([row for row in rows[-2:] if is_comment(row[1])]):
        names = _uncommented(cells, spaced)
        upper_names = line == rows[-1][0] and is_units_row(names) and len(rows) > 1
        fits = len(filled(names)) == shape.span and not positions(names, Kind.VALUE)
        if fits and not upper_names:
            return line, names
    return None


def _row_of_numbers(sample: list[Row], first: int, certain: int, shape: Shape) -> int | None:
    """The index of a header such as 'time, 0.1, 0.5', whose curves are named by numbers."""
    if first == certain:
        cells = sample[certain][1]
        corner = not cells[0].strip() and 0 in shape.numeric
        return certain if corner and len(filled(cells)) == shape.span - 1 > 1 else None
    worded = [
        index
        for index, (_, cells) in enumerate(sample[first:], first)
        if shape.words(cells) and _names_all(cells, shape) and not shape.is_comment(cells)
    ]
    if not worded or worded[0] >= certain:
        return None
    cells = sample[worded[0]][1]
    words = shape.words(cells)
    # Words that recur down their column are labels or slips, not a name for it.
    recurs = any(words[0] in shape.words(sample[index][1]) for index in worded[1:2])
    leading = words[0] == min(shape.numeric)
    if (recurs and worded[1] < certain) or not leading or resembles_number(cells[words[0]]):
        return None
    repeated = any(row[words[0] : words[0] + 1] == [cells[words[0]]] for _, row in sample[certain:])
    return None if repeated else worded[0]


def _names_all(cells: list[str], shape: Shape) -> bool:
    return len(filled(cells)) >= shape.span and bool(positions(cells, Kind.TEXT))


def _names_some(cells: list[str], upper: list[str], shape: Shape) -> bool:
    """A title fills the first cell only; a header with gaps fills more, or a later one."""
    if len(filled(cells)) > 1:
        return True
    return len(cells) > 1 and not cells[0].strip() and (shape.span == 2 or bool(upper))


def _completed(cells: list[str], upper: list[str]) -> list[str]:
    """A name in a cell merged over two rows stands in the upper one."""
    if len(upper) != len(cells) or len(filled(upper)) < 2 or Kind.VALUE in map(kind_of, upper):
        return cells
    return [cell if cell.strip() else over for cell, over in zip(cells, upper, strict=True)]


def _uncommented(cells: list[str], spaced: bool) -> list[str]:
    first = cells[0].lstrip("#%!@/ " if spaced else "# ")
    if first:
        return [first, *cells[1:]]
    return cells[1:] if spaced else cells


def _is_rule(cells: list[str]) -> bool:
    """A line of dashes under the names."""
    return all(map(_RULE.fullmatch, filled(cells)))
