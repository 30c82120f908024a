"""Find where a table ends and its totals or remarks begin."""

import re

from fitq.tables.axes import is_well
from fitq.tables.cells import Kind, Row, filled, positions, resembles_number
from fitq.tables.settings import is_setting
from fitq.tables.shape import Shape

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|avg|mittelwert"
    r"|moyenne|median|sd|sem|std\.? ?dev\.?|stdev|min|max|minimum|maximum|count|合计|合計|итого)"
    r"\.? ?:?",
    re.IGNORECASE,
)


def footer_start(tail: list[Row], shape: Shape, apart: list[bool]) -> int:
    """The index in a table's last rows at which its footer starts; their length if none does.

    A last row with a typing slip is not a footer: it stays, to be refused with its line.
    """
    start = len(tail)
    for index in reversed(range(1, len(tail))):
        _, cells = tail[index]
        setting = apart[index] and is_setting(cells) and len(filled(cells)) < shape.span
        if setting or _is_summary(cells, tail[:index]):
            start = index
        elif shape.is_data(cells):
            break
        elif _is_remark(cells, shape, apart[index] and not _recurs(tail[index : index + 2])):
            start = index
    return start


def _is_summary(cells: list[str], above: list[Row]) -> bool:
    """A row headed 'Total', unless that labels other rows too, as in a binding assay."""
    label = filled(cells)[0]
    if not _SUMMARY.fullmatch(label):
        return False
    return all(filled(other)[0] != label for _, other in above)


def _recurs(rows: list[Row]) -> bool:
    """Whether two rows start alike, as those of a group do."""
    return len(rows) == 2 and rows[0][1][0] == rows[1][1][0]


def _is_remark(cells: list[str], shape: Shape, set_apart: bool) -> bool:
    words = [at for at in positions(cells, Kind.TEXT) if not resembles_number(cells[at])]
    values, count = shape.values(cells), len(filled(cells))
    if count == 1 and not words:  # A wavelength or a date may be the title of what follows.
        return set_apart and bool(values) and len(shape.numeric) > 1
    if not words or (is_well(cells[0]) and 0 not in shape.numeric):
        return False
    if not values:
        return bool(shape.words(cells)) or count == 1 or len(cells) > shape.width
    leading = shape.numeric[0] in shape.words(cells) and shape.numeric[0] in words
    return leading and (set_apart or is_setting(cells) or len(words) > len(values))
