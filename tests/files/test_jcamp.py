"""JCAMP-DX in each of its forms gives back the numbers that were packed into it."""

import random
from itertools import groupby, pairwise

import numpy as np
import pytest

from fitq.tables import TableTooLarge
from tests.files.reading import assert_columns, read, refusal

FORMS = ["AFFN", "PAC", "SQZ", "SQZ DUP", "DIF", "DIF DUP"]


def lettered(number, positive, negative):
    first, rest = int(str(abs(number))[0]), str(abs(number))[1:]
    return (negative[first - 1] if number < 0 else positive[first]) + rest


def packed_line(values, form):
    if form in ("AFFN", "PAC"):
        return "".join(f" {value}" if form == "AFFN" else f"{value:+}" for value in values)
    tokens = [lettered(value, "@ABCDEFGHI", "abcdefghi") for value in values]
    if "DIF" in form:
        tokens[1:] = [lettered(b - a, "%JKLMNOPQR", "jklmnopqr") for a, b in pairwise(values)]
    if "DUP" in form:
        runs = [(token, len(list(run))) for token, run in groupby(tokens)]
        tokens = [token + (lettered(n, "_STUVWXYZs", "") if n > 1 else "") for token, n in runs]
    return "".join(tokens)


def spectrum(values, form, per_line=7):
    """A file with x from 4000 down in steps of 2, and a factor of 0.5 on y."""
    checks = "DIF" in form
    lines = [
        f"{4000 - 2 * start}{packed_line(values[start : start + per_line + checks], form)}"
        for start in range(0, len(values), per_line)
    ]
    return (
        f"##TITLE=made up\n##JCAMP-DX=4.24 $$ a comment\n##YFACTOR=0.5\n##FIRSTX=4000\n"
        f"##LASTX={4002 - 2 * len(values)}\n##NPOINTS={len(values)}\n##XYDATA=(X++(Y..Y))\n"
        + "\n".join(lines)
        + "\n##END=\n"
    )


@pytest.mark.parametrize("form", FORMS)
def test_random_values_come_back_from_every_form(form):
    rng = random.Random(0)
    for _ in range(100):
        scale = 10 ** rng.randint(0, 7)
        steps = [rng.randint(-scale, scale) for _ in range(3)] + [0]
        values = np.cumsum(rng.choices(steps, k=rng.randint(2, 60))).tolist()
        text = spectrum(values, form, rng.randint(2, 25))
        table = read(text)
        np.testing.assert_array_equal(table["y"], np.multiply(values, 0.5), err_msg=text)
        np.testing.assert_allclose(table["x"], 4000 - 2 * np.arange(len(values)))


def simple(form, data, labels=""):
    return f"##TITLE=t\n{labels}##{form}\n{data}\n##END=\n"


def test_differences_and_repeats_mean_what_the_standard_says():
    text = simple("XYDATA=(X++(Y..Y))", "1 A0KU%T j\n8 A5?", "##DELTAX=1\n")
    assert_columns(read(text), {"x": range(1, 9), "y": [10, 12, 14, 16, 16, 16, 15, np.nan]})


def test_an_exponent_is_not_taken_for_a_packed_digit():
    text = simple("XYDATA=(X++(Y..Y))", "10 1.5E2 2E-1\n30 3e+01-4E1", "##XFACTOR=0.1\n")
    assert_columns(read(text), {"x": [1, 2, 3, 4], "y": [150, 0.2, 30, -40]})


def test_points_have_their_factors_and_lines():
    text = simple("PEAK TABLE=(XY..XY)", "1,10; 2,20\n3,30", "##XFACTOR=2\n##YFACTOR=0,5\n")
    table = read(text)
    assert_columns(table, {"x": [2, 4, 6], "y": [5, 10, 15]})
    assert table.lines.tolist() == [5, 5, 6]
    assert table.layout.describe() == "3 rows, JCAMP-DX"


def test_real_and_imaginary_pages_are_one_table():
    table = read(
        "##TITLE=fid\n##NTUPLES=NMR FID\n##SYMBOL=X, R, I, N\n##VAR_DIM=3, 3, 3, 2\n"
        "##UNITS=SECONDS, , ,\n##FIRST=0, 2, 3, 1\n##LAST=1, 6, 9, 2\n##FACTOR=0.5, 2, 3, 1\n"
        "##PAGE=N=1\n##DATA TABLE=(X++(R..R)), XYDATA\n0ABC\n"
        "##PAGE=N=2\n##DATA TABLE=(X++(I..I)), XYDATA\n0AJT\n##END NTUPLES=NMR FID\n##END=\n"
    )
    assert_columns(table, {"x": [0, 0.5, 1], "y": [2, 4, 6], "y_imag": [3, 6, 9]})
    assert table.notes == ("The unit of x is 'SECONDS'.",)


