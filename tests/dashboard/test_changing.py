"""The form, filled in from an earlier job."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.filling import as_text, control, fill, settled
from tests.dashboard.jobs import decay, doses, finish, worked
from tests.harness.requests import batch

WEIGHTED = decay(
    parameters={"k": {"min": 0, "initial": 0.1 + 0.2}, "c": {"initial": 1, "fixed": True}},
    derived={"half_life": "log(2)/k"},
    options={"loss": "huber", "confidence": 0.9, "max_iterations": 50, "seed": 2**60 + 1},
)
WEIGHTED["data"]["Weight"] = list(range(1, 41))
TEXTBOOK = decay(
    parameters={"a": 4, "k": 1, "c": {"expression": "a/5"}},
    options={"method": "gauss_newton", "line_search": False, "gtol": 1e-9, "jacobian": "broyden"},
)


def run_again(page, server):
    page.get_by_role("button", name="Run", exact=True).click()
    page.wait_for_url("**/jobs/*", wait_until="commit")
    return server.client.get(page.url.replace("/jobs/", "/v1/jobs/") + "?wait=60").json()


@pytest.mark.parametrize(
    ("body", "route"),
    [
        (WEIGHTED, "fits"),
        (doses(), "fits"),
        (TEXTBOOK, "fits"),
        (worked("scalar-inverse"), "fits"),
        (batch(3), "batches"),
        ({"models": ["linear", {"name": "cubic"}], "data": decay()["data"]}, "comparisons"),
    ],
    ids=["weighted", "groups", "textbook", "system", "batch", "comparison"],
)
def test_an_unchanged_form_gives_the_same_result(visit, server, body, route):
    job = finish(server, body, route)
    again = run_again(visit(f"/new?like={job['id']}"), server)
    assert again["id"] != job["id"]
    assert again["result"] == job["result"]
    before, after = (server.get(f"/v1/jobs/{each['id']}/request") for each in (job, again))
    for part in ("data", "options", "parameters", "select"):
        assert after.get(part) == before.get(part)


def test_the_model_is_changed(visit, server):
    job = finish(server, decay(model="a*exp(-k*x)", name="first try"))
    page = visit(job)
    page.get_by_role("link", name="Change and run again").click()
    expect(page.locator("#preview")).to_contain_text("40 rows")
    page.get_by_label("Expression", exact=True).press("End")
    page.keyboard.type(" + c")
    again = run_again(page, server)
    assert (again["name"], list(again["result"]["parameters"])) == ("first try", ["a", "k", "c"])
    expect(page.locator("#verdict")).to_have_text("Good fit")


def test_a_new_table_inherits_neither_the_title_nor_the_choice_of_rows(visit, server, run):
    job = finish(server, decay(name="first try", select={"where": "x <= 8", "exclude": [3]}))
    page = visit(f"/new?like={job['id']}")
    for text in ("a", ""):
        fill(settled(page), {"Or paste from a spreadsheet": text})
    expect(page.locator("#preview")).to_contain_text("The earlier job's data")
    expect(control(settled(page), "To x")).to_have_value("8")
    table = as_text(decay()["data"]).encode()
    page.locator("#file").set_input_files({"name": "b.tsv", "mimeType": "", "buffer": table})
    expect(control(page, "To x")).to_have_value("")
    job, request = run()
    assert (job["name"], "select" in request) == ("b.tsv", False)


def test_what_the_form_cannot_hold_is_named_and_is_never_dropped_at_a_click(visit, server):
    x, y = decay()["data"].values()
    data = {"x": x, "A": y, "B": y, "a": [0.1] * 40, "b": [0.2] * 40}
    columns = {"y": ["A", "B"], "sigma": ["a", "b"]}
    job = finish(server, {"model": "linear", "data": data, "columns": columns}, "batches")
    page = visit(f"/jobs/{job['id']}/members/0")
    page.get_by_role("button", name="Run the batch again").click()
    expect(page.get_by_text("no place for a sigma column for each curve")).to_be_visible()
