"""Where a table starts and ends, which of several is read, and which way it runs."""

import io
import subprocess
import sys

import numpy as np
import pytest

from fitq.solver.errors import InputError
from fitq.tables import ChooseTable, TableTooLarge, read_table
from tests.files.reading import assert_columns, read, refusal, workbook

FIRST, SECOND = "0,5\n1,4\n2,3\n3,2.5\n", "0,9\n1,8\n2,7\n3,6.5\n"
TWO = f"Sample A\nt,v\n{FIRST}\nSample B\nt,v\n{SECOND}"
NAN = np.nan


def test_several_tables_are_listed_for_the_option_to_choose():
    error = refusal(TWO)
    assert isinstance(error, ChooseTable)
    assert error.field == "file.table"
    assert error.message == (
        "The file has 2 tables. Choose one with the option table. "
        "Table 1: 'Sample A', lines 2 to 6, 4 rows of 't' and 'v'. "
        "Table 2: 'Sample B', lines 9 to 13, 4 rows of 't' and 'v'."
    )
    assert error.tables[1].first_rows == (("0", "9"), ("1", "8"), ("2", "7"))
    table = read(TWO, table=2)
    assert table.layout.tables == error.tables
    assert table.lines.tolist() == [10, 11, 12, 13]
    assert table.notes[0].startswith("Read table 2 of 2")
    assert "no table 3" in refusal(TWO, table=3).message


@pytest.mark.parametrize(
    "text",
    [
        f"t,v\nwild\n{FIRST}mutant\n{SECOND}",
        f"# t v\n{FIRST}# t v\n{SECOND}",
        f"# wild type\n{FIRST}# mutant\n{SECOND}",
        f"25\n{FIRST}\n37\n{SECOND}",
        f"4\n{FIRST}4\n{SECOND}",
        f"{FIRST}Temperature,37\n{SECOND}",
        f"2024-01-01,\nt,v\n{FIRST}2024-01-02,\nt,v\n{SECOND}",
        f"t,0.1\n{FIRST}\nt,0.5\n{SECOND}",
    ],
)
def test_blocks_with_headings_of_their_own_are_never_joined(text):
    assert [table.rows for table in refusal(text).tables] == [4, 4]
    assert list(read(text, table=2).values())[1].tolist() == [9, 8, 7, 6.5]


def test_a_block_without_names_has_those_of_the_block_above():
    assert list(read(f"t,v\n{FIRST}Sample B\n{SECOND}", table=2)) == ["t", "v"]


def test_even_one_row_cut_off_by_a_remark_is_not_lost():
    assert [table.rows for table in refusal(f"t,v\n{FIRST}lamp changed\n4,2\n").tables] == [4, 1]


@pytest.mark.parametrize(
    "text",
    [
        f"t,v\n{FIRST}\n\n{SECOND}",
        f"t,v\n{FIRST}# lamp changed\n{SECOND}",
        f"t,v,w\n{FIRST}\n" + SECOND.replace("\n", ",1\n"),
        "g,t,v\n" + "1,0,5\n" * 4 + "\n" + "control,0,5\n" * 4,
    ],
)
def test_an_empty_row_or_a_remark_does_not_part_a_table(text):
    assert read(text).layout.rows == 8


def test_a_row_of_errors_is_a_fault_in_its_columns():
    table = read("g,t,v\na,0,5\na,1,4\na,Error,Error\na,3,2\n")
    assert table.refusal("v").message.startswith("On line 4, in column 'v', 'Error'")


def test_a_trailing_summary_is_skipped_with_a_note_and_can_be_chosen():
    text = f"t,v\n{FIRST}{SECOND}\nParameter,Value,Error\nk,1,0.1\nA,3,0.2\nc,9,0.3\n"
    table = read(text)
    assert table.layout.rows == 8
    assert "Table 2: lines 11 to 14, 3 rows of 'Parameter'" in table.notes[0]
    assert read(text, table=2)["Error"].tolist() == [0.1, 0.2, 0.3]


