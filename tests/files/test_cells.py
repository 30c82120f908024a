"""Numbers, times and labels: each is read rightly, or refused with its line and the remedy."""

import numpy as np
import pytest

from tests.files.reading import assert_columns, read


def column(*cells, delimiter="\t", **options):
    """A table whose second column, `v`, holds the cells from line 2 on."""
    lines = (f'{row}{delimiter}"{cell}"\n' for row, cell in enumerate(cells))
    return read(f"row{delimiter}v\n" + "".join(lines), **options)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "1,234", "12"], [1234.5, 1234, 12]),
        (["1.234,5", "1.234", "0,5"], [1234.5, 1234, 0.5]),
        (["1,234,567", "1,234"], [1234567, 1234]),
        (["345.5", "1,234"], [345.5, 1234]),
        (["0.01", "0.1", "1,000", "10,000"], [0.01, 0.1, 1000, 10000]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1.234", "0.345"], [1.234, 0.345]),
        (["1 234,5", "12\u00a0345", "1'234"], [1234.5, 12345, 1234]),
        (["12,34,567", "5"], [1234567, 5]),
        (["−1.5", "+2", ".5", "3."], [-1.5, 2, 0.5, 3]),
        (["1.5E-3", "1.5D+02"], [0.0015, 150]),
        (["1,5e-3", "2"], [0.0015, 2]),
        (["１２", "3"], [12, 3]),
        (["1", "NA", "n/a", "NaN", "#DIV/0!", "-", "", "null", "2"], [1, *[np.nan] * 7, 2]),
    ],
)
def test_a_number_is_read_however_it_is_written(cells, values):
    assert_columns(column(*cells), {"row": range(len(cells)), "v": values})


def test_a_percent_sign_is_dropped_with_a_note():
    table = column("5%", "12.5 %")
    assert table.columns["v"].tolist() == [5, 12.5]
    assert "without the % sign" in table.layout.notes[0]


@pytest.mark.parametrize(
    ("cells", "delimiter", "point", "comma"),
    [
        (["1,234", "2,500"], ",", [1234, 2500], [1.234, 2.5]),
        (["1,234", "345"], "\t", [1234, 345], [1.234, 345]),
        (["1.234", "2.500"], ";", [1.234, 2.5], [1234, 2500]),
        (["9.012", "12.500"], "\t", [9.012, 12.5], [9012, 12500]),
    ],
)
def test_an_ambiguous_mark_is_settled_by_the_option(cells, delimiter, point, comma):
    error = column(*cells, delimiter=delimiter).refusal("v")
    assert error.field == "file.decimal"
    assert f"line 2, in column 'v', '{cells[0]}' is ambiguous" in error.message
    assert column(*cells, delimiter=delimiter, decimal="point").columns["v"].tolist() == point
    assert column(*cells, delimiter=delimiter, decimal="comma").columns["v"].tolist() == comma


@pytest.mark.parametrize("delimiter", ", |")
def test_a_point_is_a_decimal_point_where_no_spreadsheet_writes_thousands_so(delimiter):
    assert column("9.012", "12.500", delimiter=delimiter)["v"].tolist() == [9.012, 12.5]


@pytest.mark.parametrize("cells", [["250,5", "1.875", "2.875"], ["0.875", "1,002", "0.912"]])
def test_one_stray_mark_does_not_turn_decimals_into_thousands(cells):
    assert column(*cells).refusal("v").field == "file.decimal"


@pytest.mark.parametrize(
    ("x", "cell", "y"),
    [
        ("0.5", "1,234", 1234),
        (" 0.5 ", "1.234", 1.234),
        ("0,5", "1,234", 1.234),
        ("0,5", "1.234", 1234),
    ],
)
def test_another_column_can_prove_the_decimal_mark(x, cell, y):
    assert read(f"x\ty\n{x}\t{cell}\n2\t5\n").columns["y"][0] == y


@pytest.mark.parametrize("mark", ["n.d.", "ND", "BLQ", "<LOD", "<0.05", "> 2000"])
@pytest.mark.parametrize("row", [0, 2, 3])
def test_a_censored_value_is_kept_as_text(mark, row):
    lines = [f"{t},{mark},{mark}" if t == row else f"{t},1.5,2.5" for t in range(4)]
    table = read("\n".join(["t,a,Nd", *lines]))
    assert table["t"].tolist() == [0, 1, 2, 3]
    assert table["a"].tolist() == [mark.replace(" ", "") if t == row else "1.5" for t in range(4)]
    assert not table.flaws


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "< 0,05", "", "≥1.200,5"], ["1.5", "<0.05", None, "≥1200.5"]),
        (["3 ng/mL", "<1 ng/mL", "BLQ", "2 ng/mL"], ["3", "<1", "BLQ", "2"]),
        (["BLQ", "BLQ", "NA", "BLQ"], ["BLQ", "BLQ", None, "BLQ"]),
    ],
)
def test_a_limit_is_read_as_the_other_numbers_of_its_column(cells, values):
    table = read("t;c\n" + "".join(f"{t};{cell}\n" for t, cell in enumerate(cells)))
    assert table["c"].tolist() == values


