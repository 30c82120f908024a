"""A batch's table: joined from its parts, and written as CSV."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from service.schemas.json_text import encode_json
from solver.arrays import Floats

_FORMULA_MARKS = ("=", "+", "-", "@")
_CELLS_A_PIECE = 100_000


def join_parts(parts: Sequence[Any]) -> Any:
    """Tables of one shape, end to end."""
    first = parts[0]
    if isinstance(first, dict):
        return {name: join_parts([part[name] for part in parts]) for name in first}
    return np.concatenate(parts) if isinstance(first, np.ndarray) else list(chain(*parts))


def table_csv(table: Mapping[str, Any]) -> Iterator[bytes]:
    """One line a curve, in pieces. A figure that is undefined is an empty cell."""
    figures = _figures(table)
    yield (",".join(map(_text, ["label", "verdict", *figures, "warnings"])) + "\r\n").encode()
    step = max(1, _CELLS_A_PIECE // len(figures))
    for start in range(0, len(table["labels"]), step):
        rows = slice(start, start + step)
        # orjson writes the shortest digits that read back exactly, ten times as fast as `csv`.
        numbers = encode_json(np.column_stack([column[rows] for column in figures.values()]))
        lines = zip(
            map(_text, table["labels"][rows]),
            table["verdict"][rows],
            numbers[2:-2].replace(b"null", b"").decode().split("],["),
            map(" ".join, table["warnings"][rows]),
            strict=True,
        )
        yield "".join(",".join(cells) + "\r\n" for cells in lines).encode()


def _figures(table: Mapping[str, Any]) -> dict[str, Floats]:
    """Each quantity beside its standard error, under headings that are all different."""
    figures = {"rss": table["rss"]}
    for values, errors in (("values", "stderr"), ("derived", "derived_stderr")):
        for name in table[values]:
            for heading, source in ((name, values), (f"{name}_stderr", errors)):
                while heading in figures or heading in ("label", "verdict", "warnings"):
                    heading += "_"
                figures[heading] = table[source][name]
    return figures


def _text(text: str) -> str:
    """A cell that no spreadsheet runs as a formula, whichever separator it splits lines at."""
    if text.isalnum():
        return text
    if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_MARKS):
        text = "'" + text
    if any(mark in text for mark in ',;"\t\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text
