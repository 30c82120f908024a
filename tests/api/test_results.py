"""What can be read from a finished fit."""

from itertools import product
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

from tests.api.answers import address, faults, problem, read, run, values
from tests.reports.reading import excel_rows, pdf_pages, workbook

X = np.arange(1.0, 11.0)
Y = np.array([3.1, 4.9, 7.2, 8.8, 11.1, 13.0, 14.8, 17.3, 18.9, 21.0])
LINE = stats.linregress(X, Y)
HOSTILE = '<script>alert("x")</script> $a_1$ &'


@pytest.fixture(scope="module")
def line(client):
    data = {"x": [11, *X], "y": [None, *Y]}
    return run(client, {"model": "a + b*x", "data": data, "name": HOSTILE})


def test_residuals_name_the_rows_that_were_fitted(client, line):
    found = read(client, line, "residuals")
    fitted = LINE.intercept + LINE.slope * X
    assert found["row"] == list(range(2, 12))
    assert found["fitted"] == pytest.approx(fitted)
    assert found["residual"] == pytest.approx(Y - fitted)


def test_a_prediction_has_the_textbook_bands(client, line):
    at = np.array([0.0, 5.5, 20.0])
    found = client.post(address(line, "predict"), json={"data": {"x": at.tolist()}}).json()
    y = LINE.intercept + LINE.slope * at
    reach = stats.t.ppf(0.975, 8) * np.sqrt(line["result"]["statistics"]["rss"] / 8)
    leverage = 1 / 10 + (at - X.mean()) ** 2 / ((X - X.mean()) ** 2).sum()
    assert found["y"] == pytest.approx(y)
    assert found["confidence"]["upper"] == pytest.approx(y + reach * np.sqrt(leverage))
    assert found["prediction"]["lower"] == pytest.approx(y - reach * np.sqrt(1 + leverage))


def test_a_curve_is_read_backwards(client):
    x = np.array([0.1, 0.3, 0.6, 1, 2, 4, 8])
    y = 2 * x / (0.5 + x) + 0.01 * np.array([1, -1, 1, 1, -1, -1, 1])
    job = run(client, {"model": "V*x/(K + x)", "data": {"x": x.tolist(), "y": y.tolist()}})
    found = client.post(address(job, "invert"), json={"y": [1.0, 5.0]}).json()
    assert found["lower"][0] < found["x"][0] < found["upper"][0]
    assert found["x"] == [pytest.approx(0.5, abs=0.02), None]
    assert [bool(note) for note in found["notes"]] == [False, True]