def test_totals_under_labels_are_not_another_table():
    table = read("g,t,v\na,0,5\nb,1,4\nc,2,3\nTotal,3,12\n")
    assert (table.layout.rows, table.notes) == (3, ("Skipped line 5, below the table.",))


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ("Probe,alpha\nSpalt,2.5\nMittelung,4\n", ["x", "y"]),
        ("Spalt,2.5\nProbe,alpha\nLampe,Xe\nMittelung,4\n", ["x", "y"]),
        ("Spalt,2.5\nProbe,alpha\nLampe,Xe\n\n", ["x", "y"]),
        ("Probe,alpha\nMittelung,4\nnm,Abs\n", ["nm", "Abs"]),
        ("Probe,alpha\nMittelung,4\nZeit (s),Wert\n\n", ["Zeit (s)", "Wert"]),
    ],
)
def test_a_list_of_pairs_is_settings_in_any_language(settings, names):
    x, y = names
    assert_columns(read(settings + FIRST), {x: range(4), y: [5, 4, 3, 2.5]})


def test_controls_above_the_doses_are_not_skipped_as_settings():
    assert "'blank'" in read(f"c,a\nblank,0.1\ncontrol,0.2\n{FIRST}").refusal("c").message


def test_a_sheet_of_a_workbook_may_hold_several_tables():
    rows = [["t", "v"], [0, 5], [1, 4], [2, 3], [], ["t", "w"], [0, 9], [1, 8], [2, 7]]
    assert refusal(workbook(Data=rows)).field == "file.table"
    assert_columns(read(workbook(Data=rows), table=2), {"t": [0, 1, 2], "w": [9, 8, 7]})
    assert_columns(read(workbook(Data=rows), last_line=3), {"t": [0, 1], "v": [5, 4]})


@pytest.mark.parametrize(
    "names",
    [
        "t,v,t,v",
        "S,v,,S,v",
        "x1,y1,x2,y2",
        "tA,A,tB,B",
        "Time A,a,Time B,b",
        "time_wt,wt,time_ko,ko",
        "t,v,,dose,y",
    ],
)
def test_tables_side_by_side_keep_their_own_axes(names):
    gap = "," * (names.count(",") - 2)
    text = f"{names}\n0,5{gap}0,9\n1,4{gap}10,8\n2,3{gap}20,7\n3,2{gap},\n"
    assert [table.rows for table in refusal(text).tables] == [4, 3]
    x, y = names.split(",")[-2:]
    assert_columns(read(text, table=2, header_line=1), {x: [0, 10, 20], y: [9, 8, 7]})
    assert len(read(text, header_line=1, last_line=5)) == 4


@pytest.mark.parametrize(
    "text",
    [
        "t,a,t,b\n0,5,0,9\n1,4,1,8\n2,3,2,7\n",
        "t,a,,b,c\n0,5,,1,9\n1,4,,2,8\n2,3,,3,7\n",
        "id,x1,x2,y\n0,5,1,9\n1,4,2,8\n2,3,3,7\n",
        "time,y,temp,pH\n0,5,1,9\n1,4,2,8\n2,3,3,7\n",
        "time,y,time_err,y_err\n0,5,1,9\n1,4,1,8\n2,3,1,7\n",
    ],
)
def test_columns_that_share_one_axis_are_one_table(text):
    assert len(read(text)) == 4


def test_lines_say_where_the_table_lies():
    assert read(TWO, last_line=5)["v"].tolist() == [5, 4, 3]
    assert read(TWO, header_line=9)["v"].tolist() == [9, 8, 7, 6.5]
    assert read(TWO, header_line=9, table=2).layout.table == 2
    assert refusal(TWO, header_line=9, table=1).field == "file.table"
    assert refusal(TWO, last_line=2).field == "file.last_line"
    assert refusal(TWO, header_line=9, last_line=9).field == "file.last_line"


def test_both_lines_together_join_whatever_is_between_them():
    text = f"t,v\n# run: 1\n{FIRST}# run: 2\n{SECOND}"
    assert refusal(text).field == "file.table"
    assert read(text, header_line=1, last_line=11).layout.rows == 8


