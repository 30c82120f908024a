"""How long large files take to read: `python benchmarks/reading.py`."""

import io
import time
from collections.abc import Iterable, Iterator

import numpy as np
import openpyxl

from service.settings import Settings
from service.tables import read_table

ROWS = 1_000_000


def text(header: str, lines: Iterable[str]) -> bytes:
    return "\n".join([header, *lines]).encode()


def workbook(rows: Iterable[tuple[float, float]]) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [("x", "y"), *rows]:
        sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def files(x: list[float], y: list[float]) -> Iterator[tuple[str, bytes]]:
    pairs = list(zip(x, y, strict=True))
    plain = text("x,y", (f"{a!r},{b!r}" for a, b in pairs))
    yield "1,000,000 rows of two 17-digit numbers", plain
    yield (
        "The same with semicolons and decimal commas",
        plain.translate(bytes.maketrans(b",.", b";,")),
    )
    yield "With thousands separators", text("x,y", (f'{a:.4f},"{b:,.4f}"' for a, b in pairs))
    moments = (np.datetime64("2024-01-01") + np.arange(ROWS) * np.timedelta64(1237, "ms")).tolist()
    yield "With ISO dates and times", text("x,y", map("{},{:.4f}".format, moments, y))
    labelled = (f"well {row // 50},{row % 50},{b:.4f}" for row, b in enumerate(y))
    yield "With a third column of labels", text("group,x,y", labelled)
    names = ",".join(f"well {number}" for number in range(10_000))
    wide = (",".join(f"{b:.4f}" for b in row) for row in np.reshape(y, (-1, 10_000)))
    yield "100 rows of 10,000 columns", text(names, wide)
    yield "A workbook of 100,000 rows", workbook(pairs[:100_000])


def main() -> None:
    settings = Settings()
    y = np.random.default_rng(0).normal(scale=1000, size=ROWS)
    print("| File | Size | Time |\n|---|---|---|")
    for name, content in files(np.linspace(0, 100, ROWS).tolist(), y.tolist()):
        started = time.perf_counter()
        table = read_table(
            content, max_bytes=settings.max_body_bytes, max_values=settings.limits.values
        )
        seconds = time.perf_counter() - started
        *_, last = table.columns.values()
        np.testing.assert_allclose(last[-1], y[99_999 if table.layout.sheet else -1], atol=1e-4)
        print(f"| {name} | {len(content) / 1e6:.0f} MB | {seconds:.1f} s |")


if __name__ == "__main__":
    main()