def test_a_block_does_not_inherit_the_factors_of_the_one_before():
    text = simple("XYPOINTS=(XY..XY)", "1,1", "##YFACTOR=5\n") + simple("XYPOINTS=(XY..XY)", "1,1")
    assert [read(text, table=number)["y"][0] for number in (1, 2)] == [5, 1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("3986H", "3986G", "Line 9 does not start with the value that ends the line before"),
        ("NPOINTS=20", "NPOINTS=1e12", "has 20 points below it, but 1,000,000,000,000"),
        ("3986H", "3986H~", "Line 9 holds something other than numbers"),
        ("YFACTOR=0.5", "YFACTOR=half", "'half' above it for YFACTOR"),
        ("(X++(Y..Y))", "(R..R)", "in the form '(R..R)'"),
    ],
)
def test_damage_is_refused_with_its_line(old, new, words):
    text = spectrum(list(range(1, 21)), "DIF")
    assert old in text
    assert words in refusal(text.replace(old, new)).message


EVEN, LIMITS = "XYDATA=(X++(Y..Y))", "##FIRSTX=1\n##LASTX=8\n"


@pytest.mark.parametrize(
    ("data", "labels"),
    [
        ("1 5 6 6\n4 7 8 8\n10 9 9 9\n13 9 9 9", "##FIRSTX=1\n##LASTX=15\n"),
        ("1 5 6\n3 7 8\n7 9 9", "##DELTAX=1\n"),
        ("1 5 6\n2 7 8\n3 9 9\n7 9 9", f"{LIMITS}##NPOINTS=8\n"),
    ],
)
def test_a_missing_line_or_uneven_steps_are_refused(data, labels):
    assert "a line is missing, or the steps are" in refusal(simple(EVEN, data, labels)).message


def test_lines_of_one_point_give_their_own_x_unless_they_only_round_it():
    assert read(simple(EVEN, "1 5\n2 6\n4 7\n8 9", LIMITS))["x"].tolist() == [1, 2, 4, 8]
    rounded = read(simple(EVEN, "1 5\n3.3 6\n5.7 7\n8 9", LIMITS))
    np.testing.assert_allclose(rounded["x"], np.linspace(1, 8, 4))


@pytest.mark.parametrize(
    ("form", "data", "y"),
    [
        (EVEN, "1,0 5,25 6,5\n3,0 7,5 8", [5.25, 6.5, 7.5, 8]),
        (EVEN, "1,0\t5,25\n2,0\t6,5\n3,0\t7,5\n4,0\t8", [5.25, 6.5, 7.5, 8]),
        (EVEN, "1,5,6\n3,7,8", [5, 6, 7, 8]),
        (EVEN, "1,5\n2,6\n3,7\n4,8", [5, 6, 7, 8]),
        ("XYDATA=\t(X++(Y..Y))", "1\t5\t6\n3\t7\t8", [5, 6, 7, 8]),
        ("XYPOINTS=(XY..XY)", "1,0, 5,25; 2,0, 6,5\n3,0, 7,5; 4,0, 8,0", [5.25, 6.5, 7.5, 8]),
        ("XYPOINTS=(XY..XY)", "1,5 2,6\n3,7 4,8", [5, 6, 7, 8]),
    ],
)
def test_commas_are_read_as_the_checks_of_the_file_show(form, data, y):
    text = simple(form, data, "##FIRSTX=1\n##LASTX=4\n##NPOINTS=4\n")
    assert_columns(read(text), {"x": [1, 2, 3, 4], "y": y})


def test_commas_that_no_check_explains_are_settled_by_the_option():
    text = simple("XYPOINTS=(XY..XY)", "1,5 2,6\n3,7 4,8")
    assert refusal(text).field == "file.decimal"
    assert read(text, decimal="comma")["y"].tolist() == [2.6, 4.8]
    assert read(text, decimal="point")["y"].tolist() == [5, 6, 7, 8]


def test_a_repeat_count_cannot_exhaust_memory():
    text = simple("XYDATA=(X++(Y..Y))", "1A" + "s" + "9" * 5000, "##DELTAX=1\n")
    assert isinstance(refusal(text), TableTooLarge)
    each = simple("XYDATA=(X++(Y..Y))", "1AV00", "##DELTAX=1\n")
    assert read(each, max_values=800).layout.rows == 400
    assert isinstance(refusal(each * 2, max_values=1500, table=1), TableTooLarge)


@pytest.mark.parametrize("option", [{"transpose": True}, {"header_line": 1}, {"delimiter": "tab"}])
def test_an_option_for_layout_is_refused_by_name(option):
    assert refusal(spectrum([1, 2], "AFFN"), **option).field == f"file.{next(iter(option))}"
