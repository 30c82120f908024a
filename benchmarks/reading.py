"""Reading large files, beside pandas, which is told their format: `python -m benchmarks.reading`.

Both readers must give the same response column. The last rows time the refusal of small
workbooks that would be huge in memory.
"""

import io
import statistics
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

from fitq.service.settings import Settings
from fitq.tables import Table, TableTooLarge, read_table

ROWS = 1_000_000
REPEATS = 5


@dataclass(frozen=True)
class Case:
    name: str
    content: bytes
    peer: Callable[[bytes], Any]
    """Reads the whole file, and returns its last column."""


def read(content: bytes) -> Table:
    settings = Settings()
    return read_table(content, max_bytes=settings.max_body_bytes, max_values=settings.limits.values)


def read_csv(content: bytes, **options: Any) -> Any:
    return pd.read_csv(io.BytesIO(content), **options).iloc[:, -1]


def load_workbook(content: bytes) -> list[Any]:
    sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True).worksheets[0]
    return [row[-1] for row in sheet.iter_rows(min_row=2, values_only=True)]


def text(header: str, lines: Iterable[str]) -> bytes:
    return "\n".join([header, *lines]).encode()


def workbook(rows: Iterable[tuple[float, float]], far_cell: str | None = None) -> bytes:
    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    for row in [("x", "y"), *rows]:
        sheet.append(row)
    if far_cell:
        sheet[far_cell] = 1
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def cases() -> Iterator[Case]:
    y = np.random.default_rng(0).normal(scale=1000, size=ROWS).tolist()
    pairs = list(zip(np.linspace(0, 100, ROWS).tolist(), y, strict=True))
    plain = text("x,y", (f"{a!r},{b!r}" for a, b in pairs))
    yield Case("1,000,000 rows of two 17-digit numbers", plain, read_csv)
    short = text("x,y", (f"{a:.6g},{b:.6g}" for a, b in pairs))
    yield Case("The same with 6 digits", short, read_csv)
    yield Case(
        "The same with semicolons and decimal commas",
        short.translate(bytes.maketrans(b",.", b";,")),
        partial(read_csv, sep=";", decimal=","),
    )
    yield Case(
        "1,000,000 rows with thousands separators",
        text("x,y", (f'{a:.4f},"{b:,.4f}"' for a, b in pairs)),
        partial(read_csv, thousands=","),
    )
    moments = (np.datetime64("2024-01-01") + np.arange(ROWS) * np.timedelta64(1237, "ms")).tolist()
    yield Case(
        "1,000,000 rows with ISO dates and times",
        text("x,y", map("{},{:.4f}".format, moments, y)),
        partial(read_csv, parse_dates=["x"], date_format="ISO8601"),
    )
    yield Case(
        "1,000,000 rows with a column of labels",
        text("group,x,y", (f"well {row // 50},{row % 50},{b:.4f}" for row, b in enumerate(y))),
        read_csv,
    )
    names = ",".join(f"well {number}" for number in range(10_000))
    wide = (",".join(f"{b:.4f}" for b in row) for row in np.reshape(y, (-1, 10_000)))
    yield Case("100 rows of 10,000 columns", text(names, wide), read_csv)
    yield Case("A workbook of 100,000 rows", workbook(pairs[:100_000]), load_workbook)


def bombs() -> Iterator[tuple[str, bytes]]:
    content = io.BytesIO(workbook([(1, 2)]))
    with (
        zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive,
        archive.open("xl/worksheets/sheet2.xml", "w") as sheet,
    ):
        for _ in range(1000):
            sheet.write(b" " * 1_000_000)
    yield "A workbook that unpacks to 1 GB", content.getvalue()
    yield "A workbook that spans 17 billion cells", workbook([(1, 2)], far_cell="XFD1048576")


def refuse(content: bytes) -> None:
    try:
        read(content)
    except TableTooLarge:
        return
    raise AssertionError("The workbook was not refused.")


def median_time(reader: Callable[[bytes], Any], content: bytes) -> tuple[float, Any]:
    times = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        outcome = reader(content)
        times.append(time.perf_counter() - started)
    return statistics.median(times), outcome


def main() -> None:
    print(
        "| File | Size | fitq | Peer | Speed, as a multiple of the peer's |\n|---|---|---|---|---|"
    )
    for case in cases():
        ours, table = median_time(read, case.content)
        theirs, expected = median_time(case.peer, case.content)
        # By default, pandas may be wrong in the last digits.
        np.testing.assert_allclose(list(table.columns.values())[-1], expected, rtol=1e-11)
        size = f"{len(case.content) / 1e6:.0f} MB"
        print(f"| {case.name} | {size} | {ours:.2f} s | {theirs:.2f} s | {theirs / ours:.2f}× |")
    for name, content in bombs():
        seconds, _ = median_time(refuse, content)
        print(f"| {name} | {len(content) / 1e3:,.0f} kB | refused in {1e3 * seconds:.1f} ms | | |")


if __name__ == "__main__":
    main()