def test_a_time_that_starts_again_with_no_label_is_mentioned():
    assert "starts again on line 6" in read(f"time,v\n{FIRST}{SECOND}").notes[0]
    labelled = FIRST.replace("\n", ",a\n") + SECOND.replace("\n", ",b\n")
    assert read(f"time,v,run\n{labelled}").notes == ()


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("x,0,1,2\ny,5,6,8\n", {"x": [0, 1, 2], "y": [5, 6, 8]}),
        ("Well,0,5,20\nA1,5,6,8\n", {"x": [0, 5, 20], "A1": [5, 6, 8]}),
        ("t,NA,1,2,3\ny,5,6,8,9\n", {"t": [NAN, 1, 2, 3], "y": [5, 6, 8, 9]}),
        ("t,,1,2,3\ny,5,6,8,9\n", {"t": [NAN, 1, 2, 3], "y": [5, 6, 8, 9]}),
        ("Well,Cycle 1,Cycle 2,Cycle 3\nA1,5,6,8\n", {"Cycle": [1, 2, 3], "A1": [5, 6, 8]}),
        ("A1,1,2,3\nt,0,5,9\nMean,5,6,8\n", {"t": [0, 5, 9], "Mean": [5, 6, 8]}),
        ("x,0,1,2\ny,5,6,8\nDate of measurement: today\n", {"x": [0, 1, 2], "y": [5, 6, 8]}),
        ("V,0,1,5,7\nI,3,1,4,1\n", {"V": [0, 1, 5, 7], "I": [3, 1, 4, 1]}),
        ("0,1,2,3,4,5\n3,1,4,1,5,9\n", {"x": range(6), "y": [3, 1, 4, 1, 5, 9]}),
        (
            "t,0,1,2\nA1,OVER,6,8\nblank,,,\n",
            {"t": range(3), "A1": [NAN, 6, 8], "blank": [NAN] * 3},
        ),
    ],
)
def test_a_table_that_runs_across_is_turned(text, columns):
    table = read(text)
    assert_columns(table, columns)
    assert table.layout.transpose
    assert not read(text, transpose=False).layout.transpose


@pytest.mark.parametrize("label", ["s1", "Day 1", "dose A", "Sample", ""])
def test_a_named_table_whose_first_row_happens_to_rise_is_not_turned(label):
    assert list(read(f"g,a,b,c,d,e\n{label},1,2,3,4,5\nq,2,5,1,7,0\n")) == list("gabcde")


def test_the_option_turns_what_is_not_detected():
    text = "a,2,1,5\nb,5,6,1\n"
    assert read(text).explain(InputError("columns", "Say which is y.")).field == "file.transpose"
    assert_columns(read(text, transpose=True), {"a": [2, 1, 5], "b": [5, 6, 1]})
    named = read("Well,t0,t1\nA1,1,2\nA2,3,4\n", transpose=True)
    assert_columns(named, {"Well": ["t0", "t1"], "A1": [1, 2], "A2": [3, 4]})


def test_a_slip_keeps_its_line_when_the_table_is_rearranged():
    across = read("Time,0,1,2\nA1,5,6,8\nA2,5,6O,8\n")
    assert across.refusal("A2").message.startswith("On line 3, in column 'A2', '6O'")
    plates = read("Time,1,2\n0:00,1,2\n,3,4\n0:30,1,2\n,3,4O\n1:00,1,2\n,3,4\n")
    assert plates.refusal("B2").message.startswith("On line 5, in column 'B2', '4O'")


@pytest.mark.parametrize(
    "grid",
    [
        "{} s,1,2,3\nA,1,2,3.5\nB,4,5,6\n",
        "Time (min),{},,\n,1,2,3\nA,1,2,3.5\nB,4,5,6\n",
        "Read at {} s\n,1,2,3\nA,1,2,3.5,600\nB,4,5,6,600\n\n",
        "Time: {}\nA,1,2,3.5\nB,4,5,6\n\n",
    ],
)
def test_a_grid_for_each_time_gives_a_column_for_each_well(grid):
    times, *wells = read("".join(map(grid.format, [0, 30, 60]))).items()
    assert times[1].tolist() == [0, 30, 60]
    assert [name for name, _ in wells] == ["A1", "A2", "A3", "B1", "B2", "B3"]
    assert wells[2][1].tolist() == [3.5] * 3


