"""Find where a table starts among the titles, settings and units above it."""

from dataclasses import dataclass

from fitq.tables.axes import AXIS, is_across, is_plate_header, numbers_columns
from fitq.tables.cells import JUDGED, Row, filled, resembles_number
from fitq.tables.naming_rows import (
    is_rule,
    names_above,
    names_all,
    uncommented,
    with_row_names,
)
from fitq.tables.preamble import below_odd_lengths, below_settings, ends_list
from fitq.tables.quantities import is_quantity
from fitq.tables.settings import is_setting
from fitq.tables.shape import Shape
from fitq.tables.sheet import ROWS_JUDGED
from fitq.tables.units import has_usual_name, is_units_row


@dataclass(frozen=True)
class Header:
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
        elif not shape.is_comment(sample[index][1]) or names_all(sample[index][1], shape):
            break
    doubtful, first = first, below_settings(sample, first, certain, shape)
    named = names_above(sample[:doubtful], shape, delimiter == " ")
    adjoins = named is not None and sample[doubtful][0] - sample[doubtful - 1][0] == 1
    numbered = _row_of_numbers(sample, first, certain, shape)
    if numbered is not None and not (
        named and adjoins and first == doubtful and names_all(named[1], shape)
    ):
        return Header(*sample[numbered]), numbered + 1
    if named and not has_usual_name(named[1]) and ends_list(sample, first, named[0], shape):
        named = None
    if first > doubtful and not all(is_setting(cells) for _, cells in sample[doubtful:first]):
        named = None  # It is one more of the settings.
    if first and (shifted := with_row_names(sample[first - 1], sample[first:], shape, delimiter)):
        named = shifted if named is None or named[0] == shifted[0] else named
    if named is None:
        return NO_HEADER, below_odd_lengths(sample, first, shape)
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
    named = names_above([row], shape, delimiter == " ") if len(cells) != shape.width else None
    named = with_row_names(row, below, shape, delimiter) or named
    return Header(line, named[1] if named else uncommented(cells, delimiter == " "))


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
        under_names = any(names_all(cells, shape) and not is_setting(cells) for cells in above)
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
