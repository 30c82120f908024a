"""`fitq batch` and `fitq compare`, several files at once, and the files that the commands write."""

import json

import numpy as np
import pytest

from fitq.service.cli.flags import SECTIONS
from fitq.service.cli.spelling import in_replicates
from fitq.solver.options import DECLARED
from tests.files.test_fit_command import csv, result_of, words
from tests.reports.reading import excel_rows, pdf_pages, sheet_rows, workbook

X = np.arange(1.0, 13.0)
NOISE = 0.05 * np.random.default_rng(3).normal(size=(6, 12))
WIDE = csv(t=X, **{name: 1 + slope * X + NOISE[slope] for slope, name in enumerate("ABCD", 1)})


@pytest.fixture
def runs(tmp_path):
    """Three files of one line each, whose slopes are 1, 2 and 3."""
    for slope in (1, 2, 3):
        (tmp_path / f"run{slope}.csv").write_text(csv(t=X, µA=1 + slope * X + NOISE[slope]))
    return ["run1.csv", "run2.csv", "run3.csv"]


def numbers(rows, name):
    return [float(row[name] or "nan") for row in rows]


@pytest.mark.parametrize("kind", SECTIONS)
def test_every_option_has_one_flag(kind):
    names = [flag.name for section in SECTIONS[kind].values() for flag in section]
    assert len(set(names)) == len(names)
    assert DECLARED.keys() <= set(names)


def test_flags_choose_rows_and_give_a_prior(fitq):
    flags = "-m linear -x t -y A --where t<11 --exclude 1-2,5 --prior slope=2:0.001 --xtol 1e-12"
    report = words(fitq("fit", "-", *flags.split(), stdin=WIDE).stdout)
    assert "rows where t<11, without rows 1, 2 and 5 of the data (5 left out)" in report
    assert "slope: prior 2 ± 0.001" in report
    assert "Rows used 7" in report


def test_a_flag_leaves_out_one_replicate(fitq):
    flags = "-m linear -x t -y A -y B --exclude-cells B=2-3"
    report = words(fitq("fit", "-", *flags.split(), stdin=WIDE).stdout)
    assert "without rows 2 and 3 of 'B' (2 left out)" in report


def test_replicates_give_the_test_for_lack_of_fit(fitq):
    text = csv(x=X, r1=X**2 / 9 + NOISE[0], r2=X**2 / 9 + NOISE[1])
    arguments = ("fit", "-", "-y", "r1", "-y", "r2", "-m")
    line, parabola = (words(fitq(*arguments, m, stdin=text).stdout) for m in ("linear", "a*x^2"))
    assert "misses the replicates by more than their own scatter explains: F(10, 12)" in line
    assert "The replicates show no lack of fit: F(11, 12)" in parabola
    assert "the replicates 'r1' and 'r2' against 'x'" in line


def test_a_batch_prints_and_writes_its_table(fitq, tmp_path):
    done = fitq("batch", "-", "-m", "linear", "-x", "t", "-o", "t.csv", "--json", stdin=WIDE)
    result, rows = result_of(done), excel_rows((tmp_path / "t.csv").read_bytes())
    assert (result["count"], [row["label"] for row in rows]) == (4, list("ABCD"))
    assert numbers(rows, "slope") == result["table"]["values"]["slope"]
    assert numbers(rows, "slope") == pytest.approx([1, 2, 3, 4], abs=0.02)
    assert numbers(rows, "slope_upper") == result["table"]["upper"]["slope"]


def test_a_curve_that_fails_is_named_and_fails_the_batch_only_if_strict(fitq):
    text = csv(t=X, first=X + NOISE[0], second=["OK?"] + [1] * 11)
    arguments = ("batch", "-", "-m", "linear", "-x", "t")
    done = fitq(*arguments, stdin=text)
    assert (done.exit_code, done.stdout.splitlines()[0]) == (0, "2 curves: 1 good, 1 failed")
    assert "! second: " in done.stdout
    assert fitq(*arguments, "--strict", stdin=text).exit_code == 1


def test_curves_are_named_with_their_replicates(fitq):
    flags = "-m linear -x t --curve low=A,B --curve high=C --curve high=D --json"
    table = result_of(fitq("batch", "-", *flags.split(), stdin=WIDE))["table"]
    assert table["labels"] == ["low", "high"]
    assert table["values"]["slope"] == pytest.approx([1.5, 3.5], abs=0.02)


@pytest.mark.parametrize(
    ("columns", "labels"),
    [
        (["aspirin_1", "aspirin_2", "x 7 rep1", "x 7 rep2"], ["aspirin", "x 7"]),
        (["wt", "wt (2)", "cpd10", "cpd11"], ["wt", "cpd10+cpd11"]),
        (["well 1", "well 2", "well 3", "well 4"], ["well 1+well 2", "well 3+well 4"]),
    ],
)
def test_replicates_are_named_by_the_words_that_they_share(columns, labels):
    assert list(in_replicates(columns, 2)) == labels