SLIPS = [
    "67O.12",
    "1O",
    "!2.5",
    "1.2.3",
    "1,5",
    "1,234",
    "1_000",
    "0x10",
    "10²",
    "<0.O5",
    "(5)",
    "5 mM",
]


@pytest.mark.parametrize("slip", SLIPS)
@pytest.mark.parametrize("position", [0, 1])
@pytest.mark.parametrize("row", [0, 2, 4])
def test_a_slip_is_refused_with_its_line_and_column(slip, position, row):
    rows = [[f"{number}.25", f"{number}.75"] for number in range(5)]
    rows[row][position] = slip
    table = read("a\tb\n" + "".join(f"{a}\t{b}\n" for a, b in rows))
    name = "ab"[position]
    assert list(table.flaws) == [name]
    assert f"On line {row + 2}, in column '{name}', '{slip}'" in table.refusal(name).message


@pytest.mark.parametrize(("text", "line"), [("1O,2\n", 1), ("x,y\n1;2\n", 2)])
def test_a_damaged_first_row_is_not_taken_for_a_title(text, line):
    assert f"line {line}," in read(text + "3,4\n5,6\n7,8\n").refusal("x").message


@pytest.mark.parametrize(
    ("cells", "moments"),
    [
        (["2024-01-31", "2024/2/1"], ["2024-01-31", "2024-02-01"]),
        (["31/01/2024", "01/02/2024"], ["2024-01-31", "2024-02-01"]),
        (["1/31/24", "2/1/24"], ["2024-01-31", "2024-02-01"]),
        (["01.02.2024", "03.02.2024"], ["2024-02-01", "2024-02-03"]),
        (["31 Jan 2024", "February 1, 2024"], ["2024-01-31", "2024-02-01"]),
        (["20240130", "20240131", "20240201"], ["2024-01-30", "2024-01-31", "2024-02-01"]),
        (["2024-01-31 08:30:00.25", "NA"], ["2024-01-31T08:30:00.25", "NaT"]),
        (["2024-01-31T08:30Z", "2024-01-31T09:30Z"], ["2024-01-31T08:30", "2024-01-31T09:30"]),
        (["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"], ["2024-03-31", "2024-03-31T01"]),
        (["1/31/2024 12:05 AM", "1/31/2024 1:05 PM"], ["2024-01-31T00:05", "2024-01-31T13:05"]),
    ],
)
def test_dates_are_read(cells, moments):
    np.testing.assert_array_equal(column(*cells).columns["v"], np.array(moments, "M8[us]"))


def test_large_numbers_that_are_not_all_dates_stay_numbers():
    assert column("20240130", "20240131", "20240132").columns["v"].dtype == np.float64


@pytest.mark.parametrize("header", ["when y", "Date Time y"])
def test_a_date_and_its_time_are_one_cell_among_spaces(header):
    when, _ = read(f"{header}\n2024-01-02 10:00:00 1\n2024-01-02 11:30:00 2\n").columns.values()
    assert when[1] - when[0] == np.timedelta64(90, "m")


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["0:00:30", "25:00:00"], [30, 90_000]),
        (["1:30.5", "2:00.0"], [90.5, 120]),
        (["23:00:00", "23:30:00", "00:15:00"], [82_800, 84_600, 87_300]),
        ([f"{h % 24}:00:00" for h in range(8, 60, 4)], list(range(28_800, 216_000, 14_400))),
        (["6:00:00", "7:00:00", "20:00:00"] * 2, [21_600, 25_200, 72_000] * 2),
    ],
)
def test_clock_times_are_durations(cells, seconds):
    assert (column(*cells).columns["v"] / np.timedelta64(1, "s")).tolist() == seconds


@pytest.mark.parametrize(
    ("name", "cells", "clock", "seconds"),
    [
        ("t", ["8:00", "8:30", "12:30"], None, [28_800, 30_600, 45_000]),
        ("t", ["22:00", "23:00", "1:00"], None, [79_200, 82_800, 90_000]),
        ("hours", ["0:00", "12:30"], None, [0, 45_000]),
        ("t", ["8:00", "12:30"], "minutes", [480, 750]),
        ("t (mm:ss)", ["8:00", "12:30"], None, [480, 750]),
        ("t [min]", ["8:00", "12:30"], None, [480, 750]),
        ("t (h:min)", ["8:00", "30:30"], None, [28_800, 109_800]),
        ("t", ["59:30", "1:00:00"], None, [3570, 3600]),
        ("t", ["0:00", "31:15"], None, [0, 1875]),
        ("t", ["0:00", "31:15"], "hours", [0, 112_500]),
        ("t", ["0", "30 s", "5 min", "1 h 5 min"], None, [0, 30, 300, 3900]),
    ],
)
def test_what_two_parts_of_a_time_count(name, cells, clock, seconds):
    table = read(f"{name},v\n" + "".join(f"{cell},1\n" for cell in cells), clock=clock)
    assert (table[name] / np.timedelta64(1, "s")).tolist() == seconds


