"""`fitq fit` in process: its flags, its report and its exit status."""

import json
import re
import shlex

import numpy as np
import pytest

from tests.files.reading import SAMPLES

CLEAN = SAMPLES / "clean.csv"
DECAY = ("--model", "a*exp(-k*x) + c")
NOISE = np.random.default_rng(0).normal(size=40)


def csv(**columns):
    rows = zip(*columns.values(), strict=True)
    return "\n".join(",".join(map(str, row)) for row in [columns, *rows])


def result_of(done):
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)


def words(text):
    return " ".join(text.split())


def test_the_report_gives_the_verdict_the_columns_and_the_estimates(fitq):
    done = fitq("fit", CLEAN, *DECAY, "--derive", "tau=1/k")
    assert done.exit_code == 0
    assert done.stdout.startswith("Good fit: converged")
    report = words(done.stdout)
    assert "12 rows, comma-separated, names on line 1" in report
    assert "'signal' against 'time'" in report
    assert re.search(r" k 0\.6246 0\.00\d\d 0\.61\d\d to 0\.63\d\d 0\.624612", report)
    assert "Derived tau 1.60" in report
    assert "Sum of squares 139.624" in report


def test_the_report_tells_dropped_rows_by_their_lines(fitq):
    text = "Run 4\n\n" + CLEAN.read_text().replace("1126.85", "NA")
    report = words(fitq("fit", "-", *DECAY, stdin=text).stdout)
    assert "In the file, see line 6." in report
    assert "Skipped line 1, above the data." in report


def test_the_report_names_weights_outliers_and_the_unit_of_time(fitq):
    days = np.datetime64("2024-01-30") + np.arange(40)
    level = 3 + 0.5 * np.arange(40) + 0.1 * NOISE + 30 * (np.arange(40) == 7)
    text = csv(day=days, level=level, Sigma=[0.1] * 40)
    report = words(fitq("fit", "-", "-m", "linear", "--loss", "tukey", stdin=text).stdout)
    assert "'day' is in days since 2024-01-30" in report
    assert "relative standard deviations from 'Sigma'" in report
    assert re.search(r"tukey loss with scale [\d.]+: lines? 9\b.* down-weighted", report)


def test_flags_set_starts_bounds_ties_and_the_method(fitq):
    flags = "--start a=2000 --start k=0.5 --bounds k=:0.55 --tie c=a/20 --method lm --json"
    result = result_of(fitq("fit", CLEAN, *DECAY, *flags.split()))
    a, k, c = result["parameters"].values()
    assert (result["method"], a["initial"], k["value"]) == ("lm", 2000, 0.55)
    assert c["value"] == pytest.approx(a["value"] / 20)
    assert "at_bound" in [warning["code"] for warning in result["warnings"]]


def test_flags_choose_columns_and_make_a_global_fit(fitq):
    dose, steep = np.arange(40) % 20, np.arange(40) >= 20
    signal = 1 + np.where(steep, 3, 2) * dose + 1e-3 * NOISE
    text = csv(Signal=signal, Well=np.where(steep, "007", "7"), Temp=NOISE, Dose=dose)
    flags = "-m linear -x Dose -y Signal --group Well --per-group slope --fix intercept=1 --json"
    parameters = result_of(fitq("fit", "-", *flags.split(), stdin=text))["parameters"]
    values = {name: each["value"] for name, each in parameters.items()}
    assert values == pytest.approx({"slope[7]": 2, "slope[007]": 3, "intercept": 1}, rel=1e-4)


def test_flags_amend_a_json_request(fitq):
    request = {
        "model": "a*x + b",
        "data": {"x": [0, 1, 2, 3], "y": [1.1, 2.9, 5.1, 6.9]},
        "parameters": {"a": {"max": 1.5}, "b": 4},
    }
    flags = ["--start", "a=1", "--bounds", "b=3:", "--method", "lm", "--json"]
    a, b = result_of(fitq("fit", "-", *flags, stdin=json.dumps(request)))["parameters"].values()
    assert (a["initial"], b["initial"], b["value"]) == (1, 4, 3)
    assert a["value"] <= 1.5


def test_a_failed_fit_is_reported_and_exits_with_1(fitq):
    flags = "--start a=1 --start k=9 --start c=0 --method lm --max-iterations 1"
    done = fitq("fit", CLEAN, *DECAY, *flags.split())
    assert (done.exit_code, done.stdout[:10]) == (1, "Failed fit")
    assert "--max-iterations" in done.stdout