def test_a_comparison_tries_each_size_and_states_its_tests(fitq, tmp_path):
    text = csv(x=X, y=1 + X + 0.1 * X**2 + NOISE[0])
    flags = "-m polynomial --degree 1 --degree 2 --degree 3 -o ranking.csv"
    report = words(fitq("compare", "-", *flags.split(), stdin=text).stdout)
    line, parabola, cubic = (f"'polynomial (degree={degree})'" for degree in (1, 2, 3))
    assert report.startswith(f"3 models: {parabola} is the best")
    assert f"{parabola} fits significantly better than {line}: F(1, 9) = " in report
    assert f"{cubic} does not fit significantly better than the simpler {parabola}" in report
    rows = excel_rows((tmp_path / "ranking.csv").read_bytes())
    assert [row["member"] for row in rows] == ["1", "2", "0"]


def test_groups_that_are_alike_are_not_said_to_differ(fitq):
    text = csv(x=np.tile(X, 2), y=np.tile(X, 2) + NOISE[:2].ravel(), lot=np.repeat(["a", "b"], 12))
    done = fitq("compare", "-", "-m", "a + b*x", "--group", "lot", "--differ", "b", stdin=text)
    assert "The data do not show that b differs between the groups: F(1, 20)" in words(done.stdout)


def test_several_files_share_one_table_and_a_bad_one_fails_alone(fitq, runs, tmp_path):
    (tmp_path / "bad.csv").write_text("t,y\n1,2\n")
    done = fitq("fit", "bad.csv", *runs, "-m", "linear", "-o", "t.csv", "--save-residuals", "r.csv")
    assert done.exit_code == 2
    assert done.stderr.startswith("Error: bad.csv: ")
    assert done.stdout.startswith("4 curves: 3 good, 1 failed")
    rows = excel_rows((tmp_path / "t.csv").read_bytes())
    assert [row["label"] for row in rows] == ["bad.csv", *runs]
    assert numbers(rows, "slope") == pytest.approx([np.nan, 1, 2, 3], abs=0.02, nan_ok=True)
    assert rows[0]["reason"] in done.stderr
    residuals = excel_rows((tmp_path / "r.csv").read_bytes())
    assert [row["file"] for row in residuals] == list(np.repeat(runs, 12))
    assert numbers(residuals, "t") == list(X) * 3


def test_a_file_that_is_read_otherwise_than_the_first_is_pointed_out(fitq, runs, tmp_path):
    (tmp_path / "other.csv").write_text(csv(t=X, mA=X + NOISE[0]))
    report = words(fitq("fit", *runs, "other.csv", "-m", "linear").stdout)
    assert "other.csv: 'mA' against 't'" in report


def test_an_inactive_compound_among_several_files_has_no_potency(fitq, tmp_path):
    dose = np.geomspace(0.01, 100, 12)
    for name, y in (("active.csv", 5 / (1 + dose)), ("inactive.csv", 5)):
        (tmp_path / name).write_text(csv(x=dose, y=y + NOISE[0]))
    fitq("fit", "active.csv", "inactive.csv", "-m", "logistic4", "-o", "t.csv")
    rows = excel_rows((tmp_path / "t.csv").read_bytes())
    assert numbers(rows, "ec50") == pytest.approx([1, np.nan], abs=0.1, nan_ok=True)
    assert rows[1]["log_ec50"] == ""


def test_joined_files_are_the_groups_of_one_job(fitq, runs):
    result = result_of(fitq("fit", *runs, "--join", "-m", "a + b*t", "--per-group", "b", "--json"))
    slopes = [result["parameters"][f"b[{name}]"]["value"] for name in runs]
    assert slopes == pytest.approx([1, 2, 3], abs=0.02)
    report = words(fitq("compare", *runs, "--join", "-m", "a + b*t", "--differ", "b").stdout)
    assert "The data show that b differs between the groups: F(2, 30)" in report


def test_each_joined_file_has_its_own_controls_unless_they_are_pooled(fitq, tmp_path):
    for name, gain in (("one.csv", 3), ("two.csv", 5)):
        (tmp_path / name).write_text(
            csv(t=X, a=gain * (X + NOISE[0]), full=gain * (100 + NOISE[1]))
        )
    flags = ("fit", "one.csv", "two.csv", "--join", "-m", "a = b*t", "--per-group", "b")
    for plate, slopes in (((), [1, 1]), (("--plate", "[]"), [0.75, 1.25])):
        found = result_of(fitq(*flags, "--high", "full", *plate, "--json"))["parameters"]
        assert [each["value"] for each in found.values()] == pytest.approx(slopes, rel=0.01)


