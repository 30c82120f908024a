"""Wherever a table stands in a text file, and however it is saved, the same columns are read."""

import numpy as np
import pytest

from fitq.solver.errors import InputError
from fitq.tables import TableTooLarge
from tests.files.reading import assert_columns, read, refusal

ROWS = "0,10.5\n1.5,-7\n3,2000\n"
CLEAN = "time,signal\n" + ROWS
COLUMNS = {"time": [0, 1.5, 3], "signal": [10.5, -7, 2000]}

SAME = {
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "aligned": "  time   signal\n     0     10.5\n   1.5       -7\n     3     2000\n",
    "padded": CLEAN.replace(",", " , "),
    "markdown": "| time | signal |\n|---|---|\n| 0 | 10.5 |\n| 1.5 | -7 |\n| 3 | 2000 |\n",
    "quoted": '"time","signal"\n"0","10.5"\n"1.5","-7"\n"3","2,000.0"\n',
    "tabs, decimal commas and a title": "pH 7,4\n" + CLEAN.replace(",", "\t").replace(".", ","),
    "a comma and a space": CLEAN.replace(",", ", "),
    "numbers of another length above": "1024,2,0.5,7\n" + CLEAN,
    "CR": CLEAN.replace("\n", "\r"),
    "mixed line ends": "time,signal\r\n0,10.5\n1.5,-7\r3,2000",
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,\n  \n"),
    "Ctrl-Z": CLEAN + "\x1a",
    "comments": "# run 4\n% 20 C\ntime,signal\n0,10.5\n# lamp changed, 2\n1.5,-7\n3,2000\n",
    "header as a comment": "# time signal\n" + ROWS.replace(",", " "),
    "titles": "Decay, run 4\n2026-03-02\n\n" + CLEAN,
    "settings": "Gain,3\nOffset,4\nOperator,Ann\n" + CLEAN,
    "numbers above the header": "25,3\n26,4\n\n" + CLEAN,
    "a setting under the names": "time,signal\nGain,3\n" + ROWS,
    "a thousand settings": "".join(f"Key {n},{n}\n" for n in range(1000)) + CLEAN,
    "names in one cell": '"time   signal"\n' + ROWS,
    "units": "time,signal\n(min),mV\n" + ROWS,
    "units of dashes": "time,signal\n-,-\n" + ROWS,
    "unfamiliar units": "time,signal\nfortnights,arbitrary\n" + ROWS,
    "underlined": "time signal\n---- ------\n" + ROWS.replace(",", " "),
    "names after a label": "Data:   time     signal\n" + ROWS.replace(",", " "),
    "names after a label in a comment": "# columns: time signal\n" + ROWS.replace(",", " "),
    "names, units and comments": "time,signal\nmin,mV\n,Sample A\n" + ROWS,
    "aligned by tabs": "time\tsignal\n0\t\t10.5\n1.5\t\t-7\n3\t\t2000\n",
    "other comment marks": "! run 4\n@ title\n" + CLEAN.replace("\n3", "\n! paused\n3"),
    "hundreds of comments": "# gain 1 2\n" * 700 + CLEAN.replace(",", "\t"),
    "totals and remarks": CLEAN + "Total,2003.5\n\nExported by the reader\n",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_a_layout_gives_what_the_clean_file_gives(text):
    assert_columns(read(text), COLUMNS)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_the_encoding_is_recognised(encoding):
    table = read(("Zeit (µs),Größe €\n" + ROWS).encode(encoding))
    assert list(table.columns) == ["Zeit (µs)", "Größe €"]


def test_utf8_is_never_taken_for_another_encoding():
    assert list(read("# ----------*****\nT [°C]\tµA\t€\n7\t7\t4\n-0\t-1\t2\n")) == [
        "T [°C]",
        "µA",
        "€",
    ]


def test_a_note_says_where_windows_1252_was_assumed_for_names():
    content = ("čas,příkon\n" + ROWS).encode("cp1250")
    assert "Windows-1252 was assumed for names such as 'èas'" in read(content).notes[0]
    assert read(content, encoding="windows-1252").notes == ()
    assert "'Köln'" in read("g,x,y\nBonn,1,2\nKöln,3,4\n".encode("cp1252")).notes[0]
    assert len(read(("# Köln\n" + CLEAN).encode("cp1252")).notes) == 1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1252"])
def test_a_symbol_in_every_cell_is_still_text(encoding):
    assert read("d\tT\n2.5 Å\t4 °C\n3.1 Å\t9 °C\n".encode(encoding))["d"].tolist() == [2.5, 3.1]


def test_another_encoding_is_asked_for():
    content = f"時間,信号\n{ROWS}".encode("shift_jis")
    assert "option encoding" in refusal(content).message
    assert list(read(content, encoding="shift_jis")) == ["時間", "信号"]
    assert refusal(content, encoding="utf-8").field == "file.encoding"


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (ROWS, ["x", "y"]),
        ("1,2,3\n4,5,6\n", ["column_1", "column_2", "column_3"]),
        ("x,y,y\n1,2,3\n4,5,6\n", ["x", "y_1", "y_2"]),
        (",x,y\n0,2,3\n1,5,6\n", ["column_1", "x", "y"]),
        ("time,0.1,0.5\n1,2,3\n4,5,6\n", ["time", "0.1", "0.5"]),
        ('"t" "v"\n"1" 0 5\n"2" 1 6\n', ["column_1", "t", "v"]),
        ("t\tv\n1\t0\t5\n2\t1\t6\n", ["column_1", "t", "v"]),
        ("t\ta\tb\n1\t\t5\n2\t6\n3\t7\t8\n", ["t", "a", "b"]),
        ("t,v\n1,0.5,5\n2,1.5,6\n", ["column_1", "t", "v"]),
        ("Model,Size\n" + ROWS, ["Model", "Size"]),
        ("Gain,3\nOffset,4\n" + ROWS, ["x", "y"]),
        ("A1,A2\n" + ROWS, ["A1", "A2"]),
        ("s,v\nmM,uM/s\n" + ROWS, ["s", "v"]),
        ("Operator,Ann\nTime,OD\n" + ROWS, ["Time", "OD"]),
        ("Sample:,Blank\nT,S\n" + ROWS, ["T", "S"]),
        ("N Time (s)  Flow\n1 0         5\n2 0.5       6\n", ["N", "Time (s)", "Flow"]),
        ("  my dose   y\n1       0   5\n2     0.5   6\n", ["column_1", "my dose", "y"]),
        ("Elapsed time   y\n0              5\n0.5            6\n", ["Elapsed time", "y"]),
        ("Time (s) Signal (mV)\n1 2\n3 4\n", ["Time (s)", "Signal (mV)"]),
        ('"Time\n(s)",Cafe\u0301\n' + ROWS, ["Time (s)", "Café"]),
    ],
)
def test_every_column_gets_a_name(text, names):
    assert list(read(text).columns) == names


