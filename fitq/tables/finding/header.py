"""Find the names of a table's columns and its first row, below titles, settings and units."""

import re
from dataclasses import dataclass

from fitq.tables.finding.rows import (
    AXIS,
    COMMENT_MARKS,
    frames_units,
    gives_units_of,
    has_usual_name,
    is_across,
    is_assignment,
    is_plate_header,
    is_setting,
    is_units_row,
    numbers_columns,
    settings_in,
    text_of,
)
from fitq.tables.finding.sheet import ROWS_JUDGED, Shape
from fitq.tables.formats.delimited import split_at_spaces
from fitq.tables.values.cells import (
    JUDGED,
    CellKind,
    Row,
    filled,
    is_comment,
    kind_of,
    positions,
    resembles_number,
)
from fitq.tables.values.numbers import is_quantity

_CONTROL = re.compile(r"(blank|control|ctrl|vehicle|buffer|none|std|standard)\b", re.IGNORECASE)

_RULE = re.compile(r"[-=_:+*~\s]{3,}")
_LABEL = re.compile(
    r"(data|columns?|column_?(labels|names)|fields|names|variables):", re.IGNORECASE
)
_NUMBERED = re.compile(r"(?:sig|signal|col|column)[ ._]?(\d{1,3})", re.IGNORECASE)
_THOUSANDS = re.compile(r"\d{3}(\.\d*)?")


@dataclass(frozen=True)
class Header:
    """The names of a table's columns, and the line that gives them."""

    line: int | None
    cells: list[str]
    across: bool = False
    """Whether the names stand at the start of each row instead."""


NO_HEADER = Header(None, [])


def find_header(
    sample: list[Row], top: int, certain: int, shape: Shape, delimiter: str | None, across: bool
) -> tuple[Header, int]:
    """The header, and the index in the sample at which the data start.

    The search works upwards from `certain`, the first row that is data beyond doubt, and takes no
    row above `top` for data. A row with a typing slip must stay in the data, to be refused there,
    so everything that holds numbers is data unless it is settings or the only row that could name
    the columns. `across` allows a table whose axis is its first row.
    """
    if found := _axis_row(sample, certain, shape, across):
        return found
    first = certain
    for index in reversed(range(top, certain)):
        if _may_be_data(sample[index][1], shape):
            first = index
        elif not shape.is_comment(sample[index][1]) or _names_all(sample[index][1], shape):
            break
    doubtful, first = first, _below_settings(sample, first, certain, shape)
    named = _names_above(sample[:doubtful], shape, delimiter == " ")
    adjoins = named is not None and sample[doubtful][0] - sample[doubtful - 1][0] == 1
    numbered = _row_of_numbers(sample, first, certain, shape)
    if numbered is not None and not (
        named and adjoins and first == doubtful and _names_all(named[1], shape)
    ):
        return Header(*sample[numbered]), numbered + 1
    if named and not has_usual_name(named[1]) and _ends_list(sample, first, named[0], shape):
        named = None
    if first > doubtful and not all(is_setting(cells) for _, cells in sample[doubtful:first]):
        named = None  # It is one more of the settings.
    if first and (shifted := _with_row_names(sample[first - 1], sample[first:], shape, delimiter)):
        named = shifted if named is None or named[0] == shifted[0] else named
    if named is None:
        return NO_HEADER, _below_odd_lengths(sample, first, shape)
    # Under the names, a lone number is a damaged row and no longer a title.
    while first > top and sample[first - 1][0] > named[0]:
        cells = sample[first - 1][1]
        if is_rule(cells) or is_units_row(cells) or is_setting(cells):
            break
        if not all(map(resembles_number, filled(cells))) or shape.is_comment(cells):
            break
        first -= 1
    return Header(*named), first


def header_at(row: Row, below: list[Row], shape: Shape, delimiter: str | None) -> Header:
    """The header that the user pointed to."""
    line, cells = row
    named = _names_above([row], shape, delimiter == " ") if len(cells) != shape.width else None
    named = _with_row_names(row, below, shape, delimiter) or named
    return Header(line, named[1] if named else _uncommented(cells, delimiter == " "))