def test_results_below_the_last_grid_are_not_more_wells():
    grids = "".join(f"0:{n}0,1,2\n,3,4\n\n" for n in range(3))
    table = read(f"Time,1,2\n{grids},9,9\n,8,8\n")
    assert list(table) == ["Time", "A1", "A2", "B1", "B2"]
    assert "Skipped lines 11 and 12" in table.notes[0]


def test_grids_of_a_plate_are_not_joined_without_a_time():
    grid = ",1,2,3\nA,1,2,3.5\nB,4,5,6\nC,7,8,9\n\n"
    assert len(refusal(f"Read 1\n{grid}Read 2\n{grid}").tables) == 2
    assert read(f"Cycle 1\n{grid}Cycle 2\n{grid}")["Cycle"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "x"),
    [
        ("# start = 400\n# step = 2\n5\n7\n6\n", [400, 402, 404]),
        ("XStart;400,5\nXStep;0,5\n12,5\n13,5\n11,5\n", [400.5, 401, 401.5]),
        ("Start,Increment,Points\n-1,0.5,3\nCH1\n5\n7\n6\n", [-1, -0.5, 0]),
        ("CH1,Start,Increment,\nVolt,-1,0.5\n" + "5,\n" * 6, [-1, -0.5, 0, 0.5, 1, 1.5]),
        ("X0\t1\nDelta_X\t2\n***End***\t\nx\tV\tComment\n\t5\n\t7\n\t6\n", [1, 3, 5]),
        ("Sample Rate: 1 kHz\nCH1,CH2\n5,1\n7,2\n6,4\n", [0, 0.001, 0.002]),
        ("Start time,0\nInterval,0.5\nForce,Strain\n5,1\n7,2\n6,4\n", [0, 0.5, 1]),
    ],
)
def test_a_start_and_an_increment_give_x(text, x):
    table = read(text)
    assert table["x"].tolist() == x
    assert "was made from the file's settings" in table.notes[-1]


@pytest.mark.parametrize(
    "settings",
    ["Start,5\nStep,1\n", "Start,5\nStep,2\n", "Interval,10 s\n", "Start,1 ms\nStep,1 s\n"],
)
def test_a_table_with_an_axis_of_its_own_gets_no_other(settings):
    assert list(read(f"{settings}E,I\n5,1\n6,3\n7,2\n")) == ["E", "I"]


def test_a_file_is_a_path_or_bytes_or_open(tmp_path):
    path = tmp_path / "two.csv"
    path.write_text(TWO)
    with path.open("rb") as binary, path.open() as text:
        for file in (path, str(path), TWO.encode(), binary, text, io.StringIO(TWO)):
            assert dict(read_table(file, table=2))["v"].tolist() == [9, 8, 7, 6.5]
    with pytest.raises(TypeError, match="StringIO"):
        read_table(TWO)
    with pytest.raises(InputError, match="no option 'sep'"):
        read_table(path, sep=",")


def test_reading_text_loads_neither_the_service_nor_the_workbook_library():
    script = (
        "import sys; from fitq.tables import read_table; read_table(b'x,y\\n1,2\\n3,4');"
        "sys.exit(bool({'flask', 'fitq.service', 'python_calamine'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_all_tables_share_the_limit_on_cells():
    assert read(TWO, table=1, max_values=16).layout.rows == 4
    assert isinstance(refusal(TWO, table=1, max_values=15), TableTooLarge)


@pytest.mark.parametrize("transpose", [None, True])
def test_short_rows_under_a_long_one_count_at_its_length(transpose):
    text = "x," + ",".join(map(str, range(1000))) + "\n"
    text += "".join(f"well {n},1,2,3\n" for n in range(1000))
    assert isinstance(refusal(text, transpose=transpose, max_values=100_000), TableTooLarge)


def test_countless_blocks_are_refused_with_options_that_work(monkeypatch):
    monkeypatch.setattr("fitq.tables.finding.blocks.MOST_BLOCKS", 10)
    text = f"t,v\n{FIRST}" * 30
    assert "header_line and last_line" in refusal(text).message
    assert read(text, header_line=101, last_line=105).layout.rows == 4