def test_a_doubtful_fit_exits_with_1_only_if_strict(fitq):
    arguments = ("fit", CLEAN, "-m", "a*b*exp(-k*x) + c")
    done = fitq(*arguments)
    assert (done.exit_code, done.stdout[:12]) == (0, "Doubtful fit")
    assert fitq(*arguments, "--strict").exit_code == 1


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("", "Give --model"),
        ("-m gausian", "Did you mean 'gaussian'?"),
        ("-m a*exp(-k*x", "--model: "),
        ("-m linear -y sgnal", "--y: There is no column 'sgnal'. Did you mean 'signal'?"),
        ("-m linear -y time_limit", "no column 'time_limit'"),
        ("-m linear --per-group slope", "slope.per_group: --per-group needs"),
        ("-m polynomial --degree 99", "--degree: "),
        ("-m linear --start slop=1", "'slope'"),
        ("-m linear --start slope", "NAME=NUMBER"),
        ("-m linear --bounds slope=1", "NAME=LOW:HIGH"),
        ("-m linear --start slope=1 --fix slope=2", "twice"),
        ("-m linear --method newton", "--method: Unknown method 'newton'"),
        ("-m linear --option tolerance=1", "tolerance"),
        ("-m linear --decimal dot", "point, comma"),
        ("-m linear --plot fit.pdf", ".svg or .png"),
        ("-m linear --plot absent/fit.svg", "no folder 'absent'"),
        ("-m linear --server ftp://127.0.0.1", "--server: Give an address"),
    ],
)
def test_bad_flags_exit_with_2_and_name_the_cause(fitq, flags, told):
    done = fitq("fit", CLEAN, *flags.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert told in done.stderr


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("", "empty"),
        ("a,b,c,d,e\n1,2,3,4,5\n2,3,4,5,6\n", "--x and --y"),
        ('t,v\n1,"1,234"\n2,"2,345"\n3,"3,456"\n', "option --decimal"),
        ("t,v\n01/02/2024,1\n02/02/2024,2\n03/02/2024,4\n", "option --date-order"),
        ("\nx,y,sigma\n1,2,1\n2,3,0\n3,5,1\n", "see line 4"),
        ('{"data": {"x": [0, 1], "y": [[1, 2], [3, 4]]}}', "/v1/batches"),
        ('{"data": ', "not valid JSON"),
        ('{"models": ["linear"]}', "comparison"),
    ],
)
def test_a_bad_file_exits_with_2_and_names_the_mend(fitq, text, told):
    done = fitq("fit", "-", "-m", "linear", stdin=text)
    assert (done.exit_code, done.stdout) == (2, "")
    assert told in done.stderr


def test_each_reading_of_a_refusal_comes_with_flags_that_choose_it(fitq):
    text = csv(dose=[1, 2, 3, 4], dead=[1, 3, 7, 9], trials=[10, 12, 15, 11])
    arguments = ("fit", "-", "-m", "1/(1 + exp(a - b*x))", "-x", "dose", "-y", "dead")
    offered = re.findall(r"trials: (--\w+ [^ .]+)\.", fitq(*arguments, stdin=text).stderr)
    assert offered == ["--noise binomial", "--trials '[]'"]
    for flags in offered:
        assert "Rows used" in fitq(*arguments, *shlex.split(flags), stdin=text).stdout


def test_a_label_cannot_send_commands_to_the_terminal(fitq):
    labels = ["\x1b]0;title\x07", "plain"] * 20
    text = csv(x=range(40), y=np.arange(40) + NOISE, group=labels)
    done = fitq("fit", "-", "-m", "linear", "--per-group", "slope", stdin=text)
    assert "]0;title" in done.stdout
    assert done.stdout.replace("\n", "").isprintable()


@pytest.mark.parametrize(("name", "start"), [("fit.svg", b"<?xml"), ("FIT.PNG", b"\x89PNG")])
def test_the_plot_is_saved_in_the_format_of_its_name(fitq, tmp_path, name, start):
    assert result_of(fitq("fit", CLEAN, *DECAY, "--plot", name, "--json"))["verdict"] == "good"
    assert (tmp_path / name).read_bytes().startswith(start)