def _axis_row(
    sample: list[Row], certain: int, shape: Shape, across: bool
) -> tuple[Header, int] | None:
    """The row that numbers a plate's columns, or that starts a table which runs across.

    Either looks like data, and so may a setting above it, except that a setting has fewer cells.
    """
    rows = [cells for _, cells in sample]
    counts = [len(filled(cells[:JUDGED])) for cells in rows[certain:]]
    fuller = [
        certain + at for at, count in enumerate(counts) if count > max(counts[:at], default=0)
    ]
    # In a table that has gaps in its first rows, the first full one is no axis.
    starts = [at for at in fuller if at == certain or _are_sparse(rows[certain:at], rows[at])]
    # The axis may follow a row that only counts the cycles.
    starts += [certain + 1] * numbers_columns(rows[certain][1:])
    # Or it has units, and so may a row of temperatures below it.
    measured = certain > 1 and all(map(is_quantity, filled(rows[certain - 1][1:JUDGED])))
    for index in [*range(max(0, certain - 1 - measured), certain), *starts]:
        if index + 1 >= len(rows):
            continue
        if is_plate_header(rows[index], rows[index + 1]):
            return Header(*sample[index]), index + 1
        above = rows[: min(index, certain)][-1:]
        under_names = any(_names_all(cells, shape) and not is_setting(cells) for cells in above)
        under_names |= index == certain + 1 and index not in fuller
        if across and is_across(rows[index : index + ROWS_JUDGED], under_names):
            return Header(None, [], across=True), index
    return None


def _are_sparse(rows: list[list[str]], full: list[str]) -> bool:
    return all(is_setting(row) or 2 * len(filled(row)) <= len(filled(full)) + 1 for row in rows)


def _may_be_data(cells: list[str], shape: Shape) -> bool:
    if shape.is_comment(cells) or is_rule(cells) or is_units_row(cells):
        return False
    if len(filled(cells)) < 2 and len(cells) < shape.width:
        return False
    words = [at for at in shape.words(cells) if not resembles_number(cells[at])]
    if not words:
        return bool(shape.values(cells)) or len(filled(cells)) >= min(2, shape.span)
    if words[0] == 0 and len(cells) < shape.width:  # A title such as "Run 4".
        return False
    return len(shape.values(cells)) >= len(words)


def _row_of_numbers(sample: list[Row], first: int, certain: int, shape: Shape) -> int | None:
    """The index of a header such as 'time, 0.1, 0.5', whose curves are named by numbers."""
    if first == certain:
        cells = sample[certain][1]
        corner = not cells[0].strip() and 0 in shape.numeric and certain + 1 < len(sample)
        return certain if corner and len(filled(cells)) == shape.span - 1 > 1 else None
    worded = [
        index
        for index, (_, cells) in enumerate(sample[first:], first)
        if shape.words(cells)
        and len(filled(cells)) >= shape.span - (not cells[0].strip())
        and not shape.is_comment(cells)
    ]
    if not worded or worded[0] >= certain:
        return None
    cells = sample[worded[0]][1]
    word = shape.words(cells)[0]
    # Words that recur down their column are labels or slips, not a name for it.
    recurs = any(word in shape.words(sample[index][1]) for index in worded[1:2])
    leading = all(at > word for at in shape.values(cells))
    if (recurs and worded[1] < certain) or not leading or resembles_number(cells[word]):
        return None
    again = [row for _, row in sample[certain:] if row[word : word + 1] == [cells[word]]]
    is_label = any(row != cells for row in again) and shape.span > 2
    return None if is_label and not AXIS.fullmatch(cells[word].strip()) else worded[0]


def _below_odd_lengths(sample: list[Row], first: int, shape: Shape) -> int:
    """The index that follows rows of numbers, such as counts and ranges, far unlike the rest."""
    odd = [at for at in range(first, len(sample)) if len(sample[at][1]) != shape.width]
    far = all(abs(len(sample[at][1]) - shape.width) > 1 for at in odd)
    leading = odd == list(range(first, first + len(odd))) and 2 * len(odd) < len(sample) - first
    return first + len(odd) if far and leading else first


def _below_settings(sample: list[Row], first: int, certain: int, shape: Shape) -> int:
    """The index that follows any settings with as many cells as the table, such as 'Gain, 3'."""
    keyed = [at for at in range(first, certain) if _key(sample[at][1], shape)]
    last = keyed[-1] if keyed else certain
    touches_data = last < certain and sample[last + 1][0] == sample[last][0] + 1
    if touches_data and shape.span > 2 and AXIS.fullmatch(_key(sample[last][1], shape)):
        keyed.pop()  # It is a header such as 'time, 0.1, 0.5'.
    keys = {_key(sample[at][1], shape) for at in keyed}
    if not keyed or len(keys) < len(keyed):
        return first
    known = 2 * sum(is_setting(sample[at][1]) for at in keyed) >= len(keyed)
    above = sample[first - 1][1] if first else []
    if known or not (above and _names_all(above, shape)) or is_setting(above):
        return keyed[-1] + 1 if known or len(keyed) > 1 else first
    # Under a row of words they are data, unless that row is one more in a list of pairs.
    pairs = sum(len(filled(cells)) == 2 for _, cells in sample[max(0, first - 3) : keyed[-1] + 1])
    listed = shape.span == 2 and pairs > 2 and not has_usual_name(above)
    return keyed[-1] + 1 if listed and not any(map(_CONTROL.match, keys)) else first


