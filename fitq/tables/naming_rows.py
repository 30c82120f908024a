"""Find the row that names a table's columns, among the rows of words above its data."""

import re

from fitq.tables.axes import AXIS
from fitq.tables.cells import CellKind, Row, filled, is_comment, kind_of, positions
from fitq.tables.delimited import split_at_spaces
from fitq.tables.settings import COMMENT_MARKS, is_assignment, is_setting, settings_in, text_of
from fitq.tables.shape import Shape
from fitq.tables.units import frames_units, gives_units_of, is_units_row

_RULE = re.compile(r"[-=_:+*~\s]{3,}")
_LABEL = re.compile(
    r"(data|columns?|column_?(labels|names)|fields|names|variables):", re.IGNORECASE
)
_NUMBERED = re.compile(r"(?:sig|signal|col|column)[ ._]?(\d{1,3})", re.IGNORECASE)
_THOUSANDS = re.compile(r"\d{3}(\.\d*)?")


def names_above(above: list[Row], shape: Shape, spaced: bool) -> Row | None:
    """The names, and the line that gives them."""
    rows = [row for row in above if text_of(row[1]) and not is_rule(row[1])]
    return (
        _names_in_one_cell(rows, shape, spaced)
        or _row_of_names([row for row in rows if not is_comment(row[1])], shape, spaced)
        or _commented_names(rows, shape, spaced)
        or _numbered_names(rows, shape)
    )


def with_row_names(above: Row, rows: list[Row], shape: Shape, delimiter: str | None) -> Row | None:
    """R's write.table starts each row with its name, and gives that column no cell above."""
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
    label, *names = " ".join(uncommented(cells, spaced=True)).split() or [""]
    if not ((spaced or len(cells) == 1) and _LABEL.fullmatch(label)):
        aligned = len(cells) == 1 and not spaced and "  " in cells[0].strip()
        names = split_at_spaces(cells[0].lstrip(COMMENT_MARKS)) if aligned else []
        names = [] if is_assignment(cells) else names
    return (
        (line, names)
        if len(names) == shape.width and not positions(names, CellKind.VALUE)
        else None
    )


def _row_of_names(rows: list[Row], shape: Shape, spaced: bool) -> Row | None:
    """The lowest row above the data that names columns rather than their units."""
    # Origin writes a row of names, one of units and one of comments.
    if len(rows) >= 3 and rows[-1][0] - rows[-3][0] == 2:
        names, units, comments = (cells for _, cells in rows[-3:])
        if names_all(names, shape) and frames_units(names, units, comments):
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
        if names_all(cells, shape) and (not spaced or len(cells) == shape.width):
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
    if not names_all(upper, shape) or (spaced and len(upper) != shape.width):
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
    alone = len(rows) == 1 and not (
        marked or positions(cells, CellKind.VALUE)
    )  # As in 'Model, Size'.
    if (
        not alone
        and is_setting(cells)
        and (0 in shape.numeric or shape.values(cells) or len(filled(cells)) == 2)
    ):
        return True
    listed = len(rows) > 2 and all(len(filled(row)) == 2 for _, row in rows[-3:])
    if len(filled(cells)) > shape.width and positions(cells, CellKind.VALUE):
        return True
    return marked and (listed or bool(positions(cells, CellKind.VALUE)) or is_assignment(cells))


def _commented_names(rows: list[Row], shape: Shape, spaced: bool) -> Row | None:
    """NumPy and gnuplot write the header as a comment; '% bound' merely looks like one."""
    for line, cells in reversed([row for row in rows[-2:] if is_comment(row[1])]):
        names = uncommented(cells, spaced)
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


def names_all(cells: list[str], shape: Shape) -> bool:
    return len(filled(cells)) >= shape.span and bool(positions(cells, CellKind.TEXT))


def _names_some(cells: list[str], upper: list[str], shape: Shape) -> bool:
    """A title fills the first cell only; a header with gaps fills more, or a later one."""
    if len(filled(cells)) > 1:
        return True
    return len(cells) > 1 and not cells[0].strip() and (shape.span == 2 or bool(upper))


def _completed(cells: list[str], upper: list[str]) -> list[str]:
    """A name in a cell merged over two rows stands in the upper one."""
    if len(upper) != len(cells) or len(filled(upper)) < 2 or CellKind.VALUE in map(kind_of, upper):
        return cells
    return [cell if cell.strip() else over for cell, over in zip(cells, upper, strict=True)]


def uncommented(cells: list[str], spaced: bool) -> list[str]:
    first = cells[0].lstrip(COMMENT_MARKS if spaced else "# ")
    if first:
        return [first, *cells[1:]]
    return cells[1:] if spaced else cells


def is_rule(cells: list[str]) -> bool:
    """A line of dashes under the names."""
    return all(map(_RULE.fullmatch, filled(cells)))
