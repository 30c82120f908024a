"""Known numbers, saved in random mixtures of people's habits, come back exactly or are queried."""

import csv
import io
import random

import numpy as np
import pytest

from tests.files.reading import read

NAMES = [("time", "s"), ("signal", "mV"), ("Größe", "µm"), ("OD600", "AU"), ("dose", "nM")]
TITLES = ["Run 4", "Exported 2024-03-01 10:15", "# gain 3, offset 0.5", "Plate reader", ""]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "cp1252"]


def spelt(value, form, decimal):
    text = format(value, form)
    return text.translate(str.maketrans(".,", ",.")) if decimal == "comma" else text


def saved(rng):
    """A file, its decimal mark, and the numbers that it holds, a row for each column."""
    delimiter, decimal = rng.choice(",;\t "), rng.choice(["point", "point", "comma"])
    names = rng.sample(NAMES, rng.randint(2, 4))
    forms = [rng.choice([".0f", ".1f", ".3f", ",.0f", ",.2f", ".3e", ".12g"]) for _ in names]
    if decimal == "comma" and delimiter != ";":
        forms[0] = ".1f"  # Where nothing shows a decimal comma, 1.234 is taken at face value.
    count = rng.randint(4, 12)
    truth = []
    for form in forms:
        scale, low = 10 ** rng.randint(0, 6), rng.choice([0, -1])
        numbers = (format(scale * rng.uniform(low, 1), form) for _ in range(count))
        truth.append([float(text.replace(",", "")) for text in numbers])
    rows = [
        [spelt(value, form, decimal) for value, form in zip(row, forms, strict=True)]
        for row in zip(*truth, strict=True)
    ]
    if rng.random() < 0.3:
        row, column = rng.randrange(count), rng.randrange(len(names))
        rows[row][column], truth[column][row] = rng.choice(["NA", "nan", "#N/A"]), np.nan
    if rng.random() < 0.3:
        rows.insert(rng.randrange(count), [])
    header = list(zip(*names, strict=True))[: rng.choice([0, 1, 1, 2])]
    text = io.StringIO()
    end = rng.choice(["\n", "\r\n", "\r"])
    text.writelines(title + end for title in rng.sample(TITLES, rng.randint(0, 1 + bool(header))))
    csv.writer(text, delimiter=delimiter, lineterminator=end).writerows([*header, *rows])
    return text.getvalue().encode(rng.choice(ENCODINGS)), decimal, np.array(truth)


@pytest.mark.parametrize("seed", range(3))
def test_numbers_come_back_exactly_or_the_decimal_mark_is_asked_for(seed):
    rng = random.Random(seed)
    asked = 0
    for _ in range(300):
        content, decimal, truth = saved(rng)
        table = read(content)
        if table.flaws:
            asked += 1
            assert {flaw.option for flaw in table.flaws.values()} == {"decimal"}, content
            table = read(content, decimal=decimal)
        np.testing.assert_array_equal(list(table.columns.values()), truth, err_msg=repr(content))
    assert asked < 30