def test_a_spreadsheet_error_that_starts_a_row_is_not_a_comment():
    assert_columns(read("x,y\n#DIV/0!,1\n2,3\n4,5\n"), {"x": [np.nan, 2, 4], "y": [1, 3, 5]})


def test_the_layout_tells_what_was_done():
    table = read("Run 4\n\nt;v\ns;mV\n0;1,5\n# paused\n1\n2;3,5\nSum;5\n")
    assert table.layout.describe() == "3 rows, semicolon-separated, decimal comma, names on line 3"
    assert table.lines.tolist() == [5, 7, 8]
    assert table.layout.notes == (
        "Skipped lines 1 and 4, above the data.",
        "Skipped comments on line 6.",
        "Cells absent from the end of line 7 were read as missing.",
        "Skipped line 9, below the table.",
    )


def test_a_header_with_numbers_is_mentioned_and_can_be_declared_data():
    text = "blank,2\n3,4\n5,6\n"
    assert "Line 1 was read as the columns' names" in read(text).layout.notes[0]
    assert read(text, header_line=0).columns["y"].tolist() == [2, 4, 6]


def test_the_header_can_be_pointed_to():
    text = "a,b\nfirst,3\n0,10.5\n1.5,-7\n"
    assert read(text).refusal("a").message.endswith("set the option header_line to 2.")
    assert_columns(read(text, header_line=2), {"first": [0, 1.5], "3": [10.5, -7]})
    assert refusal("\n" + CLEAN, header_line=1).field == "file.header_line"
    assert refusal(CLEAN, header_line=4).field == "file.header_line"


def test_a_refusal_of_rows_is_told_in_lines():
    error = InputError("data.signal", "Row 2 is negative.", column="signal", rows=[1])
    assert read("Title\n\n" + CLEAN).explain(error).message.endswith("In the file, see line 5.")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("time,signal\n", "No rows of numbers"),
        ("x,y\n1,1,234\n2,2,345\n", "Line 2 has 3 cells"),
        ("x y z\n1 2 3\n4 5\n6 7 8\n", "Line 3 has 2 cells"),
        ('x,y\n1,"2\n3,4\n5,6\n', "Line 2 opens a quotation mark"),
        ('{"x": [1, 2]}', "JSON"),
        (b"%PDF-1.7\n1,2\n", "PDF"),
        (bytes(range(256)) * 4, "binary"),
    ],
)
def test_what_is_no_table_is_refused_with_the_cause(content, words):
    assert words in refusal(content).message