@pytest.mark.parametrize(
    ("part", "body", "field"),
    [
        ("predict", {}, "data"),
        ("predict", {"data": {"z": [1]}}, "data"),
        ("predict", {"data": {"x": ["one"]}}, "data"),
        ("predict", {"data": {"x": [[1, 2]]}}, "data"),
        ("invert", {"y": 3}, "y"),
        ("invert", {"y": [1] * 10_001}, "y"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_question_is_refused(client, line, part, body, field):
    (found,) = faults(client.post(address(line, part), json=body))
    assert found.startswith(field)


def test_the_plot_shows_a_name_as_text(client, line):
    response = client.get(address(line, "plot.svg"))
    assert response.headers["Content-Type"] == "image/svg+xml"
    assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    tags = {
        element.tag.split("}")[1] for element in ElementTree.fromstring(response.content).iter()
    }
    assert "path" in tags
    assert "script" not in tags


def test_a_history_comes_in_pages(client):
    options = {"method": "gradient_descent", "max_iterations": 25}
    body = {"model": "a + b*x", "data": {"x": list(X), "y": list(Y)}, "options": options}
    job = run(client, body | {"parameters": {"a": 50, "b": -3}})
    items, cursor = [], 0
    while cursor is not None:
        page = read(client, job, "iterations", limit=10, cursor=cursor)
        items, cursor = items + page["items"], page["next"]
    assert [item["iteration"] for item in items] == list(range(26))
    assert (items[0]["step"], items[0]["parameters"]) == ("start", {"a": 50, "b": -3})
    assert items[-1]["cost"] == pytest.approx(job["result"]["statistics"]["rss"] / 2)
    assert (job["status"], job["verdict"]) == ("finished", "failed")
    assert list(faults(client.get(address(job, "iterations?limit=1001")))) == ["limit"]


@pytest.fixture(scope="module")
def pair(client):
    """Two responses of two groups, whose slopes are 2 and 4 for µA, and -20 and -40 for B."""
    t, noise = np.tile(X, 2), np.tile(Y - 2 * X - 1, 2)
    rise = t * np.repeat([2, 4], 10)
    data = {"t": t, "µA": 1 + rise + noise, "B": 5 - 10 * rise + noise[::-1]}
    body = {
        "model": "µA = µ0 + k*t\nB = b - 10*k*t",
        "data": {name: c.tolist() for name, c in data.items()} | {"lot": ["x"] * 10 + ["y"] * 10},
        "columns": {"group": "lot"},
        "parameters": {"k": {"per_group": True}},
    }
    return run(client, body)


def test_residuals_stand_alone(client, line, pair):
    assert read(client, line, "residuals")["x"] == list(X)
    found = read(client, pair, "residuals")
    assert (found["response"][:3], found["x"][:3]) == (["µA", "B", "µA"], [1, 1, 2])
    assert found["group"] == ["x"] * 20 + ["y"] * 20
    rows = excel_rows(client.get(address(pair, "residuals.csv")).content)
    assert list(rows[0])[:4] == ["row", "group", "response", "t"]
    assert [float(row["residual"]) for row in rows] == found["residual"]


def test_each_response_is_predicted_inverted_and_drawn(client, pair):
    question = {"data": {"t": [3], "lot": ["y"]}}
    by_body = client.post(address(pair, "predict"), json=question | {"response": "B"}).json()
    assert by_body["y"] == pytest.approx([-115], abs=0.5)
    assert client.post(address(pair, "predict?response=B"), json=question).json() == by_body
    back = client.post(
        address(pair, "invert"), json={"y": by_body["y"], "group": "y", "response": "B"}
    )
    assert back.json()["x"] == pytest.approx([3])
    assert "µA" not in client.get(address(pair, "plot.svg?response=B")).text.partition("<text")[
        2
    ].replace("µA = ", "")
    assert set(read(client, pair, "residuals", response="B")["response"]) == {"B"}
    for part in ("plot.svg", "residuals", "components"):
        assert (
            "'µA' and 'B'"
            in faults(
                client.get(
                    address(pair, f"{part}?response=C&" + "group=x" * (part == "components"))
                )
            )["response"]
        )


def test_components_add_up_to_the_curve(client, line, pair):
    found = read(client, line, "components")
    assert [each["expression"] for each in found["components"]] == ["a", "b*x"]
    total = np.sum([each["y"] for each in found["components"]], axis=0)
    assert total == pytest.approx(LINE.intercept + LINE.slope * np.array(found["x"]))
    _, fall = read(client, pair, "components", group="y", response="B")["components"]
    assert fall["y"][-1] == pytest.approx(-400, rel=0.01)
    rows = excel_rows(client.get(address(pair, "components.csv")).content)
    assert {(row["group"], row["response"]) for row in rows} == set(product("xy", ("µA", "B")))


def test_parameters_come_as_csv_for_excel(client, pair):
    rows = excel_rows(client.get(address(pair, "parameters.csv")).content)
    assert {row["name"]: float(row["value"]) for row in rows} == values(pair["result"])


def test_a_fit_has_both_reports(client, line):
    response = client.get(address(line, "report.pdf"))
    assert response.headers["Content-Type"] == "application/pdf"
    assert pdf_pages(response.content)[0].startswith(HOSTILE)
    assert (
        workbook(client.get(address(line, "report.xlsx")).content)["Summary"]["A1"].value == HOSTILE
    )
    assert ">good<" not in client.get(address(line, "plot.svg?stamp=false")).text


@pytest.mark.parametrize(
    "part", ["table", "ranking.csv", "table.csv", "members/0", "residuals?member=0"]
)
def test_a_fit_has_no_members(client, line, part):
    assert "this job is a fit" in problem(client.get(address(line, part)), 404)


def test_equations_have_residuals_but_no_curve(client):
    job = run(client, {"model": {"residuals": ["a + b = 3", "a - b = 1"]}})
    assert read(client, job, "residuals")["residual"] == pytest.approx([0, 0], abs=1e-9)
    assert client.get(address(job, "plot.svg")).status_code == 200
    assert faults(client.post(address(job, "predict"), json={"data": {"x": [1]}}))
    assert faults(client.post(address(job, "invert"), json={"y": [1]}))


def test_the_catalogue_lists_models_that_can_be_fitted(client):
    models = {item["name"]: item for item in client.get("/v1/models").json()["items"]}
    assert len(models) >= 40
    result = run(client, {"model": "michaelis_menten", "data": {"x": list(X), "y": list(Y)}})
    listed = {parameter["name"] for parameter in models["michaelis_menten"]["parameters"]}
    assert set(result["result"]["parameters"]) == listed


def test_a_prediction_simulates_the_doses_that_it_is_sent(client):
    t = np.arange(8.0)
    data = {"t": t.tolist(), "dose": [10, *[None] * 7], "y": [None, *(5 * np.exp(-0.5 * t[1:]))]}
    job = run(client, {"model": "dA/dt = -k*A; A(0) = 0; A += dose; y = A/V", "data": data})
    question = {"data": {"t": [0, 24, 26], "dose": [None, 40, None]}}
    found = client.post(address(job, "predict"), json=question).json()
    assert found["y"] == pytest.approx([0, 0, 20 / np.e], abs=1e-5)