def _ends_list(sample: list[Row], first: int, line: int, shape: Shape) -> bool:
    """Whether a line is the last of several pairs, and an empty line parts it from the data."""
    last = sample[max(0, first - 3) : first]
    pairs = [number for number, cells in last if len(filled(cells)) == 2]
    return shape.span == 2 and pairs == [line - 2, line - 1, line] and sample[first][0] > line + 1


def _key(cells: list[str], shape: Shape) -> str:
    """The word with which a row starts where the table has a number."""
    at = shape.numeric[0]
    worded = at in shape.words(cells) and not shape.is_comment(cells)
    return cells[at].strip() if worded and not resembles_number(cells[at]) else ""


def _names_above(above: list[Row], shape: Shape, spaced: bool) -> Row | None:
    """The names, and the line that gives them."""
    rows = [row for row in above if text_of(row[1]) and not is_rule(row[1])]
    return (
        _names_in_one_cell(rows, shape, spaced)
        or _row_of_names([row for row in rows if not is_comment(row[1])], shape, spaced)
        or _commented_names(rows, shape, spaced)
        or _numbered_names(rows, shape)
    )


def _with_row_names(above: Row, rows: list[Row], shape: Shape, delimiter: str | None) -> Row | None:
    """The names with an empty one before them, if each row starts with its name, as R writes."""
    line, cells = above
    if not 2 <= len(cells) == shape.width - 1 or len(positions(cells, CellKind.TEXT)) < 2:
        return None
    data = [row for _, row in rows if len(row) == shape.width]
    firsts = [row[0].strip() for row in data]
    counted = firsts == [str(number) for number in range(1, len(data) + 1)]
    named = len(set(firsts)) == len(data) and all(
        kind_of(first) is CellKind.TEXT for first in firsts
    )
    if not (counted or named) or is_setting(cells) or not any(row[-1].strip() for row in data):
        return None
    # Among commas, a cell too many may be a comma inside a number, unless the numbers show points.
    if delimiter == ",":
        columns = list(zip(*data, strict=True))[1:]
        pointed = any("." in cell for column in columns for cell in column)
        if not pointed or any(all(map(_THOUSANDS.fullmatch, column)) for column in columns[1:]):
            return None
    return line, ["", *cells]


def _names_in_one_cell(rows: list[Row], shape: Shape, spaced: bool) -> Row | None:
    """Names after a label, as in '# columns: time signal', or aligned within a single cell."""
    line, cells = rows[-1] if rows else (0, [""])
    label, *names = " ".join(_uncommented(cells, spaced=True)).split() or [""]
    if not ((spaced or len(cells) == 1) and _LABEL.fullmatch(label)):
        aligned = len(cells) == 1 and not spaced and "  " in cells[0].strip()
        names = split_at_spaces(cells[0].lstrip(COMMENT_MARKS)) if aligned else []
        names = [] if is_assignment(cells) else names
    fits = len(names) == shape.width and not positions(names, CellKind.VALUE)
    return (line, names) if fits else None


def _row_of_names(rows: list[Row], shape: Shape, spaced: bool) -> Row | None:
    """The lowest row above the data that names columns rather than their units."""
    # Origin writes a row of names, one of units and one of comments.
    if len(rows) >= 3 and rows[-1][0] - rows[-3][0] == 2:
        names, units, comments = (cells for _, cells in rows[-3:])
        if _names_all(names, shape) and frames_units(names, units, comments):
            return rows[-3]
    marked = False
    for index in reversed(range(len(rows))):
        line, cells = rows[index]
        upper = rows[index - 1][1] if index else []
        adjoins = bool(index) and rows[index - 1][0] == line - 1
        if _gives_units(upper, cells, adjoins, shape, spaced):
            continue
        if len(filled(cells)) > 1 and _is_among_settings(rows[: index + 1], shape, marked):
            return None
        if _names_all(cells, shape) and (not spaced or len(cells) == shape.width):
            return line, cells
        if not spaced and _names_some(cells, upper if adjoins else [], shape):
            return line, _completed(cells, upper if adjoins else [])
        if len(filled(cells)) > 1 or len(rows) - index > 2:
            break
        marked = True
    return None


