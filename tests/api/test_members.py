"""Batches and comparisons: tables, and the results of single members."""

import csv
import io

import numpy as np
import pytest

from tests.api.answers import address, faults, problem, read, run, values
from tests.harness.requests import batch, centres
from tests.reports.reading import excel_rows, pdf_pages, sheet_rows, workbook

CURVES, EMPTY = 5200, 2700


def csv_rows(client, job):
    response = client.get(address(job, "table.csv"))
    assert response.headers["Content-Type"] == "text/csv; charset=utf-8"
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"), newline="")))


@pytest.fixture(scope="module")
def plate(client):
    """Large enough to be stored in several parts."""
    body = batch(CURVES, derived={"area": "h*s*sqrt(2*pi)"})
    body["data"]["y"][EMPTY] = [None] * 32
    return run(client, body, "batches")


@pytest.fixture(scope="module")
def ranked(client):
    x = np.linspace(0, 4, 30)
    y = 1 + 0.5 * x**2 + np.random.default_rng(1).normal(0, 0.05, 30)
    models = ["a + b*x", "a + b*x^2", "log(-1 - a^2) + x"]
    return run(client, {"models": models, "data": {"x": list(x), "y": list(y)}}, "comparisons")


def test_a_table_has_every_curve_in_order_and_a_bad_one_fails_alone(client, plate):
    table, counts = read(client, plate, "table"), plate["result"]
    assert (counts["count"], counts["failed"]) == (CURVES, 1)
    assert counts["good"] == table["verdict"].count("good")
    assert len(set(table["labels"])) == CURVES
    assert (table["verdict"][EMPTY], table["values"]["c"][EMPTY]) == ("failed", None)
    found = np.array(table["values"]["c"], dtype=float)
    assert np.nanmax(abs(found - centres(CURVES))) < 0.02


def test_the_csv_has_the_table_to_the_last_digit(client, plate):
    table, rows = read(client, plate, "table"), csv_rows(client, plate)

    def column(name):
        return [float(row[name]) if row[name] else None for row in rows]

    assert [row["label"] for row in rows] == table["labels"]
    assert [row["verdict"] for row in rows] == table["verdict"]
    assert (column("c"), column("c_stderr")) == (table["values"]["c"], table["stderr"]["c"])
    assert (column("rss"), column("area")) == (table["rss"], table["derived"]["area"])


def test_the_table_has_the_intervals_that_were_asked_for(client):
    x = np.linspace(0, 3, 8)
    curves = 5 * np.exp(-x) + np.random.default_rng(0).normal(0, 0.3, (2, 8))
    data = {"t": x.tolist(), "first": curves[0].tolist(), "second": curves[1].tolist()}
    body = {"model": "a*exp(-k*t)", "data": data, "options": {"intervals": "profile"}}
    job = run(client, body, "batches")
    table, rows, k = (
        read(client, job, "table"),
        csv_rows(client, job),
        read(client, job, "members/1")["parameters"]["k"],
    )
    assert [table["lower"]["k"][1], table["upper"]["k"][1]] == k["interval"]
    assert [float(rows[1]["k_lower"]), float(rows[1]["k_upper"])] == k["interval"]
    assert k["interval"][1] - k["value"] > 1.05 * (k["value"] - k["interval"][0])
    assert list(rows[0])[:7] == ["label", "verdict", "rss", "a", "a_stderr", "a_lower", "a_upper"]
    assert excel_rows(client.get(address(job, "parameters.csv")).content) == rows
    plot = client.get(address(job, "plot.svg?member=1")).text
    assert (plot.count(">second<"), plot.count(">first<")) == (2, 0)


def test_a_workbook_has_every_curve_and_a_member_has_a_report(client, plate):
    rows = sheet_rows(workbook(client.get(address(plate, "report.xlsx")).content)["Table"])
    assert (len(rows), rows[EMPTY]["c"]) == (CURVES, None)
    assert "rows" in rows[EMPTY]["reason"]
    assert pdf_pages(client.get(address(plate, "report.pdf?member=5100")).content)[0].startswith(
        "5100"
    )


def test_a_comparison_has_a_ranking_for_excel_and_a_report(client, ranked):
    rows = excel_rows(client.get(address(ranked, "ranking.csv")).content)
    assert [row["model"] for row in rows] == [rank["model"] for rank in ranked["result"]["ranking"]]
    assert (
        "'a + b*x^2' is the best" in pdf_pages(client.get(address(ranked, "report.pdf")).content)[0]
    )


