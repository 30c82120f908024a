"""Columns of times as the ISO 8601 text in which a request gives them."""

import numpy as np

from fitq.solver.arrays import Array
from fitq.solver.columns import widened


def as_text(column: Array) -> Array:
    """Instants and durations as text, with None where one is missing; numbers as doubles."""
    if column.dtype.kind == "M":
        whole = (column == column.astype("M8[s]"))[~np.isnat(column)].all()
        texts = np.datetime_as_string(column, unit="s" if whole else "us").astype(object)
    elif column.dtype.kind == "m":
        counts = column.astype("m8[us]").astype(np.int64).tolist()
        texts = np.array([_duration(count) for count in counts], dtype=object)
    else:
        return widened(column)
    texts[np.isnat(column)] = None
    return texts


def _duration(microseconds: int) -> str:
    seconds, fraction = divmod(abs(microseconds), 10**6)
    digits = f"{seconds}.{fraction:06}".rstrip("0").rstrip(".")
    return f"{'-' * (microseconds < 0)}PT{digits}S"
