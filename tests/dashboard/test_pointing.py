"""Choosing rows, solutions and tests by pointing, in the form and on a result's page."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import datasets, drawn
from tests.dashboard.filling import control, fill, paste, place_of, settled
from tests.dashboard.jobs import decay, doses, finish, noise, table
from tests.solver.test_populations import decays


def spoilt():
    """Row 21 is far off the curve."""
    request = decay()
    request["data"]["y"][20] += 3
    return request


def test_the_form_plots_the_chosen_columns_and_the_model_at_its_starts(form):
    x, y = decay()["data"].values()
    paste(form, {"time": x, "blank": [0] * 40, "signal": y})
    fill(form, {"Column for y": "signal"})
    assert [each["y"] for each in datasets(settled(form), "main")] == [y]
    fill(form, {"Expression": "a*exp(-k*time)", "Start of a": 4, "Start of k": 0.25})
    curve = datasets(settled(form), "main", type="line")[0]
    assert curve["y"] == pytest.approx(4 * np.exp(-0.25 * np.array(curve["x"])))
    fill(form, {"Expression": "a*exp(-k*time"})
    assert [each["y"] for each in datasets(settled(form), "main")] == [y]


def test_a_drag_chooses_a_range_and_a_click_leaves_a_row_out(form, run):
    x, y = spoilt()["data"].values()
    paste(form, {"time (s)": x, "y": y})
    fill(form, {"Pick a model": "exponential_decay"})
    settled(form).mouse.move(*place_of(form, 1.15, 3))
    form.mouse.down()
    form.mouse.move(*place_of(form, 8.05, 3), steps=3)
    form.mouse.up()
    settled(form).mouse.click(*place_of(form, x[20], y[20]))
    expect(control(form, "Rows to leave out")).to_have_value("21")
    kept, faint = datasets(settled(form), "main", type="scatter")
    assert (kept["x"], len(faint["x"])) == (x[5:20] + x[21:32], 14)
    ends = [control(form, f"{end} time (s)").input_value() for end in ("From", "To")]

    job, request = run()
    assert (job["result"]["statistics"]["n"], request["select"]["exclude"]) == (26, [21])
    form.get_by_role("link", name="Change and run again").click()
    expect(control(form, "To time (s)")).to_have_value(ends[1])
    form.wait_for_load_state()
    form.get_by_role("button", name="Use all rows").click()
    assert [each["x"] for each in datasets(settled(form), "main")] == [x]


def test_a_point_is_left_out_and_taken_back_on_a_results_page(visit, server, run):
    request = spoilt()
    point = request["data"]["x"][20], request["data"]["y"][20]
    page = visit(finish(server, request))
    page.mouse.click(*place_of(page, *point))
    assert datasets(page, "main", style="crossRot")[0]["y"] == [point[1]]
    job, _ = run("Fit again")
    assert job["result"]["parameters"]["k"]["value"] == pytest.approx(0.5, abs=0.02)
    expect(page.get_by_role("button", name="Left out")).to_be_visible()
    page.mouse.click(*place_of(drawn(page), *point))
    assert "select" not in run("Fit again")[1]


def test_a_click_on_one_replicate_leaves_out_only_that(visit, server, run):
    x, y = decay()["data"].values()
    data = table(x=x, first=y, **{'rep "2", bad': spoilt()["data"]["y"]})
    page = visit(finish(server, decay(data=data, columns={"y": list(data)[1:]})))
    point = x[20], y[20] + 3
    page.mouse.click(*place_of(page, *point))
    assert datasets(page, "main", style="crossRot")[0]["y"] == [point[1]]
    job, request = run("Fit again")
    assert (job["result"]["statistics"]["n"], request["select"]) == (
        79,
        {"cells": {list(data)[2]: [21]}},
    )
    page.mouse.click(*place_of(drawn(page), *point))
    expect(control(page, "Rows to leave out")).to_have_value("")


def test_a_change_that_is_refused_opens_the_form_with_the_reason(visit, server):
    page = visit(finish(server, decay()))
    fill(page, {"Rows to leave out": "1-39"})
    page.get_by_role("button", name="Fit again").click()
    expect(page.locator(".error:visible")).to_contain_text("3 free parameters")
    expect(control(page, "Rows to leave out")).to_have_value("1-39")


def test_one_click_chooses_an_alternative(visit, server, run):
    x = np.linspace(0.2, 12, 40)
    y = 5 * 2 / (2 - 0.3) * (np.exp(-0.3 * x) - np.exp(-2 * x)) + noise(40, 0.03)
    model = "D*ka/(ka - ke)*(exp(-ke*x) - exp(-ka*x))"
    job = finish(server, {"model": model, "data": table(x=x, y=y)})
    visit(job)
    chosen = run("Choose alternative 1")[0]["result"]
    values = {name: entry["value"] for name, entry in chosen["parameters"].items()}
    assert values == pytest.approx(job["result"]["alternatives"][0]["parameters"], rel=1e-3)
    assert chosen["verdict"] == "good"


def test_a_global_fit_is_asked_whether_its_groups_differ(visit, server, run):
    page = visit(finish(server, doses()))
    job, _ = run("Test")
    [test] = job["result"]["tests"]
    assert (test["simpler"], test["fuller"], test["p_value"] < 1e-6) == (0, 1, True)
    expect(page.locator(".verdict")).to_contain_text("middle differs")


def test_subjects_and_their_random_parameters_are_chosen_from_lists(form, run):
    data = decays()
    paste(form, {"rat": data["subject"].tolist(), "x": data["x"].tolist(), "y": data["y"].tolist()})
    fill(form, {"Expression": "a*exp(-k*x)", "Subject": "rat"})
    fill(settled(form), {"Among subjects: a": "lognormal", "Among subjects: k": "lognormal"})
    job, request = run()
    assert request["columns"]["subject"] == "rat"
    assert list(job["result"]["random"]) == ["a", "k"]
    expect(form.get_by_text("Spread among subjects")).to_be_visible()
    assert len(datasets(drawn(form), "main", type="line")) > 1
