import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from playwright.sync_api import expect

from tests.dashboard.filling import as_text, error_beside, paste
from tests.dashboard.jobs import decay, doses, worked

FILES = Path(__file__).parents[1] / "data" / "files"
_DROP = """text => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([text], "dropped.csv"));
    document.body.dispatchEvent(new DragEvent("drop", {dataTransfer, bubbles: true}));
}"""


def test_a_dropped_file_is_shown_as_read_and_fitted_with_a_catalogue_model(form, run):
    text = "# run 7\n" + as_text(worked("enzyme-default")["data"], ";").replace(".", ",")
    form.evaluate(_DROP, text)
    expect(form.locator("#preview")).to_contain_text("25 rows, semicolon-separated, decimal comma")
    expect(form.get_by_label("Column for x").locator(":checked")).to_have_text("automatic: s")
    form.get_by_label("Pick a model").select_option("michaelis_menten")
    expect(form.get_by_label("Start of Km")).to_be_visible()
    job, _ = run()
    expect(form.locator("h1")).to_have_text("dropped.csv")
    expect(form.locator("#verdict")).to_be_visible()
    assert job["result"]["parameters"]["Km"]["value"] == pytest.approx(0.46930, abs=1e-5)


def test_every_control_reaches_the_request(form, run):
    x, y = decay()["data"].values()
    paste(form, {"well": ["A1"] * 40, "time": x, "blank": x, "signal": y, "sd": [0.05] * 40})
    for label, column in (("Column for x", "time"), ("Column for y", "signal")):
        form.get_by_label(label).select_option(column)
    form.get_by_label("Standard deviation", exact=True).select_option("sd")
    form.get_by_label("Expression", exact=True).fill("a*exp(-k*x) + c")
    form.get_by_label("Minimum of k").fill("0")
    form.get_by_label("Start of c").fill("1")
    form.get_by_label("Fixed: c").check()
    form.get_by_text("Derived quantities").click()
    form.get_by_label("To report with their errors").fill("half_life = log(2)/k")
    form.get_by_text("Method and intervals").click()
    form.get_by_label("Intervals", exact=True).select_option("profile")
    form.get_by_label("Confidence level").fill("0.9")
    form.get_by_label("Name", exact=True).fill("decay")
    form.get_by_label("Tags").fill("one, two")
    _, request = run()
    del request["data"]
    assert request == {
        "model": "a*exp(-k*x) + c",
        "columns": {"x": "time", "y": "signal", "sigma": "sd"},
        "parameters": {"k": {"min": 0}, "c": {"initial": 1, "fixed": True}},
        "derived": {"half_life": "log(2)/k"},
        "options": {"intervals": "profile", "confidence": 0.9},
        "name": "decay",
        "tags": ["one", "two"],
    }


def test_errors_stand_beside_their_fields_and_nothing_typed_is_lost(form, run):
    button, file = form.get_by_role("button", name="Run", exact=True), form.locator("#file")
    expression = form.get_by_label("Expression", exact=True)
    form.get_by_label("Name", exact=True).fill("kept")
    button.click()
    expect(error_beside(file)).to_have_text("Choose a file, or paste a table.")
    expect(error_beside(expression)).to_contain_text("Type an expression")

    file.set_input_files(FILES / "typo-in-a-number.csv")
    expect(form.locator("#table-details")).to_contain_text("On line 6")
    file.set_input_files(FILES / "clean.csv")
    expression.fill("a + b*(x")
    expect(error_beside(expression)).to_contain_text("never closed at position 7")
    expression.fill("a + b*x")
    form.get_by_label("Start of b").fill("1,5")
    button.click()
    start = form.get_by_label("Start of b")
    expect(error_beside(start)).to_contain_text("Write decimals with a point")
    expect(error_beside(expression)).to_be_hidden()
    expect(start).to_have_value("1,5")

    start.fill("1.5")
    form.get_by_text("Method and intervals").click()
    confidence = form.get_by_label("Confidence level")
    confidence.fill("95")
    button.click()
    expect(error_beside(confidence)).to_contain_text("below 1")
    expect(confidence).to_be_focused()
    confidence.fill("")
    job, request = run()
    assert (job["name"], request["parameters"]) == ("kept", {"b": {"initial": 1.5}})


def test_an_ambiguous_table_is_settled_by_the_option_that_its_error_opens(form, run):
    paste(form, {"day": [f"0{day}/02/2024" for day in range(1, 8)], "y": [1, 3, 4, 7, 9, 10, 13]})
    form.get_by_label("Pick a model").select_option("linear")
    form.get_by_role("button", name="Run", exact=True).click()
    order = form.get_by_label("Date order")
    expect(order).to_be_focused()
    form.locator(".readings input[value*=dmy]").click()
    expect(order).to_have_value("dmy")
    expect(form.locator("#preview td").first).to_have_text("2024-02-01")
    assert run()[0]["result"]["time_axis"]["origin"].startswith("2024-02-01")


