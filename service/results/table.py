"""A batch's table: joined from its parts, and written as CSV."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from fitq.reports.sheets import batch_sheet, csv_pieces


def join_parts(parts: Sequence[Any]) -> Any:
    """Tables of one shape, end to end."""
    first = parts[0]
    if isinstance(first, dict):
        return {name: join_parts([part[name] for part in parts]) for name in first}
    return np.concatenate(parts) if isinstance(first, np.ndarray) else list(chain(*parts))


def table_csv(table: Mapping[str, Any]) -> Iterator[bytes]:
    """Write the table, with a byte-order mark only if Excel needs one: programs read this file."""
    sheet = batch_sheet(table)
    texts = chain(sheet, *(column for column in sheet.values() if column.dtype.kind == "O"))
    return csv_pieces(sheet, marked=not all(map(str.isascii, texts)))
