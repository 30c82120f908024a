"""The form, filled in from an earlier job."""

import pytest
from playwright.sync_api import expect

from tests.dashboard.jobs import decay, doses, finish, worked
from tests.harness.requests import batch

WEIGHTED = decay(
    parameters={"k": {"min": 0, "initial": 0.1 + 0.2}, "c": {"initial": 1, "fixed": True}},
    derived={"half_life": "log(2)/k"},
    options={"loss": "huber", "confidence": 0.9, "max_iterations": 50},
)
WEIGHTED["data"]["Weight"] = list(range(1, 41))


def run_again(page, server):
    page.get_by_role("button", name="Run", exact=True).click()
    page.wait_for_url("**/jobs/*", wait_until="commit")
    return server.client.get(page.url.replace("/jobs/", "/v1/jobs/") + "?wait=60").json()


@pytest.mark.parametrize(
    ("body", "route"),
    [
        (WEIGHTED, "fits"),
        (doses(), "fits"),
        (worked("scalar-inverse"), "fits"),
        (batch(3), "batches"),
        ({"models": ["linear", {"name": "cubic"}], "data": decay()["data"]}, "comparisons"),
    ],
    ids=["weighted", "groups", "system", "batch", "comparison"],
)
def test_an_unchanged_form_gives_the_same_result(visit, server, body, route):
    job = finish(server, body, route)
    again = run_again(visit(f"/new?like={job['id']}"), server)
    assert again["id"] != job["id"]
    assert again["result"] == job["result"]


def test_the_model_is_changed_and_what_the_form_cannot_hold_is_named(visit, server):
    job = finish(server, decay(model="a*exp(-k*x)", name="first try", options={"gtol": 1e-9}))
    page = visit(job)
    page.get_by_role("link", name="Change and run again").click()
    expect(page.get_by_text("no place for options.gtol")).to_be_visible()
    expect(page.locator("#preview")).to_contain_text("40 rows")
    page.get_by_label("Expression", exact=True).press("End")
    page.keyboard.type(" + c")
    again = run_again(page, server)
    assert (again["name"], list(again["result"]["parameters"])) == ("first try", ["a", "k", "c"])
    expect(page.locator("#verdict")).to_have_text("Good fit")