def _gives_units(
    upper: list[str], cells: list[str], adjoins: bool, shape: Shape, spaced: bool
) -> bool:
    """Whether a row gives the units of the names in the row above it."""
    if not _names_all(upper, shape) or (spaced and len(upper) != shape.width):
        return False
    pair, numbered = len(filled(upper)) == 2, bool(positions(upper, CellKind.VALUE))
    keyed_number = pair and numbered and not AXIS.match(upper[0])
    if keyed_number or (is_setting(upper) and (pair or numbered)):
        return False
    if adjoins and not numbered:
        # An oscilloscope writes the values of 'Start' and 'Increment' beside the units.
        return gives_units_of(
            upper, cells[: shape.numeric[-1] + 1] if positions(cells, CellKind.VALUE) else cells
        )
    bracketed = all(text[0] in "([" for text in filled(cells))
    return is_units_row(cells) and (adjoins or bracketed) and gives_units_of(upper, cells)


def _is_among_settings(rows: list[Row], shape: Shape, marked: bool) -> bool:
    """Whether the last row is a setting. If `marked`, a line such as '[Data]' follows it."""
    _, cells = rows[-1]
    count, numbered = len(filled(cells)), bool(positions(cells, CellKind.VALUE))
    alone = len(rows) == 1 and not (marked or numbered)  # As in 'Model, Size'.
    keyed = is_setting(cells) and (0 in shape.numeric or shape.values(cells) or count == 2)
    if (keyed and not alone) or (numbered and count > shape.width):
        return True
    pairs = len(rows) > 2 and all(len(filled(row)) == 2 for _, row in rows[-3:])
    return marked and (pairs or numbered or is_assignment(cells))


def _commented_names(rows: list[Row], shape: Shape, spaced: bool) -> Row | None:
    """Names in a comment, as NumPy and gnuplot write them, or that start like one: '% bound'."""
    for line, cells in reversed([row for row in rows[-2:] if is_comment(row[1])]):
        names = _uncommented(cells, spaced)
        upper_names = line == rows[-1][0] and is_units_row(names) and len(rows) > 1
        fits = len(filled(names)) == shape.span or len(filled(names)) == shape.width
        fits = fits and not positions(names, CellKind.VALUE)
        if fits and not upper_names and not is_setting(names) and not is_assignment(names[:1]):
            return line, names
    return None


def _numbered_names(rows: list[Row], shape: Shape) -> Row | None:
    """Names that are given one to a line, as in 'Column 1: energy'."""
    names, lines = {}, []
    for row in rows:
        for key, values in settings_in([row]):
            if numbered := _NUMBERED.fullmatch(key):
                names[int(numbered[1])] = " ".join(values)
                lines.append(row[0])
    complete = list(names) == list(range(1, shape.width + 1))
    return (lines[0], list(names.values())) if complete else None


def _names_all(cells: list[str], shape: Shape) -> bool:
    """Whether a row has words, and cells enough to name every column."""
    return len(filled(cells)) >= shape.span and bool(positions(cells, CellKind.TEXT))


def _names_some(cells: list[str], upper: list[str], shape: Shape) -> bool:
    """Whether a row is names with gaps. Unlike a title, it fills more than its first cell."""
    if len(filled(cells)) > 1:
        return True
    return len(cells) > 1 and not cells[0].strip() and (shape.span == 2 or bool(upper))


def _completed(cells: list[str], upper: list[str]) -> list[str]:
    """Fill gaps among names from the row above, where a cell merged over both rows stands."""
    if len(upper) != len(cells) or len(filled(upper)) < 2 or CellKind.VALUE in map(kind_of, upper):
        return cells
    return [cell if cell.strip() else over for cell, over in zip(cells, upper, strict=True)]


def _uncommented(cells: list[str], spaced: bool) -> list[str]:
    first = cells[0].lstrip(COMMENT_MARKS if spaced else "# ")
    if first:
        return [first, *cells[1:]]
    return cells[1:] if spaced else cells


def is_rule(cells: list[str]) -> bool:
    """Whether a row is a line of dashes, as under the names."""
    return all(map(_RULE.fullmatch, filled(cells)))