def test_json_for_several_files_is_by_file(fitq, runs):
    results = result_of(fitq("compare", *runs, "-m", "linear", "-m", "constant", "--json"))
    assert {name: r["ranking"][0]["model"] for name, r in results.items()} == dict.fromkeys(
        runs, "linear"
    )


@pytest.mark.slow
def test_the_batches_of_several_files_share_a_workbook_and_a_pdf(fitq, tmp_path):
    for name in ("one.csv", "two.csv"):
        (tmp_path / name).write_text(WIDE)
    done = fitq(
        "batch", "one.csv", "two.csv", "-m", "linear", "-x", "t", "-o", "r.xlsx", "-o", "r.pdf"
    )
    assert done.exit_code == 0
    rows = sheet_rows(workbook((tmp_path / "r.xlsx").read_bytes())["Table"])
    assert [(row["file"], row["label"]) for row in rows][3:5] == [
        ("one.csv", "D"),
        ("two.csv", "A"),
    ]
    pages = pdf_pages((tmp_path / "r.pdf").read_bytes())
    assert ["one.csv" in pages[0], "two.csv" in pages[2]] == [True, True]


def test_components_add_up_to_the_curve(fitq, runs, tmp_path):
    done = fitq("fit", runs[1], "-m", "a - b*t", "--save-components", "c.csv", "--json")
    a, b = (each["value"] for each in result_of(done)["parameters"].values())
    rows = excel_rows((tmp_path / "c.csv").read_bytes())
    t, *terms = (np.array(numbers(rows, name)) for name in rows[0])
    assert sum(terms) == pytest.approx(a - b * t)


@pytest.mark.parametrize(
    ("command", "told"),
    [
        ("batch wide.csv -m linear -x t --replicates 3", "does not divide the 4 columns"),
        ("batch wide.csv -m linear -x t --curve a=A -y B", "leave out -y"),
        ("batch wide.csv -m linear -x t --low A", "--high: "),
        ("batch wide.csv -m linear -x t -o wide.csv", "already an input"),
        ("batch wide.csv -m linear -x t -o table.txt", ".csv, .npz, .xlsx or .pdf"),
        ("batch wide.csv run1.csv -m linear -x t --plot all.png", "-o NAME.pdf"),
        ("batch wide.csv -m linear -x t --means", "--means is for figures"),
        ("batch wide.csv run1.csv -m linear --join", "differ in 'A', 'B'"),
        ("batch wide.csv -m linear", "With -x alone"),
        ("compare run1.csv -m linear --differ Slope", "Did you mean 'slope'?"),
        ("batch absent.csv -m linear", "does not exist"),
        ("compare run1.csv -m linear -m constant --differ slope", "tests one model"),
        ("compare run1.csv -m linear --differ slope", "group"),
        ("compare run1.csv -m linear --share slope", "goes with --differ"),
        ("compare run1.csv -m linear --terms 2", "--terms goes with"),
        ("fit run1.csv -m linear --exclude 5-3", "such as 7 or 3,10-12"),
        ("fit run1.csv -m linear --exclude 99", "--exclude: "),
        ("fit run1.csv -m linear --where t>99", "0 of 12"),
        ("fit run1.csv -m linear --prior slope=2", "NAME=MEAN:SIGMA"),
        ("fit run1.csv -m linear --confidence 95", "--confidence: "),
        ("fit run1.csv -m linear --xtol 0 --option xtol=1", "twice"),
    ],
)
def test_a_mistake_exits_with_2_and_names_the_cause(fitq, runs, tmp_path, command, told):
    (tmp_path / "wide.csv").write_text(WIDE)
    done = fitq(*command.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert told in words(done.stderr)
    assert (tmp_path / "wide.csv").read_text() == WIDE


def test_a_request_s_webhook_is_not_dropped_in_silence(fitq):
    request = {"model": "linear", "data": {"x": [1, 2], "y": [1, 2]}, "webhook": "http://a.test"}
    assert "--server" in fitq("fit", "-", stdin=json.dumps(request)).stderr


def test_no_repeated_flag_is_dropped_in_silence(fitq):
    flags = "-m exponential -m linear -x t -y A --where t<11 --where t>2"
    done = fitq("fit", "-", *flags.split(), stdin=WIDE)
    assert "Rows used 8" in words(done.stdout)
    assert done.stderr == "Only the last --model counts, of 2 given.\n"


@pytest.mark.parametrize("flag", ["--fix slope=2", "--tie slope=intercept", "--prior slope=2:1"])
def test_what_would_spoil_the_test_of_a_difference_is_refused(fitq, flag):
    flags = f"-m linear -x t --replicates 2 --differ slope {flag}"
    assert f"leave out {flag.split()[0]}" in fitq("compare", "-", *flags.split(), stdin=WIDE).stderr
