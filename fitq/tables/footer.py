"""Find where a table ends and its totals or remarks begin."""

import re

from fitq.tables.axes import is_well
from fitq.tables.cells import CellKind, filled, positions, resembles_number
from fitq.tables.settings import is_assignment, is_setting
from fitq.tables.shape import Shape

_FEWEST_SUMMED = 3
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|avg|mittelwert"
    r"|moyenne|median|sd|sem|std\.? ?dev\.?|stdev|min|max|minimum|maximum|count|合计|合計|итого)"
    r"\.? ?:?",
    re.IGNORECASE,
)


def footer_start(tail: list[list[str]], apart: list[bool], shape: Shape, across: bool) -> int:
    """The index in a table's last rows at which its footer starts; their length if none does.

    A last row with a typing slip is not a footer: it stays, to be refused with its line. In a
    table that runs across, a last row without numbers is a curve, unless it is set apart.
    """
    start = len(tail)
    for index in reversed(range(1, len(tail))):
        cells = tail[index]
        setting = apart[index] and is_setting(cells) and len(filled(cells)) < shape.span
        # Straight under the axes of a table across, 'Mean' is the curve itself.
        summary = _is_summary(cells, tail[:index]) and not (across and index < _FEWEST_SUMMED)
        if setting or summary:
            start = index
        elif shape.values(cells) and not (shape.words(cells) or shape.is_comment(cells)):
            break
        elif across and not (apart[index] or is_assignment(cells)):
            continue
        elif _is_remark(cells, shape, apart[index] and not _recurs(tail[index : index + 2])):
            start = index
    return start


def _is_summary(cells: list[str], above: list[list[str]]) -> bool:
    """A row headed 'Total', unless that labels other rows too, as in a binding assay."""
    label = filled(cells)[0]
    if not _SUMMARY.fullmatch(label):
        return False
    return all(filled(other)[0] != label for other in above)


def _recurs(rows: list[list[str]]) -> bool:
    """Whether two rows start alike, as those of a group do."""
    return len(rows) == 2 and rows[0][0] == rows[1][0]


def _is_remark(cells: list[str], shape: Shape, set_apart: bool) -> bool:
    words = [at for at in positions(cells, CellKind.TEXT) if not resembles_number(cells[at])]
    values, count = shape.values(cells), len(filled(cells))
    if not words or (is_well(cells[0]) and 0 not in shape.numeric):
        return False
    if not values:
        return bool(shape.words(cells)) or count == 1 or len(cells) > shape.width
    leading = shape.numeric[0] in shape.words(cells) and shape.numeric[0] in words
    return leading and (set_apart or is_setting(cells) or len(words) > len(values))
