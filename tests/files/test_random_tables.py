"""Random tables: one is never split or turned, and several are never joined."""

import random

import numpy as np
import pytest

from fitq.tables import ChooseTable
from tests.files.reading import read, refusal

NAMES = ["time", "signal", "Dose (nM)", "OD600", "A1", "A12", "rate", "T", "Gain", "sample", "err"]
LABELS = [
    ["wild", "mutant", "blank"],
    ["A1", "B12", "H3"],
    ["Day 1", "Day 2", "pH 7"],
    ["#1", "#2", "#3"],
    ["start", "step", "dose"],
    ["5 mM", "1 µM", "none at all"],
]
SETTINGS = [
    ["Operator", "Ann"],
    ["Gain", "3"],
    ["Wavelength:", "600", "nm"],
    ["Exported on 14 March 2024"],
    ["Range", "0", "100"],
    ["Date:", "2024-03-14"],
]
HEADINGS = ["Sample {}", "[Run {}]", "# Region: {}", "# scan = {}", "Temperature: {} C"]


def numbers(rng, rows, width):
    """Columns of which the first rises, as x does. Small whole numbers may rise across as well."""
    whole = rng.random() < 0.3
    curves = [
        [rng.randint(0, 9) if whole else round(rng.uniform(-50, 50), 2) for _ in range(rows)]
        for _ in range(width - 1)
    ]
    return np.array([np.arange(rows) * rng.choice([1, 0.5, 30]), *curves], dtype=float)


def lines_of(columns, delimiter):
    cells = [[f"{value:g}" if value == value else "" for value in row] for row in columns.T]
    return [delimiter.join(row) for row in cells]


def ordinary(rng):
    """A table with gaps, labels, empty rows and remarks, with its names and its numbers."""
    delimiter, rows, width = rng.choice(",;\t"), rng.randint(4, 14), rng.randint(2, 6)
    names, truth = rng.sample(NAMES, width), numbers(rng, rows, width)
    for _ in range(rng.choice([0, 0, 1, 4])):
        truth[rng.randrange(1, width), rng.randrange(2, rows)] = np.nan
    lines = [delimiter.join(names), *lines_of(truth, delimiter)]
    if rng.random() < 0.5:
        labels = ["kind", *rng.choices(rng.choice(LABELS), k=rows)]
        step = rng.choice([1, -1])
        lines = [delimiter.join(pair[::step]) for pair in zip(labels, lines, strict=True)]
    elif rng.random() < 0.3:
        lines = [line.rstrip(delimiter) for line in lines]
    for _ in range(rng.choice([0, 0, 1, 3])):
        extra = rng.choice(["", "", delimiter * width, "# lamp changed"])
        lines.insert(rng.randint(1, len(lines)), extra)
    above = [delimiter.join(cells) for cells in rng.sample(SETTINGS, rng.choice([0, 0, 1, 3]))]
    above += [""] * (len(above) > 0 and rng.random() < 0.5)
    below = rng.choice([[], [], ["", "Exported by Ann"], [f"Mean{delimiter}1"]])
    return "\n".join([*above, *lines, *below]), names, truth


@pytest.mark.parametrize("seed", range(3))
def test_one_table_stays_one(seed):
    rng = random.Random(seed)
    for _ in range(150):
        text, names, truth = ordinary(rng)
        table = read(text)
        assert set(names) <= set(table), text
        np.testing.assert_array_equal([table[name] for name in names], truth, err_msg=text)


def stacked(rng):
    """A file of several tables, each under a heading or names of its own, and their numbers."""
    delimiter, heading = rng.choice(",;\t "), rng.choice([*HEADINGS, None])
    named = heading is None or rng.random() < 0.6
    width, alike, gap = rng.randint(2, 5), rng.random() < 0.6, [""] * rng.randint(0, 2)
    lines, truths = [], []
    for number in range(rng.randint(2, 5)):
        width = width if alike or not named else rng.randint(2, 5)
        truths.append(numbers(rng, rng.randint(5, 12), width))
        lines += [heading.format(number + 20)] if heading else []
        lines += [delimiter.join(["time", "u", "v", "w", "z"][:width])] * named
        lines += lines_of(truths[-1], delimiter) + gap
    return "\n".join(lines), truths


@pytest.mark.parametrize("seed", range(3))
def test_several_tables_stay_apart_and_each_can_be_chosen(seed):
    rng = random.Random(seed)
    for _ in range(40):
        text, truths = stacked(rng)
        error = refusal(text)
        assert isinstance(error, ChooseTable), text
        assert [table.rows for table in error.tables] == [len(t[0]) for t in truths], text
        for number, truth in enumerate(truths, 1):
            columns = list(read(text, table=number).values())
            np.testing.assert_array_equal(columns, truth, err_msg=text)


@pytest.mark.parametrize("seed", range(3))
def test_a_table_across_gives_what_it_gives_down(seed):
    rng = random.Random(seed)
    for _ in range(40):
        delimiter, truth = rng.choice(",;\t"), numbers(rng, rng.randint(3, 50), rng.randint(2, 30))
        truth[rng.randrange(1, len(truth)), rng.randrange(1, truth.shape[1])] = np.nan
        names = [rng.choice(["Time", "time (s)", "x"]), *(f"B{n}" for n in range(1, len(truth)))]
        rows = zip(names, lines_of(truth.T, delimiter), strict=True)
        above = [delimiter.join(cells) for cells in rng.sample(SETTINGS, rng.randint(0, 3))]
        text = "\n".join([*above, *map(delimiter.join, rows)])
        for table in (read(text), read(text, transpose=True)):
            assert list(table) == names, text
            np.testing.assert_array_equal(list(table.values()), truth, err_msg=text)
