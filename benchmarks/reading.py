"""Reading large files, beside a peer that is told their format: `python -m benchmarks.reading`.

Both readers must give the same response column. The last rows time the refusal of small
workbooks that would be huge in memory.
"""

import io
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import openpyxl

from fitq.service.settings import Settings
from fitq.tables import Table, TableTooLarge, read_table

ROWS = 1_000_000
REPEATS = 3


@dataclass(frozen=True)
class Case:
    name: str
    content: bytes
    peer: Callable[[bytes], Any]
    """Reads the whole file, and returns its last column."""


def read(content: bytes) -> Table:
    settings = Settings()
    return read_table(content, max_bytes=settings.max_body_bytes, max_values=settings.limits.values)


def loadtxt(content: bytes, types: str, delimiter: str = ",", **options: Any) -> Any:
    rows = np.loadtxt(io.BytesIO(content), types, delimiter=delimiter, skiprows=1, **options)
    return rows[rows.dtype.names[-1]] if rows.dtype.names else rows[:, -1]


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
    numbers = partial(loadtxt, types="f8")
    plain = text("x,y", (f"{a!r},{b!r}" for a, b in pairs))
    yield Case("1,000,000 rows of two 17-digit numbers", plain, numbers)
    yield Case(
        "The same with semicolons and decimal commas",
        plain.translate(bytes.maketrans(b",.", b";,")),
        partial(numbers, delimiter=";", converters=lambda cell: float(cell.replace(",", "."))),
    )
    yield Case(
        "1,000,000 rows with thousands separators",
        text("x,y", (f'{a:.4f},"{b:,.4f}"' for a, b in pairs)),
        partial(numbers, quotechar='"', converters={1: lambda cell: float(cell.replace(",", ""))}),
    )
    moments = (np.datetime64("2024-01-01") + np.arange(ROWS) * np.timedelta64(1237, "ms")).tolist()
    yield Case(
        "1,000,000 rows with ISO dates and times",
        text("x,y", map("{},{:.4f}".format, moments, y)),
        partial(loadtxt, types="M8[us],f8"),
    )
    yield Case(
        "1,000,000 rows with a column of labels",
        text("group,x,y", (f"well {row // 50},{row % 50},{b:.4f}" for row, b in enumerate(y))),
        partial(loadtxt, types="O,f8,f8"),
    )
    names = ",".join(f"well {number}" for number in range(10_000))
    wide = (",".join(f"{b:.4f}" for b in row) for row in np.reshape(y, (-1, 10_000)))
    yield Case("100 rows of 10,000 columns", text(names, wide), numbers)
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


def best_time(reader: Callable[[bytes], Any], content: bytes) -> tuple[float, Any]:
    times = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        outcome = reader(content)
        times.append(time.perf_counter() - started)
    return min(times), outcome


def main() -> None:
    print("| File | Size | fitq | Peer | fitq / peer |\n|---|---|---|---|---|")
    for case in cases():
        ours, table = best_time(read, case.content)
        theirs, expected = best_time(case.peer, case.content)
        np.testing.assert_array_equal(list(table.columns.values())[-1], expected)
        size = f"{len(case.content) / 1e6:.0f} MB"
        print(f"| {case.name} | {size} | {ours:.1f} s | {theirs:.1f} s | {ours / theirs:.1f} |")
    for name, content in bombs():
        seconds, _ = best_time(refuse, content)
        print(f"| {name} | {len(content) / 1e3:,.0f} kB | refused in {1e3 * seconds:.1f} ms | | |")


if __name__ == "__main__":
    main()
