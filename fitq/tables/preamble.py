"""Tell settings straight above a table from its first rows, where both have numbers."""

import re

from fitq.tables.axes import AXIS
from fitq.tables.cells import Row, filled, resembles_number
from fitq.tables.naming_rows import (
    names_all,
)
from fitq.tables.settings import is_setting
from fitq.tables.shape import Shape
from fitq.tables.units import has_usual_name

_CONTROL = re.compile(r"(blank|control|ctrl|vehicle|buffer|none|std|standard)\b", re.IGNORECASE)


def below_odd_lengths(sample: list[Row], first: int, shape: Shape) -> int:
    """The index that follows rows of numbers, such as counts and ranges, far unlike the rest."""
    odd = [at for at in range(first, len(sample)) if len(sample[at][1]) != shape.width]
    far = all(abs(len(sample[at][1]) - shape.width) > 1 for at in odd)
    leading = odd == list(range(first, first + len(odd))) and 2 * len(odd) < len(sample) - first
    return first + len(odd) if far and leading else first


def below_settings(sample: list[Row], first: int, certain: int, shape: Shape) -> int:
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
    if known or not (above and names_all(above, shape)) or is_setting(above):
        return keyed[-1] + 1 if known or len(keyed) > 1 else first
    # Under a row of words they are data, unless that row is one more in a list of pairs.
    pairs = sum(len(filled(cells)) == 2 for _, cells in sample[max(0, first - 3) : keyed[-1] + 1])
    listed = shape.span == 2 and pairs > 2 and not has_usual_name(above)
    return keyed[-1] + 1 if listed and not any(map(_CONTROL.match, keys)) else first


def ends_list(sample: list[Row], first: int, line: int, shape: Shape) -> bool:
    """Whether a line is the last of several pairs, and an empty line parts it from the data."""
    last = sample[max(0, first - 3) : first]
    pairs = [number for number, cells in last if len(filled(cells)) == 2]
    return shape.span == 2 and pairs == [line - 2, line - 1, line] and sample[first][0] > line + 1


def _key(cells: list[str], shape: Shape) -> str:
    """The word with which a row starts where the table has a number."""
    at = shape.numeric[0]
    worded = at in shape.words(cells) and not shape.is_comment(cells)
    return cells[at].strip() if worded and not resembles_number(cells[at]) else ""