def test_labels_stay_text_in_the_csv(client):
    written = {
        "=1+1": "'=1+1",
        "+SUM(A1)": "'+SUM(A1)",
        "-2+3": "'-2+3",
        "@cmd": "'@cmd",
        "\t=1": "'\t=1",
        " =1": "' =1",
        'a,"b"\nc': 'a,"b"\nc',
        "007": "007",
        "µM": "µM",
    }
    data = {
        "well": [label for label in written for _ in range(3)],
        "x": [1, 2, 3] * len(written),
        "y": [-2.1, -3.9, -6] * len(written),
    }
    job = run(client, {"model": "rss*x", "data": data, "columns": {"group": "well"}}, "batches")
    rows = csv_rows(client, job)
    assert read(client, job, "table")["labels"] == list(written)
    assert [row["label"] for row in rows] == list(written.values())
    assert float(rows[0]["rss_"]) == pytest.approx(-2, abs=0.02)


@pytest.mark.parametrize("member", [0, 2345, CURVES - 1])
def test_a_curve_has_all_that_a_fit_has(client, plate, member):
    result = read(client, plate, f"members/{member}")
    fitted = values(result)
    assert fitted["c"] == read(client, plate, "table")["values"]["c"][member]

    last = read(client, plate, "iterations", member=member)["items"][-1]
    assert last["parameters"] == pytest.approx(fitted)
    residuals = np.array(read(client, plate, "residuals", member=member)["residual"])
    assert (residuals**2).sum() == pytest.approx(result["statistics"]["rss"])
    question = {"data": {"x": [fitted["c"]]}}
    top = client.post(address(plate, f"predict?member={member}"), json=question).json()
    assert top["y"] == pytest.approx([fitted["h"] + fitted["b"]])


def test_a_failed_curve_says_why(client, plate):
    result = read(client, plate, f"members/{EMPTY}")
    assert result["verdict"] == "failed"
    assert any("rows" in warning["message"] for warning in result["warnings"])
    assert read(client, plate, "iterations", member=EMPTY)["items"] == []
    assert "rows" in problem(client.get(address(plate, f"plot.svg?member={EMPTY}")), 409)


def test_a_curve_on_which_the_model_is_undefined_has_nothing_to_read(client):
    data = {"x": [[1, 2, 3], [11, 12, 13]], "y": [[2, 1.7, 1.4]] * 2}
    body = {"model": "sqrt(a - x)", "data": data, "parameters": {"a": {"initial": 5, "max": 6}}}
    job = run(client, body, "batches")
    assert read(client, job, "table")["verdict"][1] == "failed"
    response = client.post(address(job, "invert?member=1"), json={"y": [1.5]})
    assert "not finite" in problem(response, 409)


def test_a_curve_must_be_chosen_and_must_exist(client, plate):
    assert "0 to 5199" in faults(client.get(address(plate, "residuals")))["member"]
    assert "first 96 of 5,200 curves" in client.get(address(plate, "plot.svg")).text
    assert "comparison" in faults(client.get(address(plate, "plot.svg?overlay=true")))["overlay"]
    for member in (CURVES, -1, "9" * 5000):
        problem(client.get(address(plate, f"members/{member}")), 404)


def test_a_comparison_answers_for_its_best_model_unless_told(client, ranked):
    best, second, _ = ranked["result"]["ranking"]
    assert (best["member"], second["member"]) == (1, 0)
    assert read(client, ranked, "members/0")["statistics"]["aicc"] == second["aicc"]
    for part in ("residuals", "iterations"):
        assert read(client, ranked, part) == read(client, ranked, part, member=1)
        assert read(client, ranked, part) != read(client, ranked, part, member=0)
    assert client.get(address(ranked, "plot.svg?member=0")).status_code == 200
    assert ">2. " in client.get(address(ranked, "plot.svg?overlay=true")).text
    problem(client.get(address(ranked, "members/3")), 404)


def test_a_model_that_cannot_be_fitted_is_listed_with_its_reason(client, ranked):
    last = ranked["result"]["ranking"][-1]
    assert (last["member"], last["verdict"]) == (2, "failed")
    assert last["error"] in problem(client.get(address(ranked, "members/2")), 409)


def test_a_batch_runs_on_redis_and_postgresql(production):
    job = run(production.client, batch(CURVES), "batches")
    found = read(production.client, job, "table")["values"]["c"]
    assert found == pytest.approx(centres(CURVES), abs=0.02)
    assert values(read(production.client, job, f"members/{CURVES - 1}"))["c"] == found[-1]


@pytest.mark.parametrize(
    ("label", "model", "is_marked"),
    [("5 µM", "a*x", True), ("A", "µ*x", True), ("A", "a*x", False)],
)
def test_the_table_has_a_byte_order_mark_where_excel_needs_one(client, label, model, is_marked):
    data = {"x": [1, 2, 3], label: [2, 4, 6.1], "B": [1, 2, 3.1]}
    job = run(client, {"model": model, "data": data}, "batches")
    assert client.get(address(job, "table.csv")).text.startswith("\ufeff") == is_marked