@pytest.mark.parametrize(
    "cells", [["0:00", "30:00"], ["0:00", "0:45", "12:30"], ["2:10", "5:00"], ["10:00", "20:00"]]
)
def test_times_that_a_stopwatch_could_show_are_settled_by_the_option(cells):
    error = column(*cells).refusal("v")
    assert [choice.request for choice in error.choices] == [
        {"file": {"clock": "hours"}},
        {"file": {"clock": "minutes"}},
    ]


def test_times_beside_their_dates_are_times_of_day():
    table = read("Day,Time,T\n2024-01-01,0:00,1\n2024-01-01,0:30,2\n")
    assert table["Day Time"][1] == np.datetime64("2024-01-01T00:30")


@pytest.mark.parametrize("unit", [" mM", "mg/L", " °C", "s", " nA", " wells"])
def test_one_unit_in_every_cell_is_dropped_with_a_note(unit):
    table = column("0", f"1,5{unit}", "NA", f"-2e3{unit}")
    np.testing.assert_array_equal(table["v"], [0, 1.5, np.nan, -2000])
    assert f"without the unit '{unit.strip()}'" in table.notes[0]


def test_a_cell_in_another_unit_is_refused():
    message = column("1 µM", "2 µM", "500 nM").refusal("v").message
    assert "line 4, in column 'v', '500 nM' is not in the unit" in message


@pytest.mark.parametrize("mark", ["OVRFLW", "Over", "#Sat", "?????", "Undetermined", "9.9E+37"])
def test_a_mark_for_out_of_range_is_missing_with_a_note(mark):
    table = column("1.5", mark, "2")
    np.testing.assert_array_equal(table["v"], [1.5, np.nan, 2])
    assert f"In column 'v', the instrument's mark '{mark}'" in table.notes[0]


def test_a_named_column_is_handed_over_whatever_it_holds():
    table = read("t,slip,words,empty,over\n0,1,bad,,OVER\n1,2x,bad,,OVER\n2,3,bad,,OVER\n")
    assert list(table) == ["t", "slip", "words", "empty", "over"]


def test_columns_of_dates_and_of_times_are_also_offered_as_one():
    table = read("Day,Time,T\n2024-01-01,23:00:00,1\n2024-01-01,23:30:00,2\n2024-01-02,0:15:00,3\n")
    expected = np.array(["2024-01-01T23:00", "2024-01-01T23:30", "2024-01-02T00:15"], "M8[us]")
    np.testing.assert_array_equal(table.columns["Day Time"], expected)
    assert "'Day' and 'Time' were joined" in table.layout.notes[-1]


@pytest.mark.parametrize("cell", ["2.5 ± 0.1", "5xq", "1×10^-3"])
def test_a_column_of_numbers_with_more_in_each_cell_is_told_how_to_write_them(cell):
    assert "is more than a number" in column(cell, cell).refusal("v").message


def test_day_or_month_first_is_settled_by_the_option():
    cells = ("01/02/2024", "03/02/2024")
    error = column(*cells).refusal("v")
    assert error.field == "file.date_order"
    assert "1 February 2024 or 2 January 2024" in error.message
    assert column(*cells, date_order="dmy").columns["v"][1] == np.datetime64("2024-02-03")
    assert column(*cells, date_order="mdy").columns["v"][1] == np.datetime64("2024-03-02")


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ("2024-02-30 10:00", "is not a date"),
        ("2024-02-03 10:61", "is not a date and time"),
        ("2024-02-03 10:00Z", "only some times name a zone"),
    ],
)
def test_a_bad_time_is_refused_with_its_line(odd, words):
    message = column("2024-02-01 10:00", "2024-02-02 10:00", odd).refusal("v").message
    assert message.startswith("On line 4")
    assert words in message


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["007", "7", "1E3"], ["007", "7", "1E3"]),
        (["1.1", "1.10", "2"], ["1.1", "1.10", "2"]),
        (["NA", "None", "", "EU"], ["NA", "None", None, "EU"]),
        (["Cafe\u0301 A", " Café  A"], ["Café A", "Café A"]),
        (["0.1", "1", "10"], [0.1, 1, 10]),
        (["5 mM", "10 mM"], ["5 mM", "10 mM"]),
    ],
)
def test_group_labels_stay_apart(cells, labels):
    lines = (f"{row},{row / 4},{cell}\n" for row, cell in enumerate(cells))
    table = read("x,y,Well\n" + "".join(lines), group="well")
    assert table.columns["Well"].tolist() == labels
