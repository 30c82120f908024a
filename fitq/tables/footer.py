"""Find where a table ends and its totals or remarks begin."""

import re

from fitq.tables.cells import Kind, Row, filled, resembles_number
from fitq.tables.shape import Shape, positions

LONGEST_FOOTER = 60

_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|avg|mittelwert"
    r"|moyenne|median|sd|sem|std\.? ?dev\.?|stdev|min|max|minimum|maximum|count|合计|合計|итого)"
    r"\.? ?:?",
    re.IGNORECASE,
)


def footer_start(tail: list[Row], shape: Shape) -> int:
    """The index in a table's last rows at which its footer starts; their length if none does.

    A last row with a typing slip is not a footer: it stays, to be refused with its line.
    """
    start = len(tail)
    for index in reversed(range(1, len(tail))):
        line, cells = tail[index]
        if _is_summary(cells, tail[:index]):
            start = index
        elif shape.is_data(cells):
            break
        elif _is_remark(cells, shape, set_apart=line > tail[index - 1][0] + 1):
            start = index
    return start


def _is_summary(cells: list[str], above: list[Row]) -> bool:
    """A row headed 'Total', unless that labels other rows too, as in a binding assay."""
    label = filled(cells)[0]
    if not _SUMMARY.fullmatch(label):
        return False
    return all(filled(other)[0] != label for _, other in above)


def _is_remark(cells: list[str], shape: Shape, set_apart: bool) -> bool:
    words = [at for at in positions(cells, Kind.TEXT) if not resembles_number(cells[at])]
    if not words:
        return False
    if not shape.values(cells):
        return bool(shape.words(cells)) or len(filled(cells)) == 1 or len(cells) > shape.width
    return set_apart and words[0] == min(shape.numeric)