@pytest.mark.parametrize(
    "option",
    [
        {"delimiter": "x"},
        {"decimal": ";"},
        {"date_order": "day"},
        {"encoding": "zlib"},
        {"encoding": "unicode_escape"},
        {"header_line": -1},
        {"sheet": "Data"},
        {"table": 0},
        {"table": "2"},
        {"last_line": 0},
        {"transpose": "yes"},
        {"clock": "days"},
    ],
)
def test_a_bad_option_is_refused_by_name(option):
    assert refusal(CLEAN, **option).field == f"file.{next(iter(option))}"


def test_limits_hold_exactly():
    assert read(CLEAN, max_values=6, max_bytes=len(CLEAN)).layout.rows == 3
    assert isinstance(refusal(CLEAN, max_values=5), TableTooLarge)
    assert isinstance(refusal(CLEAN, max_bytes=len(CLEAN) - 1), TableTooLarge)
    assert isinstance(refusal("\n" * 5000 + CLEAN, max_values=6), TableTooLarge)
    assert isinstance(refusal("1," * 5_000_000), TableTooLarge)


def test_a_wide_table_of_thousands_of_curves():
    curves = np.random.default_rng(0).normal(size=(24, 5000)).round(4)
    names = [f"well {number}" for number in range(5000)]
    lines = [["x", *names], *([row, *cells] for row, cells in enumerate(curves))]
    table = read("\n".join(",".join(map(str, line)) for line in lines))
    assert list(table.columns) == ["x", *names]
    np.testing.assert_array_equal([table.columns[name] for name in names], curves.T)


def test_a_long_table_with_labels_is_read_to_the_last_digit():
    y = np.random.default_rng(0).normal(size=20_000).tolist()
    labels = [f"#{row // 50}, β" for row in range(len(y))]
    lines = (f'"{labels[row]}",{row % 50},{y[row]!r}' for row in range(len(y)))
    table = read("well,x,y\r\n" + "\r\n".join(lines))
    assert table.columns["well"].tolist() == labels
    assert table.columns["y"].tolist() == y
    assert table.lines[-1] == len(y) + 1


def test_quoted_cells_and_empty_rows_keep_their_lines_all_through_a_long_file():
    label = "two\n" + "lines " * 400
    plain = "".join(f"a,{row},1\n" for row in range(9000))
    table = read("g,x,y\n" + plain + "\n" + plain + f'"{label}",0,2\n' * 60 + plain)
    assert table["y"].tolist() == [1] * 18_000 + [2] * 60 + [1] * 9000
    assert table.lines[[8999, 9000, -1]].tolist() == [9001, 9003, 27_122]
    assert read("g,x,y\n" + plain, last_line=8500).lines[-1] == 8500


def long_file(line, head="time,v\n", tail=""):
    """A file of several pieces, as text is decoded, with lines made from a number and a value."""
    values = np.random.default_rng(0).normal(size=12_000).tolist()
    return head + "".join(map(line.format, range(len(values)), values)) + tail


LONG_FILES = {
    "plain": long_file("{},{!r}\n"),
    "a title, CRLF and empty last lines": long_file("{},{!r}\r\n", "Run 4\n\ntime,v\n", "\n\n"),
    "spaces and no header": long_file("{:.18e} {:.18e}\n", ""),
    "decimal commas": long_file("{};{!r}\n", "time;v\n").replace(".", ","),
    "an overload": long_file("{},{!r}\n", tail="12000,9.9E+37"),
    "a second run": long_file("{},{!r}\n", tail="0,1\n1,2\n"),
    "a gap": long_file("{},{!r}\n", tail="12000,\n12001,5\n"),
    "a cut last number": long_file("{},{!r}\n", tail="12000,1.5e"),
    "rows of other lengths": long_file("{},{!r}\n", tail="1\n2,3,\n"),
    "a total": long_file("{},{!r}\n", tail="Total,5\n"),
    "labels": long_file("1.1,{1!r}\n", "group,v\n", "1.10,5\n"),
    "a late ambiguous mark": long_file("{0:9<14}\t{0}\n", "time\tv\n", "1\t1.234\n"),
    "dates in digits": long_file("20240101,{1!r}\n20240102,{0}\n"),
    "an implied axis": long_file("{},{!r}\n", "Start,5\nIncrement,2\nIndex,CH1\n"),
}


@pytest.mark.parametrize("text", LONG_FILES.values(), ids=LONG_FILES)
def test_a_long_file_gives_what_a_look_at_each_cell_gives(text, monkeypatch):
    table = read(text)
    monkeypatch.setattr("fitq.tables.formats.text._BLOCK", len(text))
    expected = read(text)
    np.testing.assert_equal(dict(table), dict(expected))
    np.testing.assert_equal(table.lines, expected.lines)
    assert (table.layout, table.flaws) == (expected.layout, expected.flaws)


def test_a_long_file_is_held_to_the_limit_on_cells():
    assert isinstance(refusal(LONG_FILES["plain"], max_values=23_999), TableTooLarge)
