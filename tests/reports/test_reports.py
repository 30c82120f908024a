"""Every kind of job has a report in every format, and users' text stays text in each."""

import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

from fitq.plotting.shapes import Showing
from fitq.reports import pictures
from fitq.reports import workbook as workbooks
from fitq.reports.pdf import pdf_report
from fitq.reports.text import html_report, text_report
from fitq.reports.workbook import workbook_report
from fitq.solver.batch import plan_batch
from fitq.solver.comparison import plan_comparison, run_comparison
from fitq.solver.jobs import Origin, SolvedFit, solve
from fitq.solver.limits import Limits
from fitq.solver.plan import plan_fit
from fitq.solver.request import Request
from fitq.solver.version import __version__
from tests.cases import load_cases
from tests.reports.reading import pdf_pages, sheet_rows, sheet_text, workbook

X = np.linspace(1, 5, 20)
NOISE = 0.05 * np.random.default_rng(0).normal(size=(10, 20))
LABELS = ["=1+1", "$\\frac{$ µ", "<r>&</r>", "http://a.test {nb}"]
pytestmark = pytest.mark.slow


def fit(title=None, **body):
    plan = plan_fit(Request.from_dict(body, Limits()))
    return solve(plan, origin=Origin(title))


def batch(title=None, **body):
    plan = plan_batch(Request.from_dict(body, Limits()))
    return solve(plan, origin=Origin(title))


def comparison(**body):
    plan = plan_comparison(Request.from_dict(body, Limits()))
    return run_comparison(plan)


def test_a_report_says_how_the_job_was_fitted():
    solved = fit(
        model="a*exp(-k*x) + c",
        data={"x": X, "y": 9 * np.exp(-X) + NOISE[0], "sigma": np.full(20, 0.05)},
        select={"where": "x < 4.5", "exclude": [3]},
        parameters={"c": {"initial": 0, "fixed": True}, "k": {"min": 0}},
        options={"loss": "huber", "seed": 4, "noise": "normal"},
    )
    book = workbook(workbook_report([solved]))
    for text in (" ".join(pdf_pages(pdf_report([solved]))), sheet_text(book["Summary"])):
        for fact in (
            *("Model a*exp(-k*x) + c", "Noise normal", "Loss huber loss with scale"),
            *("Weights relative standard deviations from 'sigma'", "c: fixed at 0", "seed 4"),
            *("Selection rows where x < 4.5, without row 3", f"Version fitq {__version__}"),
        ):
            assert fact in text
    k, estimate = sheet_rows(book["Parameters"])[1], solved.result["parameters"]["k"]
    assert [k["value"], k["lower"], k["upper"]] == pytest.approx(
        [estimate["value"], *estimate["interval"]], rel=1e-15
    )
    assert [row["row"] for row in sheet_rows(book["Residuals"])][:3] == [1, 2, 4]
    assert len(book["Figures"]._images) == 1


def test_a_report_shows_the_other_solution_of_an_ambiguous_fit():
    (case,) = (case for case in load_cases("reported") if case["id"] == "two-meanings")
    solved = fit(**case["request"])
    ka, ke = (f"{solved.result['parameters'][name]['value']:.6g}" for name in ("ka", "ke"))
    assert f"ka {ka} {ke} ke {ke} {ka}" in " ".join(text_report(solved).split())
    (other,) = sheet_rows(workbook(workbook_report([solved]))["Alternatives"])
    assert other["half_life"] == pytest.approx(np.log(2) / float(ka), rel=1e-5)


def test_users_text_stays_text():
    data = {"x": X} | {label: X + noise for label, noise in zip(LABELS, NOISE, strict=False)}
    solved = batch("<b>=SUM(A1) $x$</b>", model="linear", data=data)
    book = workbook(workbook_report([solved]))
    assert [row["label"] for row in sheet_rows(book["Table"])] == LABELS
    assert book["Summary"]["A1"].value == solved.origin.title
    table, figures = pdf_pages(pdf_report([solved]))
    assert all(label in table and label in figures for label in LABELS)
    assert table.startswith(solved.origin.title)
    assert set(LABELS) <= set(ElementTree.fromstring(html_report(solved)).itertext())


def test_each_curve_has_its_own_name_and_the_stamp_can_be_left_off():
    gappy = np.where(X < 2, np.nan, np.sin(3 * X))
    solved = batch(model="linear", data={"x": X, "first": X + NOISE[0], "second": gappy})
    member = solved.member(1)
    for text in (text_report(member), " ".join(pdf_pages(pdf_report([member])))):
        assert "'second' against 'x'" in text
        assert "first" not in text
    assert "doubtful" in pdf_pages(pdf_report([solved]))[-1]
    assert "doubtful" not in pdf_pages(pdf_report([solved], Showing(stamp=False)))[-1]