def test_a_workbook_with_groups_is_fitted_globally(form, run):
    book, saved, data = openpyxl.Workbook(), io.BytesIO(), doses()["data"]
    for row in (list(data), *zip(*data.values(), strict=True)):
        book.active.append(row)
    book.save(saved)
    file = {"name": "plate.xlsx", "mimeType": "application/zip", "buffer": saved.getvalue()}
    form.locator("#file").set_input_files(file)
    form.get_by_label("Expression", exact=True).fill("top/(1 + x/middle)")
    form.get_by_label("Per group: middle").check()
    assert set(run()[0]["result"]["parameters"]) == {"top", "middle[A]", "middle[B]", "middle[C]"}


def test_a_batch_from_a_wide_table(form, run):
    x, y = map(np.array, decay()["data"].values())
    paste(form, {"x": x, "A": y, "B": 2 * y, "note": ["fine"] * 40})
    form.get_by_label("Batch").check()
    form.get_by_label("Column for y").select_option(label="all other columns")
    form.get_by_label("Pick a model").select_option("exponentials")
    form.get_by_label("Terms").fill("1")
    job, request = run()
    assert job["result"]["good"] == 2
    assert request["model"] == {"name": "exponentials", "terms": 1}


def test_a_comparison(form, run):
    paste(form, decay()["data"])
    form.get_by_label("Comparison").check()
    form.get_by_label("Models to compare").fill("linear\nexponential_decay")
    assert run()[0]["result"]["ranking"][0]["model"] == "exponential_decay"


def test_a_catalogue_model_of_two_variables(form, run):
    paste(form, dict(zip("uvz", worked("two-variables")["data"].values(), strict=True)))
    form.get_by_label("Pick a model").select_option("plane")
    for role, column in (("x2", "v"), ("x", "u"), ("y", "z")):
        form.get_by_label(f"Column for {role}", exact=True).select_option(column)
    assert run()[1]["columns"] == {"x": ["u", "v"], "y": "z"}


def test_equations_need_no_table(form, run):
    form.get_by_label("Pick a model").select_option("=")
    form.get_by_label("Equations, one a line").fill("x^2 + y^2 = 25\nx - y = 1")
    form.get_by_label("Minimum of x").fill("0")
    values = [each["value"] for each in run()[0]["result"]["parameters"].values()]
    assert values == pytest.approx([4, 3])


def test_the_form_works_without_scripts(browser, server):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(f"{server.url}/new")
        page.get_by_label("Or paste from a spreadsheet").fill(as_text(decay()["data"]))
        expression = page.get_by_label("Expression", exact=True)
        expression.fill("a*exp(-k*x")
        page.get_by_role("button", name="Run", exact=True).click()
        expect(error_beside(expression)).to_contain_text("never closed")
        expression.fill(expression.input_value() + ") + c")
        page.get_by_role("button", name="Run", exact=True).click()
        page.wait_for_url("**/jobs/*")
        server.client.get(page.url.replace("/jobs/", "/v1/jobs/") + "?wait=30")
        page.reload()
        expect(page.locator("#verdict")).to_have_text("Good fit")
        expect(page.locator("img.drawing")).to_be_visible()


@pytest.mark.parametrize(
    "entries",
    [
        {"model": "no such model"},
        {"model": "polynomial", "model.degree": "2.5"},
        {"model": "polynomial", "model.degree": "99"},
        {"file.header_line": "1.5"},
        {"file.encoding": "none", "file.delimiter": "?"},
        {"parameters.a.initial": "nan"},
        {"parameters.a.min": "2", "parameters.a.max": "1"},
        {"parameters.a.fixed": "on"},
        {"derived": "no sign"},
        {"options.max_iterations": "1e99"},
        {"name": "n" * 201},
        {"tags": "\0"},
        {"kind": "comparison", "models": "linear\n("},
        {"pasted": "words only", "headings": "[1, 2]"},
    ],
)
def test_a_refused_form_always_says_why(server, entries):
    form = {"pasted": as_text(decay()["data"]), "model.expression": "a + b*x"} | entries
    response = server.client.post("/new", data=form)
    assert response.status_code == 422
    assert response.text.count('role="alert">') > response.text.count('role="alert"></p>')


def test_a_column_has_only_the_role_that_the_form_shows(form, run):
    x, y = decay()["data"].values()
    paste(form, {"x": x, "y": y, "weight": np.arange(1, 41), "group": ["a", "b"] * 20})
    expect(form.get_by_label("Weight", exact=True)).to_have_value("")
    form.get_by_label("Group", exact=True).select_option("")
    form.get_by_label("Pick a model").select_option("linear")
    job, _ = run()
    assert job["result"]["statistics"]["rss"] == pytest.approx(np.polyfit(x, y, 1, full=True)[1][0])


@pytest.mark.parametrize("encoded", ["data", "files"])
def test_only_the_table_may_be_long(server, encoded):
    text = "k=1\n" * 2**21
    form = {"derived": text if encoded == "data" else (None, text)}
    assert server.client.post("/new", **{encoded: form}).status_code == 413