def test_what_is_left_out_of_a_large_report_is_said(monkeypatch):
    monkeypatch.setattr(pictures, "MOST_TILES", 5)
    monkeypatch.setattr(workbooks, "_MOST_ROWS", 420)
    curves = X + 0.05 * np.random.default_rng(0).normal(size=(450, 20))
    solved = batch(model="a*x", data={"x": X, "y": curves})
    text = " ".join(pdf_pages(pdf_report([solved])))
    assert "Only the first 5 of 450 curves are drawn." in text
    assert "the first 400 of 450 curves" in text
    book = workbook(workbook_report([solved]))
    assert "Only the first 5 of 450 curves are drawn." in sheet_text(book["Summary"])
    assert "the first 420 of 450 rows" in sheet_text(book["Summary"])
    assert len(sheet_rows(book["Table"])) == 420


def test_a_comparison_reports_its_test_and_why_a_model_failed():
    models = ["a + b*x", {"expression": "a + b*x + c*x^2", "label": "bent"}, "log(-1 - a^2) + x"]
    data = {"x": X, "y": X**2 + NOISE[0]}
    solved = comparison(models=models, data=data, options={"noise": "normal"})
    book, pages = workbook(workbook_report([solved])), pdf_pages(pdf_report([solved]))
    for text in (pages[0], sheet_text(book["Summary"]), " ".join(text_report(solved).split())):
        assert "'bent' fits significantly better than 'a + b*x': F(1, 17) = " in text
        assert solved.rank(2)["error"][:40] in text
    (test,) = sheet_rows(book["Tests"])
    assert (test["simpler"], test["fuller"], test["test"]) == ("a + b*x", "bent", "F(1, 17)")
    assert [row["model"] for row in sheet_rows(book["Parameters"])] == ["bent"] * 3 + [
        "a + b*x"
    ] * 2


def test_a_result_of_the_first_release_has_a_report():
    solved = fit(model="a + b*x", data={"x": X, "y": X + NOISE[0]})
    later = ("noise", "alternatives", "lack_of_fit", "responses", "left_out", "normalisation")
    result = {key: part for key, part in solved.result.items() if key not in later}
    old = SolvedFit(solved.plan, result | {"version": "0.0.9"})
    assert "Version fitq 0.0.9" in pdf_pages(pdf_report([old]))[0]
    assert "fitq 0.0.9" in sheet_text(workbook(workbook_report([old]))["Summary"])


ODD_JOBS = {
    "system": lambda: fit(model={"residuals": ["a^3 = 8"]}),
    "implicit": lambda: fit(
        model={"residuals": ["x^2 + y^2 = r^2"]}, data={"x": np.cos(X), "y": np.sin(X) + NOISE[0]}
    ),
    "two variables": lambda: fit(
        model="z = a*u + b*v", data={"u": X, "v": NOISE[0], "z": X + NOISE[1]}
    ),
    "not converged": lambda: fit(
        model="a*exp(k*x)",
        data={"x": X, "y": X},
        parameters={"a": 9, "k": 9},
        options={"method": "lm", "max_iterations": 1},
    ),
    "no curve fitted": lambda: batch(
        model="a*x", data={"x": X, "y": -np.ones((2, 20))}, options={"noise": "poisson"}
    ),
    "no model ranked": lambda: comparison(models=["a + b*x"], data={"x": [1, 2], "y": [1, 3]}),
}


@pytest.mark.parametrize("name", ODD_JOBS)
def test_an_odd_job_has_every_report(name):
    solved = ODD_JOBS[name]()
    headline = text_report(solved).partition(":")[0]
    assert headline in pdf_pages(pdf_report([solved]))[0]
    assert headline in sheet_text(workbook(workbook_report([solved]))["Summary"])
    assert headline in html_report(solved)


def test_saving_a_report_leaves_no_warnings_filter_and_says_nothing(tmp_path):
    script = (
        "import warnings, fitq; fit = fitq.fit('linear', {'時': [1, 2, 3], 'y': [1, 2, 4]});"
        "before = list(warnings.filters); [fit.save(f'r.{end}') for end in ('pdf', 'xlsx', 'svg')];"
        "assert warnings.filters == before"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, b"")
